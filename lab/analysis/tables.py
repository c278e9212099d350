"""Reads users' own tables for analysis, with the same reader as every other input file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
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
        InputError: The design names a column twice, a column is missing, the units' days begin at
            different times, or the file has bad rows that `reading` does not skip.
    """
    names = [design.outcome, design.unit, design.time]
    if len(set(map(header_key, names))) < len(names):
        raise InputError("--outcome, --unit and --time must name three different columns.")
    if_numbers = "add --numbered" if design.start is None else "give --start as a number"
    time: Column = _Period(design.time, if_numbers=if_numbers)
    if isinstance(design.start, float):
        time = Number(design.time)
    columns = [Number(design.outcome, blanks=True), Id(design.unit), time]
    extra = [Id(name) for name in dict.fromkeys(others) if name not in names]
    frame = reading.table([*columns, *extra]).to_pandas()
    if isinstance(time, Time):
        frame[design.time] = frame[design.time].dt.tz_convert(reading.options.timezone)
        _check_days(reading, frame, design)
    _note_units_alike(reading, frame[design.unit].unique())
    return frame


@dataclass(frozen=True, kw_only=True)
class _Period(Time):
    """A column of times, whose errors say how to give periods that are weeks or numbers."""

    if_numbers: str

    def parse(self, text: str, dialect: Dialect) -> datetime:
        """Return the time in UTC, or raise `ValueError`."""
        try:
            return super().parse(text, dialect)
        except ValueError as error:
            if week := re.fullmatch(r"(\d{4})[-/](\d\d)", text):
                raise ValueError(f"{error}. Write a week as {week[1]}-W{week[2]}") from None
            if re.fullmatch(r"-?\d+(\.\d+)?", text):
                raise ValueError(f"{error}. If periods are numbers, {self.if_numbers}") from None
            raise


def _check_days(reading: Reading, frame: pd.DataFrame, design: Design) -> None:
    """Refuse days that begin at each unit's own midnight, as no two units would share a period."""
    rows = frame[[design.unit, design.time]].drop_duplicates().sort_values(design.time)
    times, day, shortest_day = rows[design.time], timedelta(1), timedelta(hours=23)
    if not times.groupby(rows[design.unit]).diff().min() >= shortest_day:
        return
    if times.drop_duplicates().diff().min() < shortest_day:
        firsts = rows.groupby(design.unit)[design.time].first().dt.tz_convert("UTC")
        offsets = (firsts.dt.round("D") - firsts).drop_duplicates()
        zones = [f"{timezone(offset)} for {unit!r}" for unit, offset in offsets.items()]
        raise InputError(
            f"The units' days begin at different times, as at midnight in {first_few(zones)}. "
            f"Write {design.time} as plain dates, such as 2026-01-12."
        )
    if ((times - times.dt.normalize()) % day).max() > timedelta(0):
        reading.notes.append(
            f"The periods do not begin at midnight in {reading.options.timezone}, so a date in a "
            "flag can be a day off. Give the table's zone with --timezone."
        )


def combined(
    frame: pd.DataFrame, design: Design, repeats: str | None, missing: str | None
) -> pd.DataFrame:
    """Combine the rows of a unit and period by "sum" or "mean", and add absent ones as "zero".

    Any other value of `repeats` or `missing` leaves those rows as they are. A blank stays unknown.
    """
    keys = [design.unit, design.time]
    if repeats:
        groups = frame.groupby(keys)[design.outcome]
        frame = groups.agg(repeats).where(groups.count() > 0).reset_index()
    if missing == "zero":
        absent = _absent(frame, design).to_frame(index=False).assign(**{design.outcome: 0.0})
        frame = pd.concat([frame, absent], ignore_index=True) if len(absent) else frame
    return frame


def _absent(frame: pd.DataFrame, design: Design) -> pd.MultiIndex:
    """Return the units and periods with no row. Evenly spaced periods can be absent for all."""
    keys, times = [design.unit, design.time], pd.Index(frame[design.time].unique()).sort_values()
    if len(times) > 1:
        zone = getattr(times, "tz", None)
        clock: Any = pd.DatetimeIndex(times).tz_localize(None).unique() if zone else times
        step = (clock[1:] - clock[:-1]).min()
        places = np.asarray((clock - clock[0]) / step)
        if not (places % 1).any() and places[-1] < 10 * len(times):
            skipped: Any = pd.Index(clock[0] + step * np.setdiff1d(range(int(places[-1])), places))
            if len(skipped):
                times = times.union(
                    skipped.tz_localize(zone, "NaT", "NaT").dropna() if zone else skipped
                )
    cells = pd.MultiIndex.from_product([frame[design.unit].unique(), times], names=keys)
    return cells[~cells.isin(pd.MultiIndex.from_frame(frame[keys]))]


def other_readings(
    frame: pd.DataFrame,
    design: Design,
    repeats: str | None,
    missing: str | None,
    figure: Callable[[pd.DataFrame], str],
) -> list[str]:
    """Warn of repeated or absent rows that no flag explains, with `figure` for each reading."""

    def result(repeats: str | None, missing: str | None) -> str:
        try:
            return figure(combined(frame, design, repeats, missing))
        except InputError:
            return "no result"

    doubts = []
    if not repeats and (count := frame.duplicated([design.unit, design.time]).sum()):
        fact = f"Rows that repeat a unit and period: {count:,}. They are averaged"
        doubts.append((fact, "--repeats sum", "--repeats mean", result("sum", missing)))
    if not missing and (count := len(_absent(frame, design))):
        fact = f"Periods for which a unit has no row: {count:,}. They count as unknown"
        doubts.append((fact, "--missing zero", "--missing skip", result(repeats, "zero")))
    usual = result(repeats, missing) if doubts else ""
    return [
        (fact if other == usual else f"{fact}, which gives {usual}, but {flag} gives {other}")
        + f". Say which you mean with {flag} or {default}."
        for fact, flag, default, other in doubts
    ]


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
