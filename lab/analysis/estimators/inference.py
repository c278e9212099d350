"""Tests a difference-in-differences on arrays, with a test that suits the design.

| Design | Test |
| --- | --- |
| 5 or more units (7 in pairs) | Each unit's change is an observation: see `compare_units`. |
| Fewer units | The arms' difference over time, allowing for drift: see `over_time.py`. |

`level_test` and `lift_test` are fast enough to run on thousands of placebo rollouts.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lab.analysis.estimators.across_units import arm_weights, compare_units, freedom_across
from lab.analysis.estimators.estimates import Inference, student
from lab.analysis.estimators.over_time import cosine_count, with_drift, without_drift
from tec.algorithms.arrays import Booleans, Floats, Integers

FEWEST_FREEDOM = 3
"""The degrees of freedom from which units are compared with each other, and not over time."""

_FEWEST_STEPS = 6
_FEWEST_DAYS_FOR_WEEKDAYS = 14
_NOTHING = 1e-10


def level_test(
    values: ArrayLike,
    treated: ArrayLike,
    after: ArrayLike,
    *,
    weekdays: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    estimate: float | None = None,
    extra_variance: float = 0,
    drift: bool = True,
) -> Inference:
    """Test the effect on the outcome, in the outcome's own units.

    Args:
        values: A row for each unit and a column for each period, in order, with NaN for gaps.
        treated: For each unit, whether it was treated.
        after: For each period, whether it is at or after the start.
        weekdays: Each period's weekday, if the periods are days.
        strata: For each unit, a label of the pair or stratum within which the treated were drawn.
        estimate: The estimate on which to center the interval. The default is that of a regression
            with fixed effects for unit and period. If the test's own estimate differs, because of
            gaps, weekdays or strata, the squared difference is added to the variance.
        extra_variance: The variance of any other error in the estimate.
        drift: Whether the test for few units allows for units that drift apart.
    """
    table, arms, later = _arrays(values, treated, after)
    return _test(table, arms, later, weekdays, strata, False, estimate, extra_variance, drift)


def lift_test(
    values: ArrayLike,
    treated: ArrayLike,
    after: ArrayLike,
    *,
    weekdays: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    drift: bool = True,
) -> Inference:
    """Test the effect as a share of the outcome, such as 0.12. See `level_test` for the arguments.

    The test is on the logarithm of each unit's mean before and after the start, so every unit
    counts alike whatever its size, and periods with a value of 0 do no harm. `std_error` is on the
    scale of logarithms. A unit with only zeros before the start has no lift, and is left out. All
    numbers are NaN if that leaves an arm empty, or if a value is negative.
    """
    table, arms, later = _arrays(values, treated, after)
    positive, used = table > 0, has_baseline(table, later)
    if (table < 0).any() or not (used[arms].any() and used[~arms].any()):
        return Inference(math.nan)
    logs = np.full(table.shape, np.nan)
    for part in (later, ~later):
        block = table[np.ix_(used, part)]
        # A total of 0 has no logarithm. It counts as half of the smallest value: 0.5 for counts.
        totals = np.nansum(block, axis=1, keepdims=True)
        counts = np.maximum((~np.isnan(block)).sum(axis=1, keepdims=True), 1)
        means = np.maximum(totals, table[positive].min() / 2) / counts
        logs[np.ix_(used, part)] = np.log(means) + (block - totals / counts) / means
    found = _test(logs, arms, later, weekdays, strata, True, None, 0, drift)
    with np.errstate(over="ignore"):
        lift, low, high = np.expm1([found.estimate, found.low, found.high]).tolist()
    return replace(found, estimate=lift, low=low, high=high)


def has_baseline(values: Floats, after: Booleans) -> Booleans:
    """Say for each unit whether it has a positive value before the start, as a lift needs."""
    return np.asarray((values[:, ~after] > 0).any(axis=1))


def _arrays(values: Any, treated: Any, after: Any) -> tuple[Floats, Booleans, Booleans]:
    return np.asarray(values, float), np.asarray(treated, bool), np.asarray(after, bool)


def _test(
    table: Floats,
    treated: Booleans,
    after: Booleans,
    weekdays: ArrayLike | None,
    strata: ArrayLike | None,
    adjusted: bool,
    estimate: float | None,
    extra_variance: float,
    drift: bool,
) -> Inference:
    """Choose the test and run it. If `adjusted`, the estimate itself allows for weekdays."""
    seen = ~np.isnan(table)
    units = seen[:, after].sum(axis=1) * seen[:, ~after].sum(axis=1) > 0
    periods = seen[units & treated].sum(axis=0) * seen[units & ~treated].sum(axis=0) > 0
    if not (periods[after].any() and periods[~after].any()):
        return Inference(math.nan if estimate is None else estimate)
    units &= seen[:, periods & after].any(axis=1) & seen[:, periods & ~after].any(axis=1)
    labels: Any = np.zeros(len(table)) if strata is None else strata
    groups = np.unique(labels, return_inverse=True)[1][units]
    used = seen.sum(axis=1) > 0, seen.sum(axis=0) > 0
    plain, relative = _two_way(table[np.ix_(*used)], np.outer(treated[used[0]], after[used[1]]))
    relative = relative[np.ix_(units[used[0]], periods[used[1]])]
    treated, after = treated[units], after[periods]
    if estimate is None and not adjusted:
        estimate = plain
    left = relative - plain * np.outer(treated, after)
    if np.nanmax(abs(left - _mean(left, 1)[:, None])) <= _NOTHING * np.nanmax(abs(table)):
        return Inference(plain if estimate is None else estimate)
    days = None
    if weekdays is not None and len(after) >= _FEWEST_DAYS_FOR_WEEKDAYS:
        days = np.asarray(weekdays)[periods]

    freedom = freedom_across(treated, groups)
    if freedom < FEWEST_FREEDOM and cosine_count(len(after)) > max(freedom, 0):
        centered = relative - _mean(relative[:, ~after], 1)[:, None]
        series = _difference(centered, treated, groups)
        return _over_time(series, after, days, estimate, extra_variance, drift)
    if adjusted and days is not None:
        relative = _without_weekdays(relative, after, days)
    changes = _mean(relative[:, after], 1) - _mean(relative[:, ~after], 1)
    found = compare_units(
        changes,
        treated,
        groups,
        noise=_noise(relative, after),
        estimate=estimate,
        extra_variance=extra_variance,
    )
    return replace(found, estimate=plain) if math.isnan(found.estimate) else found


def _mean(table: Floats, axis: int) -> Floats:
    """Average without the gaps. `nanmean` is slow, so it runs only if there are any."""
    means = table.sum(axis) / table.shape[axis]
    return np.asarray(np.nanmean(table, axis) if np.isnan(means).any() else means)


def _difference(table: Floats, treated: Booleans, strata: Integers) -> Floats:
    """Return each period's difference between the arms, within strata and without the gaps."""
    series = arm_weights(treated, strata) @ table
    for period in np.flatnonzero(np.isnan(series)):
        seen = ~np.isnan(table[:, period])
        series[period] = arm_weights(treated[seen], strata[seen]) @ table[seen, period]
    return series


