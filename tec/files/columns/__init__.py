"""The kinds of column, and how each kind converts a file's cells to values."""

import math
import re
import unicodedata
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.files.columns.cells import as_text, list_as_text, parse_list, uuids_as_text
from tec.files.columns.numbers import parse_number
from tec.files.options import ReadOptions
from tec.schemas import canonical_id
from tec.schemas.limits import MAX_ID_LENGTH, MAX_TAGS
from tec.schemas.times import in_zone, parse_time

_POSTGRES_NULL = r"\N"
_NULLS = ("NULL", "null", _POSTGRES_NULL, "(null)", "<null>", "[NULL]")
ZERO_DATES = tuple(
    f"0000-00-00{time}" for time in ("", " 00:00:00", " 00:00:00.000", " 00:00:00.000000")
)
"""What MySQL writes for a missing time."""
_ROUNDED_ID = r"^-?[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"
_SPREADSHEET_ERRORS = (
    "#N/A",
    "#REF!",
    "#VALUE!",
    "#NAME?",
    "#DIV/0!",
    "#NUM!",
    "#NULL!",
    "#SPILL!",
)
_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}
"""By a float's width in bits, the size from which it no longer holds every integer."""
_LOST_DIGITS = "has lost digits, as it was saved as a rounded number. Export the ids as text"


