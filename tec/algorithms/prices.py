"""The `price` policy, which is this project's own and is not in the paper.

A subscriber is a worker who has favorited a template. One more subscriber is worth most to a
template that posts often, is left with unfilled slots, and has few subscribers so far. A template's
weight estimates that worth, and a list ranks candidates by probability times weight. Past counts
decay per day rather than per round, so the length of a round does not matter.
"""

import numpy as np
from numpy.typing import ArrayLike

from tec.algorithms.arrays import Floats, Integers, as_counts, check_list_size
from tec.algorithms.scores import LIST_SIZE

# These and the constants below were tuned on simulated markets. See docs/policies.md.
PRICE_POWER = 1.0
DEMAND_DAYS = 150.0
FAVORITE_DAYS = 22.0

MEMORY_COLUMNS = 6
_USUAL, _RECENT, _SUBSCRIBERS, _AGE = slice(0, 2), slice(2, 4), 4, 5
_RECENT_DAYS = 5.0
_DAYS_TO_FORGET = 1.5
# The floors are shares of the market's mean. They keep every template's weight positive and finite.
_DEMAND_FLOORS = (0.02, 0.1)
_SUBSCRIBER_FLOOR = 0.15


def update_memory(
    memory: Floats,
    *,
    posted: ArrayLike,
    unfilled: ArrayLike,
    favorited: ArrayLike,
    days: float,
    demand_days: float = DEMAND_DAYS,
    favorite_days: float = FAVORITE_DAYS,
) -> Floats:
    """Return the policy's memory after one more round.

    Each template's row holds six exponentially decaying sums:

    - posted slots and unfilled slots over the long term (the "usual" demand);
    - posted slots and unfilled slots over the last few days (the "recent" demand);
    - new favorites, which estimate subscribers, because workers who leave are not observed;
    - the days for which the template has existed.

    Args:
        memory: The result for the previous round, of shape (templates, `MEMORY_COLUMNS`). A new
            template's row is all zeros.
        posted: The slots that each template posted in the round.
        unfilled: The slots that each template left unfilled in the round.
        favorited: The new favorites that each template got in the round.
        days: The length of the round, in days.
        demand_days: The days in which usual demand decays by a factor of e. It decays faster
            while recent postings depart from the usual ones.
        favorite_days: The days in which the sum of favorites decays by a factor of e.

    Raises:
        ValueError: `days` is negative, or `posted`, `unfilled` or `favorited` does not hold one
            finite number for each template. Only `favorited` may not be negative.
    """
    if not days >= 0:
        raise ValueError(f"days must not be negative, but is {days}")
    size = len(memory)
    demand = [
        as_counts("posted", posted, size=size, signed=True),
        as_counts("unfilled", unfilled, size=size, signed=True),
    ]
    favorites = as_counts("favorited", favorited, size=size)
    counts = np.column_stack([*demand, *demand, favorites, np.full(size, days)])
    usual, recent = 1 / demand_days + _drift(*_demand(memory)) / _DAYS_TO_FORGET, 1 / _RECENT_DAYS
    fading = days * np.array([usual, usual, recent, recent, 1 / favorite_days, usual])
    # Assume that the counts were spread evenly over the round, so they have partly decayed already.
    kept = -np.expm1(-fading) / fading if fading.all() else 1.0
    # A cancellation takes back slots that have faded since, which could leave less than nothing.
    updated: Floats = np.maximum(memory * np.exp(-fading) + counts * kept, 0)
    return updated


def compute_weights(memory: Floats, *, power: float = PRICE_POWER) -> Floats:
    """Return each template's weight: `(sqrt(posted * unfilled) / subscribers) ** power`.

    Each of the three quantities is divided by its market mean, and has a small floor added.

    Args:
        memory: The result of `update_memory`.
        power: How strongly the weights differ. With 0, every weight is 1, which is Greedy.
    """
    usual, recent = _demand(memory)
    demand = usual + _drift(usual, recent) * (recent - usual) + _DEMAND_FLOORS
    subscribers = _relative(memory[:, _SUBSCRIBERS] + 1) + _SUBSCRIBER_FLOOR
    weights: Floats = (np.sqrt(demand.prod(axis=1)) / subscribers) ** power
    return weights


def select_price(values: Floats, *, list_size: int = LIST_SIZE) -> Integers:
    """Return the positions of the highest `values`, highest first.

    Args:
        values: Each candidate's probability times its weight. Ties go to the earlier position, so
            order the candidates from the most probable to the least.
        list_size: The most positions to return.

    Raises:
        ValueError: `list_size` is less than 1.
    """
    check_list_size(list_size)
    values = np.asarray(values)
    if len(values) <= list_size:
        return (-values).argsort(kind="stable")
    [contenders] = (values >= np.partition(values, -list_size)[-list_size]).nonzero()
    best: Integers = contenders[(-values[contenders]).argsort(kind="stable")[:list_size]]
    return best


def _demand(memory: Floats) -> tuple[Floats, Floats]:
    """Return the usual and the recent demand, relative to the market's means.

    A newer template's usual sums are scaled up as if it were as old as the oldest template. Its age
    counts as at least a few days, so that one early posting is not mistaken for steady demand.
    """
    usual, ages = memory[:, _USUAL], memory[:, _AGE]
    if oldest := ages.max(initial=0):
        usual = usual * (oldest / ages.clip(min(oldest, _RECENT_DAYS)))[:, None]
    return _relative(usual), _relative(memory[:, _RECENT])


def _drift(usual: Floats, recent: Floats) -> float:
    """Measure how far demand has shifted: 0 if usual postings predict recent ones, 1 if not at all.

    The result is 1 minus the regression slope of recent postings on usual postings, across
    templates, clipped to [0, 1]. Long-term sums are accurate only while demand is stable, so a
    higher drift makes them decay faster.
    """
    usual, recent = usual[:, 0] - 1, recent[:, 0] - 1
    if (spread := (usual * usual).sum()) < 1e-9:
        return 0.0
    return float(np.clip(1 - (usual * recent).sum() / spread, 0, 1))


def _relative(columns: Floats) -> Floats:
    means = columns.sum(axis=0) / max(len(columns), 1)
    return columns / np.where(means > 0, means, 1)
