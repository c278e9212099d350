"""The two selection rules as compiled loops, which the service and the simulator share.

Importing this module needs numba. Each loop has a NumPy twin, and tests hold the two equal.

The loops share their first arguments. `ranked` holds one worker's candidates, most probable first,
and may be padded with -1. `left_out` marks those that must not be shown, and `chosen` receives the
list, as places in `ranked`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tec.algorithms.arrays import Booleans, Floats, Integers

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(signature: Any = None) -> Callable[[Function], Function]:
    """Compile a function: at once if it has a signature. Cache it if any folder is writable."""

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(signature, cache=True, error_model="numpy")(function))
        except RuntimeError:
            return cast(Function, numba.njit(signature, error_model="numpy")(function))

    return decorate


@compiled()
def by_threshold(
    chosen: Integers, ranked: Integers, left_out: Booleans, thresholds: Floats, offset: float
) -> tuple[int, int]:
    """Do what `select_tec` does. Return the list's length, and how many the fallback chose."""
    size, filled, timing = len(chosen), 0, offset / len(chosen)
    for place in range(len(ranked)):
        if filled == size or ranked[place] < 0:
            break
        if not left_out[place] and thresholds[ranked[place]] >= timing:
            chosen[filled] = place
            filled += 1
            timing = (filled + offset) / size

    eligible, passed = filled, 0
    for place in range(len(ranked)):
        if filled == size or ranked[place] < 0:
            break
        if passed < eligible and chosen[passed] == place:
            passed += 1
        elif not left_out[place]:
            chosen[filled] = place
            filled += 1
    return filled, filled - eligible


@compiled()
def by_weight(
    chosen: Integers,
    ranked: Integers,
    left_out: Booleans,
    probabilities: Floats,
    weights: Floats,
    heaviest: float,
) -> tuple[int, bool]:
    """Do what `select_price` does. Return the list's length, and whether another ties its last.

    The search stops at a candidate that could not get in even with the `heaviest` weight.
    """
    size, filled = len(chosen), 0
    best, last, runner_up = np.full(size, -1.0), -1.0, -2.0
    for place in range(len(ranked)):
        if ranked[place] < 0 or probabilities[place] * heaviest < last:
            break
        if left_out[place]:
            continue
        value = probabilities[place] * weights[ranked[place]]
        runner_up = max(runner_up, min(value, last))
        if value > last:
            slot = size - 1
            while slot and best[slot - 1] < value:
                best[slot], chosen[slot] = best[slot - 1], chosen[slot - 1]
                slot -= 1
            best[slot], chosen[slot] = value, place
            filled, last = min(filled + 1, size), best[size - 1]
    return filled, last >= 0 and runner_up == last
