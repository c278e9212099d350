"""Reads users' own tables for analysis, with the same reader as every other input file."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lab.analysis.estimators.balance import KEYS
from lab.analysis.estimators.designs import Design
from tec.errors import InputError
from tec.escaping import first_few
from tec.files import LINE, Id, Number, Reading, Time
from tec.files.columns import Column, Dialect
from tec.files.columns.headers import header_key
from tec.files.columns.numbers import AmbiguousNumberError


def read_design(reading: Reading, design: Design, *others: str) -> pd.DataFrame:
    """Read the columns that `design` names, and the columns `others` as text.

    The time column is read as numbers if `design.start` is a float, and otherwise as times.

    Raises:
        InputError: The design names a column twice, a column is missing, or the file has bad rows
            that `reading` does not skip.
    """
    names = [design.outcome, design.unit, design.time]
    if len(set(map(header_key, names))) < len(names):
        raise InputError("--outcome, --unit and --time must name three different columns.")
    time = Number(design.time) if isinstance(design.start, float) else Time(design.time)
    columns = [Number(design.outcome, blanks=True), Id(design.unit), time]
    extra = [Id(name) for name in dict.fromkeys(others) if name not in names]
    frame = reading.table([*columns, *extra]).to_pandas()
    if isinstance(time, Time):
        frame[design.time] = frame[design.time].dt.tz_convert(reading.options.timezone)
    _note_units_alike(reading, frame[design.unit].unique())
    return frame


def marked_units(frame: pd.DataFrame, design: Design, column: str) -> set[Any]:
    """Return the units that have 1 in `column`, either always or from the start on.

    Raises:
        InputError: A value is not 0 or 1, no unit is marked, or a unit's mark changes at another
            time than the start.
    """
    text = frame[column].astype(str).str.strip().str.lower()
    marks = text.map({"0": 0, "1": 1, "0.0": 0, "1.0": 1, "false": 0, "true": 1})
    if marks.isna().any():
        raise InputError(f"{column} must be 0 or 1, and has {text[marks.isna()].iloc[0][:50]!r}.")
    units = frame[design.unit]
    treated = units.isin(marked := set(units[marks == 1]))
    if not marked:
        raise InputError(f"No row has 1 in {column}, so no unit is treated.")
    wrong = min(marks != treated, marks != treated & (frame[design.time] >= design.start), key=sum)
    if wrong.any():
        raise InputError(
            f"{column} is both 0 and 1 for {units[wrong].iloc[0]!r}. It must be 1 in all rows of "
            "the treated units, or in exactly their rows from the start on."
        )
    return marked & set(units[frame[design.outcome].notna()])


def unit_strata(frame: pd.DataFrame, design: Design, column: str) -> dict[Any, Any]:
    """Return each unit's value in `column`.

    Raises:
        InputError: A unit has more than one.
    """
    labels = frame[column].groupby(frame[design.unit])
    if (several := labels.nunique() > 1).any():
        raise InputError(f"The unit {several.idxmax()!r} has more than one value of {column}.")
    return dict(labels.first())


def _note_units_alike(reading: Reading, units: Iterable[str]) -> None:
    spellings = defaultdict(list)
    for unit in units:
        spellings[unit.casefold()].append(repr(unit))
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        reading.notes.append(
            f"The units {first_few(alike)} differ only in case, and count as different units. "
            "If they are the same, spell them alike."
        )


@dataclass(frozen=True)
class _Attribute(Column):
    """A text column in which numbers are rewritten in Python's notation, for pandas to parse."""

    type = pa.string()
    nulls = (*Column.nulls, "NaN", "nan", "<NA>", "N/A", "n/a", "#N/A")

    def parse(self, text: str, dialect: Dialect) -> str:
        """Return a number in Python's notation, and any other text unchanged."""
        try:
            return repr(Number(self.name).parse(text, dialect))
        except AmbiguousNumberError:
            raise
        except ValueError:
            return text

    def from_number(self, number: float | Decimal, stored: pa.DataType, dialect: Dialect) -> str:
        """Return a typed number in Python's notation."""
        return repr(Number(self.name).from_number(number, stored, dialect))


def read_attributes(reading: Reading) -> pd.DataFrame:
    """Read a file of attributes for `balance_table`, as `attribute_rows` does."""
    return attribute_rows(reading, [Id(name, required=False) for name in KEYS]).drop(columns=LINE)


def attribute_rows(reading: Reading, known: Sequence[Column]) -> pd.DataFrame:
    """Read `LINE`, the columns `known`, and every other column of a file of attributes.

    A column in which more than half of the values are numbers is read as numbers. A row with other
    text in such a column is a bad row, but one code such as 10001-1234 makes it a column of text.

    Raises:
        InputError: The file has bad rows, and `reading` does not skip them.
    """
    others = [_Attribute(name, required=False) for name in reading.other_columns(known)]
    frame: Any = reading.table([*known, *others]).to_pandas()
    for name in (column.name for column in others):
        numbers = pd.to_numeric(frame[name], errors="coerce")
        has_codes = frame[name].str.fullmatch(r"\d{2,5}-\d{3,4}", na=False).any()
        if 2 * numbers.count() > frame[name].count() and not has_codes:
            bad = frame[numbers.isna() & frame[name].notna()]
            reasons = [f"{name} {text[:50]!r} is not a number" for text in bad[name]]
            reading.refuse_many(np.asarray(bad[LINE]), reasons.__getitem__)
            frame[name] = numbers
    reading.check()
    return frame
