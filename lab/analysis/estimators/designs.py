"""The design of an experiment: which units were treated, and from when."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.errors import InputError
from tec.escaping import first_few


@dataclass(frozen=True)
class Design:
    """An experiment in a table: its columns, its treated units, and when the treatment starts.

    `outcome`, `unit` and `time` are column names. A unit is what gets treated, such as a market.
    """

    outcome: str
    unit: str
    time: str
    treated: Collection[Any] = field(kw_only=True)
    """The values of the `unit` column that were treated. All other units are controls."""
    start: Any = field(kw_only=True)
    """The first time at which the treatment applies, of the same kind as the `time` column."""
    strata: Mapping[Any, Any] | None = field(default=None, kw_only=True)
    """For each unit, a label of the pair or stratum within which the treated units were drawn."""
    drift: bool = field(default=True, kw_only=True)
    """Whether the test for few units allows for units that drift apart."""


@dataclass(frozen=True)
class Cells:
    """An experiment as the arrays that `level_test` and `lift_test` take."""

    values: Floats
    """The mean outcome of each unit (row) in each period (column), or NaN."""
    treated: Booleans
    after: Booleans
    weekdays: Integers | None
    strata: Integers
    places: Integers
    """For each row of the table, the position of its cell in the flattened `values`."""


def cells(rows: pd.DataFrame, strata: Mapping[Any, Any] | None = None) -> Cells:
    """Average the result of `assign` by unit and period, weighted by a column `weight` if any.

    Raises:
        InputError: `strata` leaves out a unit, or no stratum has units of both arms.
    """
    (unit, units), (time, times) = (pd.factorize(rows[c], sort=True) for c in ("unit", "time"))
    places, size = unit * len(times) + time, len(units) * len(times)
    weights = rows["weight"].to_numpy(float) if "weight" in rows else np.ones(len(rows))
    with np.errstate(invalid="ignore"):
        sums = np.bincount(places, weights * rows["outcome"].to_numpy(float), size)
        values = (sums / np.bincount(places, weights, size)).reshape(len(units), -1)
    treated = np.bincount(unit, rows["treated"]) > 0
    groups: Integers = np.zeros(len(units), np.int64)
    if strata:
        groups = strata_of(units, strata)
        if not np.intersect1d(groups[treated], groups[~treated]).size:
            raise InputError("No stratum has both a treated unit and a control unit.")
    after = np.bincount(time, rows["after"]) > 0
    return Cells(values, treated, after, _weekdays(times), groups, places)


def strata_of(units: Collection[Any], strata: Mapping[Any, Any]) -> Integers:
    """Return the number of each unit's stratum.

    Raises:
        InputError: A unit has no stratum.
    """
    if missing := [name for name in units if pd.isna(strata.get(name)) is True]:
        raise InputError(f"These units have no stratum: {quoted(missing)}.")
    return np.asarray(pd.factorize(pd.Series([strata[name] for name in units]))[0])


def _weekdays(times: pd.Index) -> Integers | None:
    """Return the weekdays of dates. Whole numbers may count days, so they repeat after seven."""
    if times.inferred_type in ("datetime64", "datetime", "date"):
        return np.asarray([time.weekday() for time in times])
    if pd.api.types.is_numeric_dtype(times) and not (np.asarray(times, float) % 1).any():
        return np.asarray(times, np.int64) % 7
    return None


def complete_rows(frame: pd.DataFrame, **names: str) -> pd.DataFrame:
    """Return the columns `names`, each renamed to its keyword, without the rows that have a blank.

    Raises:
        InputError: A column is missing.
    """
    if missing := [name for name in names.values() if name not in frame]:
        raise InputError(f"There is no column {missing[0]!r}. Columns: {quoted(frame.columns)}.")
    return pd.DataFrame({role: frame[name] for role, name in names.items()}).dropna()


def assign(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Label each row as treated or control, and as before or after the start.

    Returns:
        The columns `outcome`, `unit`, `time`, `treated` and `after`. Rows with no outcome, unit or
        time are dropped.

    Raises:
        InputError: A column or a treated unit is missing, times given as text are not ISO 8601, or
            an arm has no rows before the start or none after it.
    """
    rows = complete_rows(frame, outcome=design.outcome, unit=design.unit, time=design.time)
    if rows.empty:
        raise InputError(f"No row has a value for {design.outcome}.")
    units = rows["unit"].unique()
    if unknown := [name for name in design.treated if name not in units]:
        raise InputError(
            f"The treated unit {unknown[0]!r} has no row with an outcome. "
            f"The column {design.unit} has {quoted(units)}."
        )
    rows["treated"] = rows["unit"].isin(list(design.treated))
    start = design.start
    if pd.api.types.is_string_dtype(rows["time"]):
        rows["time"], start = (
            parsed_times(rows["time"], design.time),
            parsed_times(start, "The start"),
        )
    rows["after"] = rows["time"] >= start

    span = f"{design.time} runs from {rows['time'].min()} to {rows['time'].max()}"
    if rows["treated"].nunique() < 2:
        raise InputError(f"There is no control group: treat some {design.unit} values, not all.")
    if rows["after"].nunique() < 2:
        period = "pre-period" if rows["after"].all() else "period after the start"
        raise InputError(f"There is no {period}: the start is {design.start}, and {span}.")
    for treated, arm in rows.groupby("treated")["after"]:
        if arm.nunique() < 2:
            raise InputError(
                f"The {'treated' if treated else 'control'} units have no "
                f"{'pre-period' if arm.all() else 'row after the start'}."
            )
    return rows


def parsed_times(text: Any, name: str) -> Any:
    """Parse ISO 8601 text as times, because text does not always sort in time order."""
    try:
        return pd.to_datetime(text, format="ISO8601")
    except ValueError:
        raise InputError(
            f"{name} is text, and not ISO 8601 in one zone. Convert it with pandas.to_datetime."
        ) from None


def quoted(names: Collection[Any]) -> str:
    """Quote the first few names, for a message."""
    return first_few([repr(str(name)) for name in names], 8)