def _two_way(table: Floats, on: Booleans) -> tuple[float, Floats]:
    """Fit effects of unit, period and `on`. Return the last, and the table less the periods'."""
    seen = ~np.isnan(table)

    def period_effects(values: Floats) -> Floats:
        if seen.all():
            return np.asarray(values.mean(axis=0))
        values, shares = np.where(seen, values, 0), seen / seen.sum(axis=1, keepdims=True)
        totals = values.sum(axis=0) - values.sum(axis=1) @ shares
        if len(seen) >= seen.shape[1]:
            equations = np.diag(seen.sum(axis=0)) - seen.T @ shares
            return np.asarray(np.linalg.lstsq(equations, totals, 1e-10)[0])
        # With more periods than units, the equations for the units' effects are the fewer.
        shares = seen / seen.sum(axis=0)
        totals = values.sum(axis=1) - shares @ values.sum(axis=0)
        own = np.linalg.lstsq(np.diag(seen.sum(axis=1)) - shares @ seen.T, totals, 1e-10)[0]
        return np.asarray((shares * (values - own[:, None])).sum(axis=0))

    step = np.where(seen, on - period_effects(on.astype(float)), np.nan)
    step -= _mean(step, 1)[:, None]
    effect = float(np.nansum(step * table) / np.nansum(step**2))
    return effect, table - period_effects(table - effect * on)


def _regressors(after: Booleans, days: Any) -> Floats:
    """Return the step, and dummies for the weekdays unless they would hide the step."""
    if days is None or not np.intersect1d(days[after], days[~after]).size:
        days = np.zeros(len(after))
    return np.column_stack([after, days[:, None] == np.unique(days)]).astype(float)


def _without_weekdays(table: Floats, after: Booleans, days: Any) -> Floats:
    """Subtract each unit's own weekday pattern."""
    regressors, filled = _regressors(after, days), table.copy()
    for part in (after, ~after):
        block = table[:, part]
        filled[:, part] = np.where(np.isnan(block), _mean(block, 1)[:, None], block)
    return table - (regressors[:, 1:] @ np.linalg.lstsq(regressors, filled.T)[0][1:]).T


def _noise(relative: Floats, after: Booleans) -> Floats | None:
    """Return how much each unit moves between periods, leaving out the move at the start."""
    relative = relative - _mean(relative, 1)[:, None]
    steps = np.diff(relative)[:, after[1:] == after[:-1]] ** 2
    counts, sums = (~np.isnan(steps)).sum(axis=1), np.nansum(steps, axis=1)
    if np.median(counts) < _FEWEST_STEPS or not (typical := np.median(sums / counts.clip(1))):
        return None
    # One step of the typical size keeps a flat or short series from counting as free of noise.
    return np.asarray((sums + typical) / (counts + 1))


def _over_time(
    series: Floats, after: Booleans, days: Any, estimate: float | None, extra: float, drift: bool
) -> Inference:
    """Test the step in a series, allowing for weekdays. `extra` is added to the variance."""
    regressors = _regressors(after, days)
    slopes = np.linalg.lstsq(regressors, series)[0]
    step, left = float(slopes[0]), series - regressors @ slopes
    estimate = step if estimate is None else estimate
    variance, freedom = with_drift(left, after) if drift else without_drift(series, regressors)
    if variance <= _NOTHING**2 * np.mean(series**2):
        return Inference(estimate)
    variance += (estimate - step) ** 2 + extra
    return student(estimate, variance, freedom, "random-walk" if drift else "cosines")
