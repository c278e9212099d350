"""The design of an experiment: which units were treated, and from when."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tec.errors import InputError


@dataclass(frozen=True)
class Design:
    """Says how to read a table as an experiment.

    `outcome`, `unit` and `time` are column names. A unit is what gets treated, such as a market.
    """

    outcome: str
    unit: str
    time: str
    treated: Collection[Any] = field(kw_only=True)
    """The values of the `unit` column that were treated. All other units are controls."""
    start: Any = field(kw_only=True)
    """The first time at which the treatment applies, of the same kind as the `time` column."""


def assign(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Label each row as treated or control, and as before or after the start.

    Returns:
        The columns `outcome`, `unit`, `time`, `treated` and `after`. Rows with no outcome, unit or
        time are dropped.

    Raises:
        InputError: A column or a treated unit is missing, times given as text are not ISO 8601, or
            an arm has no rows before the start or none after it.
    """
    names = {"outcome": design.outcome, "unit": design.unit, "time": design.time}
    if missing := [name for name in names.values() if name not in frame]:
        raise InputError(f"There is no column {missing[0]!r}. Columns: {_some(frame.columns)}.")
    rows = pd.DataFrame({role: frame[name] for role, name in names.items()}).dropna()
    if rows.empty:
        raise InputError(f"No row has a value for {design.outcome}.")
    units = rows["unit"].unique()
    if unknown := [name for name in design.treated if name not in units]:
        raise InputError(
            f"The treated unit {unknown[0]!r} has no row with an outcome. "
            f"The column {design.unit} has {_some(units)}."
        )
    rows["treated"] = rows["unit"].isin(list(design.treated))
    start = design.start
    if pd.api.types.is_string_dtype(rows["time"]):
        rows["time"], start = _parsed(rows["time"], design.time), _parsed(start, "The start")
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


def describe_rows(rows: pd.DataFrame) -> str:
    """Summarize the result of `assign` in words, so that a wrong unit or start is easy to spot."""
    units = rows.groupby("treated")["unit"].unique()
    times = rows.groupby("after")["time"]
    periods, repeats = times.nunique(), rows.duplicated(["unit", "time"]).sum()
    return (
        f"Treated ({len(units[True])}): {_some(units[True])}. "
        f"Control ({len(units[False])}): {_some(units[False])}. "
        f"{periods[False]:,} periods before, and {periods[True]:,} from {times.min()[True]}. "
        f"{len(rows):,} rows"
    ) + (f", of which {repeats:,} repeat a unit and time." if repeats else ".")


def _parsed(text: Any, name: str) -> Any:
    """Parse ISO 8601 text as times, because text does not always sort in time order."""
    try:
        return pd.to_datetime(text, format="ISO8601")
    except ValueError:
        raise InputError(
            f"{name} is text, and not ISO 8601 in one zone. Convert it with pandas.to_datetime."
        ) from None


def _some(names: Collection[Any]) -> str:
    return ", ".join(repr(str(name)) for name in list(names)[:8]) + ", ..." * (len(names) > 8)
