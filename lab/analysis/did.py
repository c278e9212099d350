"""Difference-in-differences in means, with fixed effects for unit and time."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from lab.analysis.designs import Design, assign
from lab.analysis.regression import Errors, fixed_effects
from tec.errors import InputError

_MOST_ASSIGNMENTS = 5000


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


def did(
    frame: pd.DataFrame,
    design: Design,
    *,
    errors: Errors = "driscoll-kraay",
    lags: int | None = None,
) -> Did:
    """Estimate the average effect of the treatment on the treated units, from the start on.

    Args:
        frame: The data, with the columns that `design` names.
        design: Which units were treated, and from when.
        errors: The kind of standard error. "clustered" clusters by unit. Two units in two periods
            get "robust" errors in place of those that need more periods.
        lags: The number of periods over which errors may be correlated. See `fixed_effects`.

    Raises:
        InputError: The data does not fit the design (see `assign`), has too few periods or units
            for this kind of error, or the arms share no time before the start or none after it.
    """
    rows = assign(frame, design)
    if rows["time"].nunique() < 3 and errors not in ("clustered", "robust"):
        if rows["unit"].nunique() > 2:
            raise InputError(
                "These standard errors need 3 or more periods. Use --errors clustered."
            )
        errors = "robust"
    shared = rows.groupby(["after", "time"])["treated"].nunique() > 1
    if not shared.groupby("after").any().all():
        raise InputError(
            f"The arms must share a value of {design.time} both before the start and after it. "
            "Round exact times to days or hours."
        )
    rows["the treatment"] = rows["treated"] & rows["after"]
    fit = fixed_effects(
        rows, "outcome", ["the treatment"], unit="unit", time="time", errors=errors, lags=lags
    )
    return Did(
        **fit.terms.iloc[0].to_dict(),
        randomization_p_value=_randomization_p_value(rows),
        treated_mean_before=float(rows.loc[rows["treated"] & ~rows["after"], "outcome"].mean()),
        observations=fit.observations,
        units=rows["unit"].nunique(),
        periods=rows["time"].nunique(),
        errors=fit.errors,
        lags=fit.lags,
    )


def _randomization_p_value(rows: pd.DataFrame) -> float:
    """Compare the arms' difference in mean change with its value under other assignments.

    All assignments are tried if there are at most `_MOST_ASSIGNMENTS`, and otherwise a sample.
    """
    relative = rows["outcome"] - rows.groupby("time")["outcome"].transform("mean")
    means = relative.groupby([rows["after"], rows["treated"], rows["unit"]]).mean()
    changes = (means[True] - means[False]).dropna()
    is_treated = changes.index.get_level_values("treated").to_numpy()
    values, count = changes.to_numpy(), int(is_treated.sum())
    if not 0 < count < len(values):
        return math.nan
    values = values - values.mean()
    if math.comb(len(values), count) <= _MOST_ASSIGNMENTS:
        sums = np.array([sum(drawn) for drawn in combinations(values, count)])
    else:
        rng = np.random.default_rng(0)
        drawn = (rng.choice(values, count, replace=False) for _ in range(_MOST_ASSIGNMENTS - 1))
        sums = np.array([values[is_treated].sum(), *map(np.sum, drawn)])
    return float(np.mean(abs(sums) >= abs(values[is_treated].sum()) * (1 - 1e-9)))
