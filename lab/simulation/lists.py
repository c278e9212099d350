"""Three ways to give every worker a list, from one number per template.

Each returns a row for each worker: places in their ranked candidates, padded with -1.
"""

import numpy as np
from numpy.typing import ArrayLike

from lab.simulation import kernels
from lab.world import World
from tec.algorithms import LIST_SIZE
from tec.algorithms.arrays import Booleans, Floats, Integers, check_list_size


def lists_by_threshold(
    world: World, thresholds: ArrayLike, order: Integers, *, list_size: int = LIST_SIZE
) -> Integers:
    """TEC's selection. A worker's offset is their place in `order`."""
    offsets = np.empty(len(order))
    offsets[order] = np.arange(len(order)) / len(order)
    lists = _empty_lists(world, list_size)
    kernels.by_threshold(
        lists, *_candidates(world), _per_template(world, "thresholds", thresholds), offsets
    )
    return lists


def lists_by_quota(
    world: World, quotas: ArrayLike, order: Integers, *, list_size: int = LIST_SIZE
) -> Integers:
    """The paper's "Round-Robin RSD": slot by slot, workers pick in `order` while quotas last."""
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


def exposure_of(world: World, lists: Integers) -> Integers:
    """Count the lists that hold each template. Raise if they break the rules of a list."""
    if lists.ndim != 2 or len(lists) != world.market.workers or lists.dtype.kind != "i":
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
    return np.full((world.market.workers, list_size), -1, np.int32)


def _candidates(world: World) -> tuple[Integers, Integers, Booleans]:
    return world.market.preferences.templates, world.types, world.favorites


def _per_template(world: World, name: str, values: ArrayLike) -> Floats:
    vector = np.array(values, np.float64)
    if vector.ndim == 0:
        vector = np.full(world.market.templates, vector)
    if vector.shape != (world.market.templates,) or not (vector >= 0).all():
        raise ValueError(f"{name} must be one number for each template, and none below 0 or NaN")
    return vector
