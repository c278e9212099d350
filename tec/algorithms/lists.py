"""Once a request, for one worker alone: choose the templates of a list."""

from hashlib import blake2b
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tec.algorithms.arrays import Floats, Integers, as_vector, check_list_size
from tec.algorithms.scores import LIST_SIZE


class Selection(NamedTuple):
    """A list, as positions in the worker's ranked candidates."""

    positions: list[int]
    fallbacks: int
    """How many of the last positions the greedy fallback filled."""


def rank_candidates(probabilities: ArrayLike) -> Integers:
    """Return the positions of the candidates, most probable first."""
    return np.argsort(-as_vector("probabilities", probabilities), kind="stable")


def discount_repeats(probabilities: Floats, repeats: Integers, *, discount: float) -> Floats:
    """Take the share `discount` off a probability for each earlier day on which it was shown."""
    discounted: Floats = probabilities * (1.0 - discount) ** repeats
    return discounted


def worker_offset(market: str, round_number: int, worker_id: str) -> float:
    """Return the worker's place in the round's random order, (i-1)/|I| in the paper.

    A hash stands in for the paper's permutation, so that no process needs a roster of workers
    and all of them agree. It is uniform on [0, 1).
    """
    message = f"{round_number}:{len(market)}:{market}{worker_id}".encode()
    return (int.from_bytes(blake2b(message, digest_size=8).digest()) >> 11) / 2**53


def selection_timings(offset: float, *, list_size: int = LIST_SIZE) -> list[float]:
    """Return the timing (z) of each slot: the threshold that a template needs to fill it."""
    check_list_size(list_size)
    if not 0 <= offset < 1:
        raise ValueError(f"offset must be in [0, 1), not {offset}")
    return [(slot + offset) / list_size for slot in range(list_size)]


def select_greedy(probabilities: ArrayLike, *, list_size: int = LIST_SIZE) -> Integers:
    """Return the positions of the most probable candidates (the paper's "Greedy")."""
    check_list_size(list_size)
    return rank_candidates(probabilities)[:list_size]


def select_tec(thresholds: Floats, *, offset: float, list_size: int = LIST_SIZE) -> Selection:
    """Choose one worker's list (the paper's "Recommendation Generation").

    `thresholds` are those of the worker's feasible candidates, most probable first. Each slot
    takes the best candidate left whose threshold reaches the slot's timing. Timings rise, so a
    candidate that one slot passed over cannot fill a later one. Slots that find no candidate are
    filled as Greedy would fill them.
    """
    thresholds = np.asarray(thresholds)
    count = len(thresholds)
    positions: list[int] = []
    start = 0
    for timing in selection_timings(offset, list_size=list_size):
        if start == count:
            break
        if thresholds.item(start) < timing:
            start += int((thresholds[start:] >= timing).argmax())
            if thresholds.item(start) < timing:
                break
        positions.append(start)
        start += 1

    fallbacks = min(list_size, count) - len(positions)
    if fallbacks:
        taken = set(positions)
        positions += islice((p for p in range(count) if p not in taken), fallbacks)
    return Selection(positions, fallbacks)
