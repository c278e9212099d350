"""The result of a test: an estimate, its p-value, its 95% interval, and the test's limits."""

import math
from dataclasses import dataclass
from typing import Literal

from scipy.special import stdtr, stdtrit

LEVEL = 0.05
FEW_CLUSTERS = 10

_NAMES = {"driscoll-kraay": "Driscoll-Kraay", "newey-west": "Newey-West"}

Method = Literal[
    "random-walk", "cosines", "across-units", "randomization", "rows", "jackknife", "blocks", "none"
]


@dataclass(frozen=True)
class Inference:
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


def student(estimate: float, variance: float, freedom: float, method: Method) -> Inference:
    """Test an estimate with Student's t. A variance of 0 allows no test."""
    if not (variance > 0 and freedom > 0):
        return Inference(estimate)
    spread = math.sqrt(variance)
    margin = float(stdtrit(freedom, 1 - LEVEL / 2)) * spread
    p_value = float(2 * stdtr(freedom, -abs(estimate) / spread))
    low, high = estimate - margin, estimate + margin
    return Inference(estimate, spread, p_value, low, high, method, freedom)


class FewClustersWarning(UserWarning):
    """Errors were clustered by unit, although an arm has too few units for that."""


def caveat(method: str, treated: int, controls: int, unit: str = "unit") -> str:
    """Return a sentence on the limits of `method` with arms of these sizes. `unit` is a noun."""
    total, smaller = treated + controls, min(treated, controls or treated)
    if method == "none":
        return (
            f"Nothing can be concluded, because the data have too few {unit}s and periods, or "
            "too little variation, to tell an effect from noise."
        )
    if method in _NAMES:
        return (
            f"{_NAMES[method]} errors are too small with few periods or lasting shocks, so they "
            "find effects that are not there far more often than one time in twenty."
        )
    if method == "rows":
        return (
            "The error takes the rows as independent, so it misses anything else that changed "
            f"for a whole {unit} at once."
        )
    if method == "blocks":
        return (
            f"The term rests on too few {unit}s to compare them, so its error allows for "
            f"passing noise but not for a drift or any other lasting change in one {unit}."
        )
    if method == "jackknife":
        return (
            f"The error comes from leaving out each of {total} {unit}s in turn, so it allows for "
            f"lasting shocks within a {unit}, but not for shocks that some {unit}s share."
        )
    if method == "random-walk":
        return (
            f"With only {total} {unit}s, the test allows for their drifting apart gradually, but "
            "cannot tell the treatment from another sudden, lasting change in one of them. It "
            "often misses an effect that builds up over weeks, which looks like a drift."
        )
    if method == "cosines":
        return (
            f"With only {total} {unit}s, the test allows for passing noise but cannot tell the "
            "treatment from a drift or any other lasting change in one of them."
        )
    if method == "clustered" and smaller < FEW_CLUSTERS:
        return (
            f"Do not trust this p-value: with only {smaller} of {total} {unit}s in one arm, "
            "clustered errors are too small, and with one they find an effect in most tables "
            "that have none."
        )
    if not controls:
        return f"The errors are clustered on {total} {unit}s, which they take as independent."
    if method != "randomization" and smaller < 3:
        return (
            f"The test allows for {unit}s that drift apart, but with only {smaller} of {total} "
            f"in one arm it is approximate, and assumes that the arms' {unit}s drift alike."
        )
    return (
        f"The test compares {treated} treated with {controls} control {unit}s and allows for "
        f"{unit}s that drift apart, provided that the treated were chosen at random and no shock "
        "hit one arm as a whole."
    )
