"""Compiled loops that build every worker's list at once. Tests hold each equal to its plain twin.

Worker i's candidates are `templates[rows[i]]`, best first and padded with -1, and `blocked[i]`
marks their favorites. Each loop writes places in that row into `lists[i]`, which starts as -1.
"""

import numpy as np
from numba import njit

from tec.algorithms.arrays import Booleans, Floats, Integers


@njit(cache=True)
def by_threshold(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    thresholds: Floats,
    offsets: Floats,
) -> None:
    """`tec.algorithms.select_tec`, for every worker."""
    size = lists.shape[1]
    for worker in range(len(rows)):
        ranked, chosen, favorite = templates[rows[worker]], lists[worker], blocked[worker]
        slot, timing = 0, offsets[worker] / size
        for place in range(len(ranked)):
            if ranked[place] < 0:
                break
            if thresholds[ranked[place]] >= timing and not favorite[place]:
                chosen[slot] = place
                slot += 1
                if slot == size:
                    break
                timing = (slot + offsets[worker]) / size

        eligible, passed = slot, 0
        for place in range(len(ranked)):
            if slot == size or ranked[place] < 0:
                break
            if passed < eligible and chosen[passed] == place:
                passed += 1
            elif not favorite[place]:
                chosen[slot] = place
                slot += 1


@njit(cache=True)
def by_quota(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    left: Floats,
    order: Integers,
) -> None:
    """Round-robin random serial dictatorship. `left` holds the quotas, and is used up."""
    # A quota never comes back, so no worker needs to look at a candidate twice.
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


@njit(cache=True)
def by_weight(
    lists: Integers,
    templates: Integers,
    rows: Integers,
    blocked: Booleans,
    probabilities: Floats,
    weights: Floats,
) -> None:
    """Rank by probability times weight. Of equal products, the more probable goes first."""
    size, heaviest = lists.shape[1], weights.max()
    best = np.empty(size)
    for worker in range(len(rows)):
        ranked, chances = templates[rows[worker]], probabilities[rows[worker]]
        chosen, favorite = lists[worker], blocked[worker]
        best[:] = last = -1.0
        for place in range(len(ranked)):
            if ranked[place] < 0 or chances[place] * heaviest <= last:
                break
            value = chances[place] * weights[ranked[place]]
            if value > last and not favorite[place]:
                slot = size - 1
                while slot and best[slot - 1] < value:
                    best[slot], chosen[slot] = best[slot - 1], chosen[slot - 1]
                    slot -= 1
                best[slot], chosen[slot] = value, place
                last = best[size - 1]


@njit(cache=True)
def rerank(
    places: Integers,
    values: Floats,
    probabilities: Floats,
    rows: Integers,
    repeats: Integers,
    keeps: Floats,
) -> None:
    """Order each worker's candidates by probability times `keeps[repeats]`, keeping ties as is."""
    width = places.shape[1]
    for worker in range(len(rows)):
        chances, seen = probabilities[rows[worker]], repeats[worker]
        # Few have been seen and the rest are in order already, so the two are merged.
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


@njit(cache=True)
def count_exposure(
    lists: Integers, templates: Integers, rows: Integers, blocked: Booleans, exposure: Integers
) -> int:
    """Add the lists to `exposure`. Return the first worker whose list is not allowed, or -1."""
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
