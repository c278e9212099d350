"""A band around the effect on a CDF that holds at all thresholds at once."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, stdtr, stdtrit

from lab.analysis.estimators.designs import Cells
from lab.analysis.estimators.estimates import LEVEL, Verdict
from lab.analysis.estimators.inference import level_test
from tec.algorithms.arrays import Floats


def threshold_errors(
    below: Iterable[Floats], sizes: Floats, design: Cells
) -> tuple[Floats, Verdict]:
    """Return the standard error of the effect at each threshold, and one threshold's test.

    Each comes from `level_test` on the log odds of the shares, linearized around the shares of the
    arms before and after the start.

    Args:
        below: For each threshold, the number of rows at or below it, by unit and period.
        sizes: The number of rows, by unit and period.
        design: The arms, periods and strata. Its `values` are not used.
    """
    groups = 2 * design.treated[:, None] + design.after
    totals = np.bincount(groups.ravel(), sizes.ravel())
    errors, example = [], Verdict(math.nan)
    for counts in below:
        shares = np.bincount(groups.ravel(), counts.ravel()).clip(0.5, totals - 0.5) / totals
        odds, cell_shares = logit(shares), counts / np.where(sizes > 0, sizes, np.nan)
        effect = float(odds @ [1, -1, -1, 1])
        found = level_test(
            odds[groups] + (cell_shares - shares[groups]) / (shares * (1 - shares))[groups],
            design.treated,
            design.after,
            weekdays=design.weekdays,
            strata=design.strata,
            estimate=effect,
        )
        error = found.std_error
        if found.method == "randomization":
            error = max(error, (found.high - found.low) / 2 / stdtrit(found.freedom, 1 - LEVEL / 2))
        # The slope between the observed and the counterfactual share turns log odds into shares.
        step = effect if abs(effect) > 1e-6 else 1e-6
        errors.append(error * (shares[3] - expit(odds[3] - step)) / step)
        example = example if found.method == "none" else found
    return np.array(errors), example


def critical_value(cdf: Floats, freedom: float) -> float:
    """Return how many standard errors a joint 95% band spans on each side.

    This bounds the chance that a t statistic starts outside the band or crosses it between two
    thresholds (the Hunter-Worsley bound). Neighboring thresholds are taken to correlate as those of
    a sample with the CDF `cdf` do. Shocks that move the whole distribution make the band safer.
    """
    if not freedom > 0:
        return math.nan
    angles = np.arccos(np.exp(-abs(np.diff(logit(cdf.clip(1e-9, 1 - 1e-9)))) / 2))

    def excess(value: float) -> float:
        one = 2 * stdtr(freedom, -value)
        crossings = angles / np.pi * (1 + value**2 / freedom) ** ((1 - freedom) / 2)
        return float(one + np.minimum(crossings, one).sum() - LEVEL)

    return float(brentq(excess, 1, 1e4))