class Dialect(NamedTuple):
    """What decides how a cell is parsed: the user's options, and the file's delimiter."""

    options: ReadOptions
    semicolons: bool = False
    zoneless: set[str] | None = None
    """Is given the name of each column in which a time with no zone is parsed."""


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
    nulls: ClassVar[tuple[str, ...]] = (*_NULLS, "NA")
    """What databases and R write for a missing value. Most count only where cells may be empty."""

    def convert(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert a batch of this column's cells.

        Returns:
            The values, with null for each empty or bad cell, and the reasons. The reasons are None
            if every cell is good. Otherwise they hold text for a bad cell and null for a good one.
        """
        if pa.types.is_union(cells.type):
            return self._convert_mixed(cells, dialect)
        if not cells.null_count and (values := self._convert_clean(cells, dialect)) is not None:
            return values, None
        if pa.types.is_nested(cells.type):
            return pa.nulls(len(cells), self.type), pa.repeat("is not a single value", len(cells))
        encoded = pc.dictionary_encode(cells, null_encoding="encode")
        distinct = encoded.dictionary.to_pylist()
        outcomes = [self._convert_cell(cell, cells.type, dialect) for cell in distinct]
        values = pa.array([value for value, _ in outcomes], self.type).take(encoded.indices)
        reasons = pa.array([reason for _, reason in outcomes], pa.string())
        return values, reasons.take(encoded.indices) if reasons.null_count < len(reasons) else None

    @abstractmethod
    def parse(self, text: str, dialect: Dialect) -> object:
        """Return the value of a cell that is not blank, or raise `ValueError`."""

    def from_number(self, number: float | Decimal, stored: pa.DataType, dialect: Dialect) -> object:
        """Do what `parse` does, for a cell that the file stores as a float or a decimal."""
        return self.parse(as_text(number), dialect)

    def _convert_mixed(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert the text and the floats of a union from `cell_array` apart, and merge them."""
        parts = [self.convert(cells.field(kind), dialect) for kind in (0, 1)]
        order = np.asarray(cells.offsets) + np.where(cells.type_codes, len(cells.field(0)), 0)
        values = pa.concat_arrays([part for part, _ in parts]).take(order)
        reasons = pa.concat_arrays(
            [pa.nulls(len(part), pa.string()) if why is None else why for part, why in parts]
        ).take(order)
        return values, reasons if reasons.null_count < len(reasons) else None

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        """Convert all cells at once, as a fast path. Return None if any cell needs `parse`."""
        return None

    def _convert_cell(
        self, cell: object, stored: pa.DataType, dialect: Dialect
    ) -> tuple[object, str | None]:
        try:
            if isinstance(cell, float | Decimal):
                if not math.isnan(cell):
                    return self.from_number(cell, stored, dialect), None
                if not self._may_be_empty:
                    raise ValueError("is not a number, and stands for an empty cell")
            elif (text := as_text(cell).strip()) and text not in self._nulls:
                return self.parse(text, dialect), None
        except ValueError as error:
            shown = str(cell) if isinstance(cell, Decimal) else repr(cell)
            return None, f"{shown if len(shown) <= 50 else shown[:47] + '...'} {error}"
        return None, None if self._may_be_empty else "is empty"

    @property
    def _may_be_empty(self) -> bool:
        return self.blanks or not self.required

    @property
    def _nulls(self) -> tuple[str, ...]:
        return self.nulls if self._may_be_empty else (_POSTGRES_NULL,)


def _folded(text: str) -> str:
    """Turn full-width characters and special spaces into plain ones."""
    return unicodedata.normalize("NFKC", text)


@dataclass(frozen=True)
class Id(Column):
    """A column of ids. They stay text, so leading zeros are kept."""

    type = pa.string()
    nulls = _NULLS  # "NA" may be a real id, such as a market's name.

    def convert(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert the cells as `Column.convert` does, taking binary UUIDs too."""
        return super().convert(uuids_as_text(cells), dialect)

    def from_number(self, number: float | Decimal, stored: pa.DataType, dialect: Dialect) -> str:
        """Return the number's digits, or raise `ValueError` if its type cannot hold them all."""
        if isinstance(number, float) and abs(number) >= _EXACT_BELOW[stored.bit_width]:
            raise ValueError(_LOST_DIGITS)
        return self.parse(str(as_text(number)), dialect)

    def parse(self, text: str, dialect: Dialect) -> str:
        """Return the id in its canonical form, or raise `ValueError` if it is not a valid id."""
        if "+" in text and re.match(_ROUNDED_ID, text):
            raise ValueError(_LOST_DIGITS)
        if text in _SPREADSHEET_ERRORS:
            raise ValueError("is a spreadsheet's error, not an id")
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
        # Searching the raw bytes is much faster than matching each cell, and seldom finds any.
        raw = ids.buffers()[2].to_pybytes()
        if b"+" in raw and pc.any(pc.match_substring_regex(ids, _ROUNDED_ID)).as_py():
            return None
        words = [word for word in self._nulls + _SPREADSHEET_ERRORS if word[:1].encode() in raw]
        if words and pc.any(pc.is_in(ids, pa.array(words))).as_py():
            return None
        others = pc.unique(ids.filter(pc.invert(pc.string_is_ascii(ids)))).to_pylist()
        return ids if all(unicodedata.is_normalized("NFC", name) for name in others) else None


@dataclass(frozen=True)
class Tags(Column):
    """A column of lists of texts: typed lists, JSON arrays, PostgreSQL arrays, or a|b."""

    most: int = MAX_TAGS
    type = pa.list_(pa.string())
    takes_lists = True

    def convert(self, cells: pa.Array, dialect: Dialect) -> tuple[pa.Array, pa.Array | None]:
        """Convert the cells as `Column.convert` does, taking typed lists too."""
        if pa.types.is_nested(cells.type) and not pa.types.is_union(cells.type):
            cells = pa.array(map(list_as_text, cells.to_pylist()), pa.string())
        return super().convert(cells, dialect)

    def parse(self, text: str, dialect: Dialect) -> list[str]:
        """Return the tags, or raise `ValueError`. `[]` and `{}` are empty lists."""
        try:
            if text.startswith("[") or (text.startswith("{") and text.endswith("}")):
                if not isinstance(tags := parse_list(text), list):
                    raise ValueError("tags are a list, not a map")
                if text.startswith("{"):
                    tags = [tag for tag in tags if tag is not None]
            elif "|" not in text and ("," in text or ";" in text):
                raise ValueError('write several tags as a|b, or one with a comma as ["a,b"]')
            else:
                tags = text.split("|")
            if len(tags) > self.most:
                raise ValueError(f"it has {len(tags):,} values, and may have {self.most:,}")
            return list(map(canonical_id, tags))
        except ValueError as error:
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
        return self._checked(value)

    def from_number(self, number: float | Decimal, stored: pa.DataType, dialect: Dialect) -> float:
        """Return the number as it is stored, or raise `ValueError` if it is not allowed."""
        return self._checked(float(number))

    def _checked(self, value: float) -> float:
        if not self._fits(value):
            limits = f" from {self.low:,.0f}" * math.isfinite(self.low)
            limits += f" to {self.high:,.0f}" * math.isfinite(self.high)
            raise ValueError(f"is not a {'whole' if self.whole else 'finite'} number{limits}")
        return value

    def _fits(self, values: Any) -> Any:
        fits = np.isfinite(values) & (self.low <= values) & (values <= self.high)
        return fits & (np.floor(values) == values) if self.whole else fits

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        if pa.types.is_decimal(cells.type):
            cells = cells.cast(pa.string())  # Arrow's direct cast can miss the nearest float.
        elif not pa.types.is_primitive(cells.type) and (
            dialect.semicolons or dialect.options.decimal == "comma"
        ):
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
    nulls = (*Column.nulls, "None", "<NA>")

    def parse(self, text: str, dialect: Dialect) -> bool:
        """Parse true/false, t/f, yes/no, y/n, on/off, 1/0 or MySQL's BIT, or raise `ValueError`."""
        word = _folded(text).casefold().removesuffix(".0")
        if word in ("true", "t", "yes", "y", "on", "1", "\x01", "b'1'", "0x01"):
            return True
        if word in ("false", "f", "no", "n", "off", "0", "\x00", "b'0'", "0x00"):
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


@dataclass(frozen=True, kw_only=True)
class Time(Column):
    """A column of times. A time that names no zone is taken to be in `ReadOptions.timezone`."""

    is_past: bool = False
    """Whether the times are those of changes, which matters in an hour that occurs twice."""
    type = pa.timestamp("us", "UTC")
    nulls = (*Column.nulls, "None", "NaT", *ZERO_DATES)

    def parse(self, text: str, dialect: Dialect) -> datetime:
        """Return the time in UTC, or raise `ValueError` if it is invalid or ambiguous."""
        moment = parse_time(text, date_order=dialect.options.date_order)
        if not 1 < moment.year < 9999:
            raise ValueError("is too far in the past or the future")
        if moment.tzinfo is None and dialect.zoneless is not None:
            dialect.zoneless.add(self.name)
        return in_zone(moment, dialect.options.timezone, is_past=self.is_past)
