"""Difference-in-differences in means, with fixed effects for unit and time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lab.analysis.estimators.across_units import randomization_p_value
from lab.analysis.estimators.designs import Cells, Design, assign, cells
from lab.analysis.estimators.estimates import Inference, caveat, student
from lab.analysis.estimators.inference import has_baseline, level_test, lift_test
from lab.analysis.estimators.regression import Errors, Fit, fixed_effects
from tec.algorithms.arrays import Booleans
from tec.errors import InputError

_TERM = "the treatment"


@dataclass(frozen=True)
class Did:
    """A difference-in-differences estimate. `low` and `high` bound its 95% interval."""

    estimate: float
    std_error: float
    p_value: float
    low: float
    high: float
    randomization_p_value: float
    """The share of possible assignments to the arms that give a difference at least as large.

    It assumes only that the treated units were chosen at random. With two units it is always 1.
    """
    treated_mean_before: float
    observations: int
    units: int
    periods: int
    errors: Errors
    lags: int
    method: str = ""
    """The test that the design chose, such as "random-walk", or the `errors` asked for.

    It is "none" if the data allow no test. The error, p-value and interval are then NaN.
    """
    lift: float = math.nan
    """The effect as a share of the outcome without the treatment, such as 0.12.

    Every unit counts alike, whatever its size, but one with only zeros before the start is left
    out. It is NaN if that leaves an arm empty, or if the outcome has negative values. Its test is
    chosen by the design, whatever `errors` is.
    """
    lift_low: float = math.nan
    lift_high: float = math.nan
    lift_p_value: float = math.nan
    driscoll_kraay_std_error: float = math.nan
    """Our reading of the paper's error. It is usually too small, and needs three periods."""
    driscoll_kraay_p_value: float = math.nan
    trust: str = ""
    """One sentence on how far the test can be trusted with this design."""
    lift_method: str = ""
    """The `method` of the lift. It can differ, as can `lift_trust`, if the lift has fewer units."""
    lift_trust: str = ""


def did(
    frame: pd.DataFrame, design: Design, *, errors: Errors = "auto", lags: int | None = None
) -> Did:
    """Estimate the average effect of the treatment on the treated units, from the start on.

    Args:
        frame: The data, with the columns that `design` names.
        design: Which units were treated, and from when.
        errors: The kind of standard error. "auto" chooses a test that suits the design: see
            `inference.py`. For the others, see `fixed_effects`. Two units in two periods
            get "robust" errors from their rows in place of those that need more periods.
        lags: The number of periods over which Driscoll-Kraay and Newey-West errors may be
            correlated. See `fixed_effects`.

    Raises:
        InputError: The data does not fit the design (see `assign`), has too few periods or units
            for the `errors` asked for, or the arms share no time before the start or none after it.
    """
    rows = assign(frame, design)
    shared = rows.groupby(["after", "time"])["treated"].nunique() > 1
    if not shared.groupby("after").any().all():
        raise InputError(
            f"The arms must share a value of {design.time} both before the start and after it. "
            "Round exact times to days or hours."
        )
    table = cells(rows, design.strata)
    units, periods = table.values.shape
    if periods < 3 and errors in ("driscoll-kraay", "newey-west"):
        if units > 2:
            raise InputError("These standard errors need 3 or more periods. Use --errors auto.")
        errors = "robust"
    rows[_TERM] = rows["treated"] & rows["after"]
    if errors == "auto" and units == periods == 2 and len(rows) > 4:
        errors = "robust"

    def fit(kind: Errors) -> Fit:
        return fixed_effects(
            rows, "outcome", [_TERM], unit="unit", time="time", errors=kind, lags=lags
        )

    paper = fit("driscoll-kraay")
    chosen = paper if errors in ("auto", "driscoll-kraay") else fit(errors)
    numbers = chosen.terms.iloc[0].to_dict()
    arrays = table.values, table.treated, table.after
    how: dict[str, Any] = {
        "weekdays": table.weekdays,
        "strata": table.strata,
        "drift": design.drift,
    }
    method: str = "rows" if errors == "robust" else errors
    if errors == "auto":
        found = level_test(*arrays, **how, estimate=numbers["estimate"])
        numbers, method = {name: getattr(found, name) for name in numbers}, found.method
    lift = lift_test(*arrays, **how)
    if units == periods == 2:
        lift = _lift_from_rows(rows, lift)
    driscoll_kraay = paper.terms.iloc[0] * (1 if periods > 2 else math.nan)
    seen = ~np.isnan(table.values)
    compared = seen[:, table.after].any(axis=1) & seen[:, ~table.after].any(axis=1)
    with_lift = compared & has_baseline(table.values, table.after)
    return Did(
        **numbers,
        randomization_p_value=_randomization_p_value(rows, table),
        treated_mean_before=float(rows.loc[rows["treated"] & ~rows["after"], "outcome"].mean()),
        observations=len(rows),
        units=units,
        periods=periods,
        errors=errors,
        lags=chosen.lags,
        method=method,
        lift=lift.estimate,
        lift_low=lift.low,
        lift_high=lift.high,
        lift_p_value=lift.p_value,
        driscoll_kraay_std_error=float(driscoll_kraay["std_error"]),
        driscoll_kraay_p_value=float(driscoll_kraay["p_value"]),
        trust=_caveat(method, table.treated[compared]),
        lift_method=lift.method,
        lift_trust=_caveat(lift.method, table.treated[with_lift]),
    )


def _caveat(method: str, treated: Booleans) -> str:
    return caveat(method, int(treated.sum()), int((~treated).sum()))


def _lift_from_rows(rows: pd.DataFrame, lift: Inference) -> Inference:
    """Test the lift of two units in two periods, by the delta method on the four means."""
    groups = rows["outcome"].astype(float).groupby([rows["treated"], rows["after"]])
    if (rows["outcome"] < 0).any():
        return Inference(math.nan)
    parts = (groups.sem() / groups.mean()) ** 2
    variance = parts.sum(skipna=False)
    freedom = variance**2 / (parts**2 / (groups.size() - 1)).sum() if variance > 0 else 0
    found = student(math.log1p(lift.estimate), variance, freedom, "rows")
    low, high = np.expm1([found.low, found.high]).tolist()
    return replace(found, estimate=lift.estimate, low=low, high=high)


def _randomization_p_value(rows: pd.DataFrame, table: Cells) -> float:
    """Compare the arms' difference in mean change with its value under other assignments."""
    relative = rows["outcome"] - rows.groupby("time")["outcome"].transform("mean")
    units = table.places // len(table.after)
    means = relative.groupby([units, rows["after"]]).mean().unstack()
    changes = (means[True] - means[False]).to_numpy(float)
    known = ~np.isnan(changes)
    return randomization_p_value(changes[known], table.treated[known], table.strata[known])
