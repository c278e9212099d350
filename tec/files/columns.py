"""The kinds of column, and how each kind converts a file's cells to values."""

import csv
import json
import math
import unicodedata
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from datetime import UTC, date, datetime
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.files.options import ReadOptions
from tec.files.spelling import parse_number, parse_time
from tec.schemas import canonical_id
from tec.schemas.limits import MAX_ID_LENGTH, MAX_TAGS


class Dialect(NamedTuple):
    """What decides how a cell is parsed: the user's options, and the file's delimiter."""

    options: ReadOptions
    semicolons: bool = False


def as_text(value: object) -> str:
    """Return a typed cell from JSON, a workbook or Parquet as the text that CSV would hold.

    Raises:
        ValueError: The cell is a list or a mapping, or holds bytes that are not UTF-8.
    """
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, list | dict):
        raise ValueError("is not a single value")
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def list_as_text(value: object) -> str:
    """Do what `as_text` does, but return a list as a JSON array."""
    return json.dumps(value, default=str) if isinstance(value, list) else as_text(value)


@dataclass(frozen=True)
class Column(ABC):
    """A column to read from a file. Each subclass parses one type of value."""

    name: str
    _: KW_ONLY
    required: bool = True
    """Whether the file must have the column."""
    blanks: bool = False
    """Whether a required column may have empty cells. An optional column always may."""
    type: ClassVar[pa.DataType]
    takes_lists: ClassVar[bool] = False
    """Whether a cell of a JSON file may be an array."""
    nulls: ClassVar[tuple[str, ...]] = ("NULL", "null", r"\N", "NA")
    """What databases and R write for a missing value. Recognized only where cells may be empty."""

    def convert(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert a batch of this column's cells.

        Returns:
            The values, with null for each empty or bad cell, and the reasons. The reasons are None
            if every cell is good. Otherwise they hold text for a bad cell and null for a good one.
        """
        if not cells.null_count and (values := self._convert_clean(cells, dialect)) is not None:
            return values, None
        if pa.types.is_nested(cells.type):
            return pa.nulls(len(cells), self.type), pa.repeat("is not a single value", len(cells))
        encoded = pc.dictionary_encode(cells, null_encoding="encode")
        outcomes = [self._convert_cell(cell, dialect) for cell in encoded.dictionary.to_pylist()]
        values = pa.array([value for value, _ in outcomes], self.type).take(encoded.indices)
        reasons = pa.array([reason for _, reason in outcomes], pa.string())
        return values, reasons.take(encoded.indices) if reasons.null_count < len(reasons) else None

    @abstractmethod
    def parse(self, text: str, dialect: Dialect) -> object:
        """Return the value of a cell that is not blank, or raise `ValueError`."""

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        """Convert all cells at once, as a fast path. Return None if any cell needs `parse`."""
        return None

    def _convert_cell(self, cell: object, dialect: Dialect) -> tuple[object, str | None]:
        try:
            if (text := as_text(cell).strip()) and not (self._may_be_empty and text in self.nulls):
                return self.parse(text, dialect), None
        except ValueError as error:
            shown = repr(cell)
            return None, f"{shown if len(shown) <= 50 else shown[:47] + '...'} {error}"
        return None, None if self._may_be_empty else "is empty"

    @property
    def _may_be_empty(self) -> bool:
        return self.blanks or not self.required


def _folded(text: str) -> str:
    """Turn full-width characters and special spaces into plain ones."""
    return unicodedata.normalize("NFKC", text)


@dataclass(frozen=True)
class Id(Column):
    """A column of ids. They stay text, so leading zeros are kept."""

    type = pa.string()
    nulls = ()  # "NA" may be a real id, such as a market's name.

    def parse(self, text: str, dialect: Dialect) -> str:
        """Return the id in its canonical form, or raise `ValueError` if it is not a valid id."""
        try:
            return canonical_id(text)
        except ValueError as error:
            raise ValueError(f"cannot be used: {error}") from None

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        if pa.types.is_integer(cells.type):
            return cells.cast(self.type)
        if cells.type != self.type:
            return None
        ids = pc.utf8_trim_whitespace(cells)
        lengths = pc.min_max(pc.binary_length(ids)).as_py()
        if not 1 <= lengths["min"] <= lengths["max"] <= MAX_ID_LENGTH:
            return None
        others = pc.unique(ids.filter(pc.invert(pc.string_is_ascii(ids)))).to_pylist()
        return ids if all(unicodedata.is_normalized("NFC", name) for name in others) else None


@dataclass(frozen=True)
class Tags(Column):
    """A column of lists of texts: typed lists, JSON arrays, PostgreSQL arrays, or a|b."""

    type = pa.list_(pa.string())
    takes_lists = True

    def convert(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert the cells as `Column.convert` does, taking typed lists too."""
        if pa.types.is_nested(cells.type):
            cells = pa.array(map(list_as_text, cells.to_pylist()), pa.string())
        return super().convert(cells, dialect)

    def parse(self, text: str, dialect: Dialect) -> list[str]:
        """Return the tags, or raise `ValueError`. `[]` and `{}` are empty lists."""
        try:
            if text.startswith("["):
                tags = json.loads(text)
            elif text.startswith("{") and text.endswith("}"):
                [tags] = csv.reader([text[1:-1]], escapechar="\\", skipinitialspace=True)
                tags = [tag for tag in tags if tag != "NULL"]
            elif "|" not in text and ("," in text or ";" in text):
                raise ValueError('write several tags as a|b, or one with a comma as ["a,b"]')
            else:
                tags = text.split("|")
            if len(tags) > MAX_TAGS:
                raise ValueError(f"a template may have {MAX_TAGS} tags")
            return list(map(canonical_id, tags))
        except (ValueError, csv.Error, RecursionError) as error:
            raise ValueError(f"cannot be used: {error}") from None


@dataclass(frozen=True)
class Number(Column):
    """A column of finite numbers from `low` to `high`, inclusive. `whole` allows only integers."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    type = pa.float64()

    def parse(self, text: str, dialect: Dialect) -> float:
        """Return the number, or raise `ValueError` if it is invalid, ambiguous or not allowed."""
        value = parse_number(
            _folded(text),
            decimal=dialect.options.decimal,
            semicolons=dialect.semicolons,
            fits=self._fits,
        )
        if not self._fits(value):
            limits = f" from {self.low:,.0f}" * math.isfinite(self.low)
            limits += f" to {self.high:,.0f}" * math.isfinite(self.high)
            raise ValueError(f"is not a {'whole' if self.whole else 'finite'} number{limits}")
        return value

    def _fits(self, values: Any) -> Any:
        fits = np.isfinite(values) & (self.low <= values) & (values <= self.high)
        return fits & (np.floor(values) == values) if self.whole else fits

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        if dialect.semicolons or (dialect.options.decimal == "comma" and cells.type == pa.string()):
            return None
        try:
            values = cells.cast(self.type)
        except pa.ArrowException:
            return None
        return values if self._fits(values.to_numpy()).all() else None


@dataclass(frozen=True)
class Flag(Column):
    """A column of true or false values."""

    type = pa.bool_()

    def parse(self, text: str, dialect: Dialect) -> bool:
        """Parse true/false, t/f, yes/no, y/n or 1/0 in any case, or raise `ValueError`."""
        word = _folded(text).casefold().removesuffix(".0")
        if word in ("true", "t", "yes", "y", "1"):
            return True
        if word in ("false", "f", "no", "n", "0"):
            return False
        raise ValueError("is neither true nor false")


@dataclass(frozen=True)
class Choice(Column):
    """A column whose cells each hold one of the lower-case words in `among`."""

    among: tuple[str, ...]
    type = pa.string()

    def parse(self, text: str, dialect: Dialect) -> str:
        """Return the word in lower case, or raise `ValueError` if it is not in `among`."""
        if (word := _folded(text).casefold()) not in self.among:
            raise ValueError(f"is not one of {', '.join(self.among)}")
        return word


@dataclass(frozen=True)
class Time(Column):
    """A column of times. A time that names no zone is taken to be in `ReadOptions.timezone`."""

    type = pa.timestamp("us", "UTC")

    def parse(self, text: str, dialect: Dialect) -> datetime:
        """Return the time in UTC, or raise `ValueError` if it is invalid or ambiguous."""
        moment = parse_time(_folded(text), date_order=dialect.options.date_order)
        if not 1 < moment.year < 9999:
            raise ValueError("is too far in the past or the future")
        return moment.replace(tzinfo=moment.tzinfo or dialect.options.timezone).astimezone(UTC)
