"""Choosing the templates of one worker's list. These functions run on each request."""

from hashlib import blake2b
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tec.algorithms.arrays import Floats, Integers, as_vector, check_list_size
from tec.algorithms.scores import LIST_SIZE


class Selection(NamedTuple):
    """One worker's list, as `select_tec` returns it."""

    positions: list[int]
    """The chosen templates in list order, as positions in the worker's ranked candidates."""
    fallbacks: int
    """How many entries at the end of `positions` the greedy fallback chose."""


def rank_candidates(probabilities: ArrayLike) -> Integers:
    """Return the positions of the candidates, most probable first. Ties keep their order.

    Args:
        probabilities: For each candidate, the probability that the worker favorites it.

    Raises:
        ValueError: `probabilities` is not a vector of finite numbers.
    """
    return np.argsort(-as_vector("probabilities", probabilities), kind="stable")


def discount_repeats(probabilities: Floats, repeats: Integers, *, discount: float) -> Floats:
    """Lower the probabilities of templates that the worker has seen. This is not in the paper.

    Args:
        probabilities: For each candidate, the probability that the worker favorites it.
        repeats: For each candidate, the number of earlier days on which the worker was shown it.
        discount: The share of the probability that each such day removes, from 0 to 1.

    Returns:
        `probabilities * (1 - discount) ** repeats`.
    """
    discounted: Floats = probabilities * (1.0 - discount) ** repeats
    return discounted


def worker_offset(market: str, round_number: int, worker_id: str) -> float:
    """Return the worker's offset in the round's random order, (i-1)/|I| in the paper.

    A hash replaces the paper's permutation of all workers. Every process therefore computes the
    same offset, and none needs a list of the workers.

    Args:
        market: The market's name.
        round_number: The round's number. Each round gives the worker a new offset.
        worker_id: The worker's id.

    Returns:
        A number that is uniformly distributed on [0, 1).
    """
    message = f"{round_number}:{len(market)}:{market}{worker_id}".encode()
    return (int.from_bytes(blake2b(message, digest_size=8).digest()) >> 11) / 2**53


def selection_timings(offset: float, *, list_size: int = LIST_SIZE) -> list[float]:
    """Return the timing (z in the paper) of each position in a list, in rising order.

    A position's timing is the lowest threshold that makes a template eligible for the position.

    Args:
        offset: The worker's offset in [0, 1), from `worker_offset`.
        list_size: The number of templates in a list (c in the paper).

    Raises:
        ValueError: `offset` is outside [0, 1), or `list_size` is less than 1.
    """
    check_list_size(list_size)
    if not 0 <= offset < 1:
        raise ValueError(f"offset must be in [0, 1), not {offset}")
    return [(position + offset) / list_size for position in range(list_size)]


def select_greedy(probabilities: ArrayLike, *, list_size: int = LIST_SIZE) -> Integers:
    """Return the positions of the most probable candidates, best first (the paper's "Greedy").

    Args:
        probabilities: For each candidate, the probability that the worker favorites it.
        list_size: The most positions to return.

    Raises:
        ValueError: `probabilities` is not a vector of finite numbers, or `list_size` is below 1.
    """
    check_list_size(list_size)
    return rank_candidates(probabilities)[:list_size]


def select_tec(thresholds: Floats, *, offset: float, list_size: int = LIST_SIZE) -> Selection:
    """Choose one worker's list (the paper's "Recommendation Generation").

    Each position in the list takes the most probable remaining candidate whose threshold is at
    least the position's timing. Timings rise along the list, so a candidate that is ineligible for
    one position is ineligible for all later ones. Positions with no eligible candidate take the
    most probable candidates left, as in Greedy.

    Args:
        thresholds: The thresholds of the candidates that the worker may be shown, ordered from
            the most probable candidate to the least.
        offset: The worker's offset in [0, 1), from `worker_offset`.
        list_size: The number of templates in a list. With fewer candidates, the list is shorter.

    Returns:
        The chosen positions in `thresholds`, and how many of them the greedy fallback chose.

    Raises:
        ValueError: `offset` is outside [0, 1), or `list_size` is less than 1.
    """
    thresholds, timings = (
        np.asarray(thresholds, float),
        selection_timings(offset, list_size=list_size),
    )
    [eligible] = (thresholds >= (timing := timings[0])).nonzero()
    positions: list[int] = []
    for place, threshold in enumerate(thresholds[eligible].data):
        if threshold >= timing:
            positions.append(eligible.item(place))
            if len(positions) == list_size:
                break
            timing = timings[len(positions)]

    count = len(thresholds)
    fallbacks = min(list_size, count) - len(positions)
    if fallbacks:
        taken = set(positions)
        positions += islice((p for p in range(count) if p not in taken), fallbacks)
    return Selection(positions, fallbacks)
