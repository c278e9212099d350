"""Simulated markets that are small enough to work out by hand."""

import numpy as np

from lab.demand import EmpiricalDemand
from lab.market import Market, Preferences
from lab.worlds.paper import Draws, World


def small_world(probabilities, *, posted=None, kind=World, **rates):
    """Worker i has row i of `probabilities`, and templates post the same in every round."""
    matrix = np.array(probabilities, float)
    workers, templates = matrix.shape
    demand = EmpiricalDemand(np.array([posted or [0] * templates]))
    ids = [f"t{number}" for number in range(templates)]
    world = kind(Market(ids, Preferences.from_matrix(matrix), demand, workers, **rates))
    world.types = np.arange(workers)
    return world


def draws(**given):
    empty = dict.fromkeys(Draws.__dataclass_fields__, np.empty(0, int))
    return Draws(**empty | {name: np.array(value) for name, value in given.items()})


def add_favorites(world, pairs):
    for worker, template in pairs:
        place = world.market.preferences.templates[worker].tolist().index(template)
        world.favorite(draws(viewers=[worker], dice=[[-1]]), np.array([[place]]))


def shown(world, lists):
    """Return each worker's list as templates."""
    templates = world.templates_at(np.arange(len(lists))[:, None], lists)
    return [[template for template in row if template >= 0] for row in templates.tolist()]
