"""A synthetic market that stands in for the paper's, whose data is confidential.

Its constants were fitted to the figures that the paper reports. docs/simulation.md says which.
"""

from statistics import NormalDist

import numpy as np

from lab.demand import PoissonDemand
from lab.market import ACTIVE_CAPACITY, SEARCH_RATE, Market, Preferences
from lab.world import Seed
from tec.algorithms.arrays import Floats

TEMPLATES = 838
WORKERS = 1000
ENOUGH_CANDIDATES = 250
"""Longer lists load more slowly into a service, and fill no more shifts in this market."""

_WORKER_TYPES = 1000
_ACTIVE_SHARE = 414 / 838
_OFFERINGS_PER_SEARCHER = 0.8545
_TASTE_DIMENSIONS = 8


def stand_in_market(
    seed: Seed = 0,
    *,
    templates: int = TEMPLATES,
    workers: int = WORKERS,
    unevenness: float = 0.4,
) -> Market:
    """Draw the market. `unevenness` is the log-normal sigma of the active templates' demand."""
    rng = np.random.default_rng(seed)
    means = _mean_capacities(templates, workers, unevenness)
    # Ids break ties, so they must not follow demand.
    shuffle = rng.permutation(templates)
    probabilities = _probabilities(_popularity(templates)[shuffle], rng)
    return Market(
        template_ids=[f"t{number:0{len(str(templates))}}" for number in range(1, templates + 1)],
        preferences=Preferences.from_matrix(probabilities),
        demand=PoissonDemand(means[shuffle], shape=4),
        workers=workers,
    )


def _mean_capacities(templates: int, workers: int, unevenness: float) -> Floats:
    """Return the templates' mean capacities, lowest first."""
    active = round(templates * _ACTIVE_SHARE)
    quiet = ACTIVE_CAPACITY * _quantiles(templates - active) ** 3.55
    sizes = np.exp(unevenness * _normal_quantiles(active))
    total = _OFFERINGS_PER_SEARCHER * SEARCH_RATE * workers
    spare = max(total - quiet.sum() - ACTIVE_CAPACITY * active, 0)
    return np.concatenate([quiet, ACTIVE_CAPACITY + spare * sizes / sizes.sum()])


def _popularity(templates: int) -> Floats:
    """Deal normal quantiles to the demand ranks so evenly that neither says much of the other."""
    golden_steps = np.arange(templates) * (5**0.5 - 1) / 2 % 1
    return _normal_quantiles(templates)[golden_steps.argsort().argsort()]


def _probabilities(popularity: Floats, rng: np.random.Generator) -> Floats:
    keenness = rng.standard_normal((_WORKER_TYPES, 1))
    tastes = rng.standard_normal((_WORKER_TYPES, _TASTE_DIMENSIONS))
    traits = rng.standard_normal((_TASTE_DIMENSIONS, len(popularity)))
    traits /= np.linalg.norm(traits, axis=0)
    # Not a matrix product, whose last bits can depend on the number of threads.
    fit = np.einsum("id,dk->ik", tastes, traits)
    log_odds = -3 + 0.18 * np.expm1(0.7 * popularity) / 0.7 + 0.5 * keenness + fit
    probabilities: Floats = 1 / (1 + np.exp(-log_odds))
    return probabilities


def _quantiles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _normal_quantiles(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(share) for share in _quantiles(count)])
