"""Compiled loops that build every worker's list at once.

Tests check that each loop gives the same result as a plain Python version.

The loops share their first arguments. Worker i's candidates are `templates[rows[i]]`, most probable
first and padded with -1, and `blocked[i]` marks those that are already favorites. A "place" is an
index into those candidates. The `by_` loops write the chosen places into `lists[i]`, which the
caller must fill with -1 first.
"""

import numpy as np

from tec.algorithms import kernels
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.kernels import compiled


@compiled()
def by_threshold(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    thresholds: Floats,
    offsets: Floats,
) -> None:
    """Fill `lists` as `tec.algorithms.select_tec` would for each worker.

    `thresholds` has a value for each template, and `offsets` a value in [0, 1) for each worker.
    """
    for worker in range(len(rows)):
        ranked = templates[rows[worker]]
        kernels.by_threshold(lists[worker], ranked, blocked[worker], thresholds, offsets[worker])


@compiled()
def by_quota(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    left: Floats,
    order: Integers,
) -> None:
    """Fill `lists` by round-robin random serial dictatorship.

    For each list position, the workers take turns in `order`, and each picks their best candidate
    that still has quota. `left` holds each template's quota, and is reduced in place.
    """
    # Quotas only shrink, so a worker never needs to look again at a candidate that they passed.
    looked = np.zeros(len(rows), np.int64)
    for slot in range(lists.shape[1]):
        for worker in order:
            ranked, favorite, place = templates[rows[worker]], blocked[worker], looked[worker]
            while place < len(ranked) and ranked[place] >= 0:
                place += 1
                if left[ranked[place - 1]] >= 1 and not favorite[place - 1]:
                    left[ranked[place - 1]] -= 1
                    lists[worker, slot] = place - 1
                    break
            looked[worker] = place


@compiled()
def by_weight(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    probabilities: Floats,
    weights: Floats,
) -> None:
    """Fill `lists` with the candidates that have the highest probability times weight.

    If two products are equal, the more probable candidate goes first.
    """
    heaviest = weights.max()
    for worker in range(len(rows)):
        ranked, chances = templates[rows[worker]], probabilities[rows[worker]]
        kernels.by_weight(lists[worker], ranked, blocked[worker], chances, weights, heaviest)


@compiled()
def rerank(
    places: Integers,
    values: Floats,
    probabilities: Floats,
    rows: Integers,
    repeats: Integers,
    keeps: Floats,
) -> None:
    """Sort each worker's candidates by discounted probability. Ties keep their original order.

    Args:
        places: Output: each worker's original places, in the new order.
        values: Output: the discounted probabilities, in the new order.
        probabilities: The probabilities of each worker type, highest first.
        rows: Each worker's type.
        repeats: For each worker and place, the number of earlier views.
        keeps: For each number of earlier views, the factor that the probability is multiplied by.
    """
    width = places.shape[1]
    for worker in range(len(rows)):
        chances, seen = probabilities[rows[worker]], repeats[worker]
        # Sort only the few candidates that were seen, and merge them with the already sorted rest.
        moved = np.flatnonzero(seen)
        lowered = chances[moved] * keeps[seen[moved]]
        order, taken, place = np.argsort(-lowered, kind="mergesort"), 0, 0
        for rank in range(width):
            while place < width and seen[place]:
                place += 1
            if taken < len(moved):
                other, value = moved[order[taken]], lowered[order[taken]]
                if place == width or (value, -other) > (chances[place], -place):
                    places[worker, rank], values[worker, rank] = other, value
                    taken += 1
                    continue
            places[worker, rank], values[worker, rank] = place, chances[place]
            place += 1


@compiled()
def count_exposure(
    lists: Integers, templates: Integers, rows: Integers, blocked: Booleans, exposure: Integers
) -> int:
    """Add to `exposure` the number of lists that each template is in.

    Returns:
        -1 if all lists are valid. Otherwise counting stops at the first worker whose list has a
        favorite, a duplicate or a place beyond their candidates, and that worker is returned.
    """
    last_shown_to = np.full(len(exposure), -1)
    for worker in range(len(rows)):
        ranked = templates[rows[worker]]
        for place in lists[worker]:
            if place < 0:
                continue
            if place >= len(ranked) or ranked[place] < 0 or blocked[worker, place]:
                return worker
            if last_shown_to[ranked[place]] == worker:
                return worker
            last_shown_to[ranked[place]] = worker
            exposure[ranked[place]] += 1
    return -1
