"""Three ways to give every worker a list, from one number per template.

Each `lists_by_` function returns one row per worker. A row holds "places", which are indexes into
the worker's ranked candidates, and is padded with -1. Favorites are never listed.

The thresholds, quotas or weights are one number for each template, or a single number for all. Any
other shape, a negative number or NaN raises `ValueError`.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lab.market import Preferences
from lab.simulation import kernels
from lab.worlds.paper import World
from tec.algorithms import LIST_SIZE, discount_repeats
from tec.algorithms.arrays import Booleans, Floats, Integers, check_list_size


def lists_by_threshold(
    world: World, thresholds: ArrayLike, order: Integers, *, list_size: int = LIST_SIZE
) -> Integers:
    """Build lists by TEC's selection rule.

    A worker's offset is their index in `order`, divided by the number of workers.
    """
    offsets = np.empty(len(order))
    offsets[order] = (np.arange(len(order)) + world.offset) / len(order)
    lists = _empty_lists(world, list_size)
    kernels.by_threshold(
        lists, *_candidates(world), _per_template(world, "thresholds", thresholds), offsets
    )
    return lists


def lists_by_quota(
    world: World, quotas: ArrayLike, order: Integers, *, list_size: int = LIST_SIZE
) -> Integers:
    """Build lists by the paper's "Round-Robin RSD" (random serial dictatorship).

    For each list position, the workers take turns in `order`, and each picks their best candidate
    that is in fewer lists than its quota allows.
    """
    lists = _empty_lists(world, list_size)
    kernels.by_quota(lists, *_candidates(world), _per_template(world, "quotas", quotas), order)
    return lists


def lists_by_weight(world: World, weights: ArrayLike, *, list_size: int = LIST_SIZE) -> Integers:
    """Give each worker the templates with the highest probability times weight."""
    lists, probabilities = _empty_lists(world, list_size), world.market.preferences.probabilities
    kernels.by_weight(
        lists, *_candidates(world), probabilities, _per_template(world, "weights", weights)
    )
    return lists


def with_discount(world: World, discount: float, choose: Callable[[World], Integers]) -> Integers:
    """Build lists with `choose`, after discounting the templates that each worker has seen.

    Args:
        world: The current state, which is not changed.
        discount: The share that a probability loses for each earlier view.
        choose: Builds the lists. It gets a copy of `world` with the candidates ranked by their
            discounted probabilities, or `world` itself if `discount` is 0.

    Returns:
        The lists, as places in the original ranking of `world`.
    """
    if not discount:
        return choose(world)
    templates, probabilities = world.market.preferences
    places, values = np.empty(world.repeats.shape, np.int32), np.empty(world.repeats.shape)
    keeps = discount_repeats(np.ones(256), np.arange(256), discount=discount)
    kernels.rerank(places, values, probabilities, world.types, world.repeats, keeps)

    seen, workers = copy(world), np.arange(len(places))
    width = world.repeats.shape[1]
    ranked = templates.take(places + width * world.types[:, None])
    seen.market = replace(world.market, preferences=Preferences(ranked, values))
    seen.types, seen.favorites = workers, world.favorites.take(places + width * workers[:, None])
    lists = np.asarray(choose(seen))
    return np.where(lists < 0, -1, np.take_along_axis(places, lists, axis=1))


def exposure_of(world: World, lists: Integers) -> Integers:
    """Return the number of lists that each template is in.

    Raises:
        ValueError: `lists` is not one row of integers per worker, or a list has a favorite, a
            duplicate or a place beyond the worker's candidates.
    """
    if lists.ndim != 2 or len(lists) != len(world.types) or lists.dtype.kind != "i":
        raise ValueError("A policy must return a row of integer places for each worker.")
    exposure = np.zeros(world.market.templates, np.int64)
    if (worker := kernels.count_exposure(lists, *_candidates(world), exposure)) >= 0:
        raise ValueError(
            f"The list of worker {worker} has a favorite, a repeat or a place beyond their "
            f"candidates: {lists[worker].tolist()}"
        )
    return exposure


def _empty_lists(world: World, list_size: int) -> Integers:
    check_list_size(list_size)
    return np.full((len(world.types), list_size), -1, np.int32)


def _candidates(world: World) -> tuple[Integers, Integers, Booleans]:
    return world.market.preferences.templates, world.types, world.favorites


def _per_template(world: World, name: str, values: ArrayLike) -> Floats:
    vector = np.array(values, np.float64)
    if vector.ndim == 0:
        vector = np.full(world.market.templates, vector)
    if vector.shape != (world.market.templates,) or not (vector >= 0).all():
        raise ValueError(f"{name} must be one number for each template, and none below 0 or NaN")
    return vector
