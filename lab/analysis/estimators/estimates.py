"""The result of a test: an estimate, its p-value and its 95% interval."""

import math
from dataclasses import dataclass
from typing import Literal

from scipy.special import stdtr, stdtrit

LEVEL = 0.05

Method = Literal["cosines", "across-units", "randomization", "rows", "jackknife", "blocks", "none"]


@dataclass(frozen=True)
class Verdict:
    """An estimate and its test. The interval excludes 0 exactly when `p_value` is at most 0.05.

    If the data allow no test, `method` is "none" and all numbers but the estimate are NaN.
    """

    estimate: float
    std_error: float = math.nan
    p_value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    method: Method = "none"
    freedom: float = math.nan
    """The degrees of freedom of `std_error`."""


def student(estimate: float, variance: float, freedom: float, method: Method) -> Verdict:
    """Test an estimate with Student's t. A variance of 0 allows no test."""
    if not (variance > 0 and freedom > 0):
        return Verdict(estimate)
    spread = math.sqrt(variance)
    margin = float(stdtrit(freedom, 1 - LEVEL / 2)) * spread
    p_value = float(2 * stdtr(freedom, -abs(estimate) / spread))
    return Verdict(estimate, spread, p_value, estimate - margin, estimate + margin, method, freedom)
