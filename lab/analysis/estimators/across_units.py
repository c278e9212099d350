"""Tests that compare one number for each unit, such as its change, between the arms.

The units are the observations, so these tests allow any dependence over time within a unit.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from lab.analysis.estimators.estimates import LEVEL, Inference, student
from tec.algorithms.arrays import Booleans, Floats, Integers

MOST_ASSIGNMENTS = 5000

_LARGE_ARM = 10
_ENOUGH_ASSIGNMENTS = 200
_TIE = 1e-9


def freedom_across(treated: Booleans, strata: Integers) -> int:
    """Return the degrees of freedom of a comparison of the arms within strata."""
    if not _within(treated.astype(float), strata).any():
        return 0
    return len(treated) - len(np.unique(strata)) - 1


def arm_weights(treated: Booleans, strata: Integers) -> Floats:
    """Return weights whose product with the units' values is the arms' difference within strata.

    They add up to 1 over the treated and -1 over the controls. If no stratum has both arms, the
    strata are ignored.
    """
    if not (arm := _within(treated.astype(float), strata)).any():
        arm = treated - treated.mean()
    return np.asarray(arm / (arm @ arm))


def compare_units(
    values: Floats,
    treated: Booleans,
    strata: Integers,
    *,
    noise: Floats | None = None,
    estimate: float | None = None,
    extra_variance: float = 0,
) -> Inference:
    """Test the difference between the arms' mean values, within strata.

    Randomization is used where an arm is small and there are enough possible assignments.
    Otherwise the test is Student's t, with the larger of two variances: one takes the units as
    equally noisy, and the other does not.

    Args:
        values: A number for each unit.
        treated: Which units were treated.
        strata: The number of each unit's stratum.
        noise: For each unit, a positive number that is proportional to the variance of its value.
        estimate: Another estimate of the difference, on which to center the interval. Its squared
            distance from the difference in means is added to the variance.
        extra_variance: The variance of any other error in the estimate.
    """
    if (freedom := freedom_across(treated, strata)) < 1:
        return Inference(math.nan if estimate is None else estimate)
    noise = np.ones(len(values)) if noise is None else noise
    arm = _within(treated.astype(float), strata)
    contrast = arm_weights(treated, strata)
    difference = float(contrast @ values)
    estimate = difference if estimate is None else estimate
    extra_variance += (estimate - difference) ** 2
    left = _within(values, strata) - difference * arm
    if abs(left).max() <= _TIE * abs(values).max():
        return Inference(estimate)

    smaller = min(treated.sum(), (~treated).sum())
    if smaller >= _LARGE_ARM:
        leverage = 1 / np.bincount(strata)[strata] + arm * contrast
        unequal = contrast**2 @ (left**2 / np.maximum(1 - leverage, _TIE))  # HC2
    else:
        weighted_arm, weighted = (_within(v, strata, 1 / noise) for v in (arm, values))
        slope = (weighted_arm / noise) @ weighted / ((weighted_arm / noise) @ weighted_arm)
        unequal = ((weighted - slope * weighted_arm) ** 2 / noise).sum() / freedom
        unequal *= contrast**2 @ noise
    variance = max(unequal, left @ left / freedom * (contrast @ contrast))
    result = student(estimate, float(variance + extra_variance), freedom, "across-units")
    enough = 1 / LEVEL if smaller == 1 else _ENOUGH_ASSIGNMENTS
    if smaller >= _LARGE_ARM or len(others := _contrasts(treated, strata)) < enough:
        return result

    # Under an effect of `difference - u`, another assignment's statistic is `shift + slope * u`,
    # and the actual one's is `u`. So each assignment is the more extreme on an interval of `u`.
    scales = np.sqrt(others**2 @ noise / (contrast**2 @ noise))
    shift, slope = others @ left / scales, others @ arm / scales
    tilt, bounded = np.sign(shift) * slope, abs(slope) < 1 - _TIE
    below, above = (
        np.sqrt(
            np.divide(shift, 1 + sign * tilt, np.full(len(shift), np.inf), where=bounded) ** 2
            + extra_variance
        )
        for sign in (-1, 1)
    )
    rank = -1 - int(LEVEL * len(others) + _TIE)
    return replace(
        result,
        p_value=float(np.mean((below if estimate > 0 else above) >= abs(estimate) * (1 - _TIE))),
        low=estimate - float(np.partition(below, rank)[rank]),
        high=estimate + float(np.partition(above, rank)[rank]),
        method="randomization",
    )


def randomization_p_value(values: Floats, treated: Booleans, strata: Integers) -> float:
    """Return the share of assignments under which the arms' mean values differ at least as much."""
    if not _within(treated.astype(float), strata).any():
        return math.nan
    values = values - values.mean()
    actual = abs(arm_weights(treated, strata) @ values)
    return float(np.mean(abs(_contrasts(treated, strata) @ values) >= actual * (1 - _TIE)))


def _within(values: Floats, strata: Integers, weights: Floats | None = None) -> Floats:
    """Subtract each stratum's mean."""
    weights = np.ones(len(values)) if weights is None else weights
    sums, sizes = np.bincount(strata, values * weights), np.bincount(strata, weights)
    return values - sums[strata] / sizes[strata]


def _contrasts(treated: Booleans, strata: Integers) -> Floats:
    """Return a row for each assignment, whose product with values is the arms' difference.

    If there are more than `MOST_ASSIGNMENTS`, the rows are the actual assignment and a sample.
    """
    counts = np.bincount(strata, treated).astype(int)
    rows, complete = _assignments(tuple(strata.tolist()), tuple(counts.tolist()))
    return rows if complete else np.vstack([arm_weights(treated, strata), rows])


@lru_cache(maxsize=8)
def _assignments(strata: tuple[int, ...], counts: tuple[int, ...]) -> tuple[Floats, bool]:
    groups = [(np.flatnonzero(np.equal(strata, s)), count) for s, count in enumerate(counts)]
    total = math.prod(math.comb(len(units), count) for units, count in groups)
    if complete := total <= MOST_ASSIGNMENTS:
        rows = np.zeros((total, len(strata)))
        choices = product(*(combinations(units, count) for units, count in groups))
        for row, chosen in zip(rows, choices, strict=True):
            row[[unit for some in chosen for unit in some]] = 1
    else:
        rows, rng = np.zeros((MOST_ASSIGNMENTS - 1, len(strata))), np.random.default_rng(0)
        for units, count in groups:
            rows[:, units[:count]] = 1
            rows[:, units] = rng.permuted(rows[:, units], axis=1)
    for units, count in groups:
        rows[:, units] -= count / max(len(units), 1)
    return rows / (rows[0] @ rows[0]), complete
