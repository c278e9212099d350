"""A synthetic market that stands in for the paper's market, whose data is confidential.

The constants here were fitted to the paper's figures. See docs/evidence/outcomes.md.
"""

from statistics import NormalDist

import numpy as np

from lab.demand import PoissonDemand
from lab.market import ACTIVE_CAPACITY, SEARCH_RATE, Market, Preferences, numbered_ids
from lab.worlds.paper import Seed
from tec.algorithms.arrays import Floats

TEMPLATES = 838
WORKERS = 1000
ENOUGH_CANDIDATES = 250
"""More candidates per worker take longer to load into a service, and fill no more shifts here."""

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
    """Generate the synthetic market.

    Args:
        seed: The seed for the workers' preferences and the order of the templates.
        templates: The number of templates.
        workers: The number of workers. Total demand grows in proportion.
        unevenness: How much demand differs between active templates, as a log-normal sigma.
    """
    rng = np.random.default_rng(seed)
    means = _mean_capacities(templates, workers, unevenness)
    # Ties are broken by template id, so the order of the ids must not be related to demand.
    shuffle = rng.permutation(templates)
    probabilities = _probabilities(_popularity(templates)[shuffle], rng)
    return Market(
        template_ids=numbered_ids(templates),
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
    """Return a popularity for each template, in the order of `_mean_capacities`.

    The values are normal quantiles, spread over the templates in golden-ratio steps so that
    popularity is nearly uncorrelated with demand.
    """
    golden_steps = np.arange(templates) * (5**0.5 - 1) / 2 % 1
    return _normal_quantiles(templates)[golden_steps.argsort().argsort()]


def _probabilities(popularity: Floats, rng: np.random.Generator) -> Floats:
    keenness = rng.standard_normal((_WORKER_TYPES, 1))
    tastes = rng.standard_normal((_WORKER_TYPES, _TASTE_DIMENSIONS))
    traits = rng.standard_normal((_TASTE_DIMENSIONS, len(popularity)))
    traits /= np.linalg.norm(traits, axis=0)
    # einsum, because the rounding of a matrix product can depend on the number of threads.
    fit = np.einsum("id,dk->ik", tastes, traits)
    log_odds = -3 + 0.18 * np.expm1(0.7 * popularity) / 0.7 + 0.5 * keenness + fit
    probabilities: Floats = 1 / (1 + np.exp(-log_odds))
    return probabilities


def _quantiles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _normal_quantiles(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(share) for share in _quantiles(count)])
