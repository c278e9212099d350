"""The `price` policy, which is this project's and not the paper's.

One more subscriber is worth most to a template that posts often, is left with unfilled slots,
and has few subscribers so far. Its weight says so, and a list ranks by probability times weight.
All memories fade by the day, so the length of a round does not matter.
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
# As shares of the market's mean. They keep a quiet template's weight above 0, and finite.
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
    """Take in a round that lasted `days`. Start from zeros, with a row for each template.

    A row holds fading sums: of posted and unfilled slots over `demand_days`, of the same over the
    last few days, of new favorites, which stand for subscribers since leavers go unseen, and of
    the days that the template has been there.
    """
    if not days >= 0:
        raise ValueError(f"days must not be negative, but is {days}")
    size = len(memory)
    demand = [as_counts("posted", posted, size=size), as_counts("unfilled", unfilled, size=size)]
    favorites = as_counts("favorited", favorited, size=size)
    counts = np.column_stack([*demand, *demand, favorites, np.full(size, days)])
    usual, recent = 1 / demand_days + _drift(*_demand(memory)) / _DAYS_TO_FORGET, 1 / _RECENT_DAYS
    fading = days * np.array([usual, usual, recent, recent, 1 / favorite_days, usual])
    # The counts are taken as spread evenly over the round, so they have faded a little already.
    kept = -np.expm1(-fading) / fading if fading.all() else 1.0
    updated: Floats = memory * np.exp(-fading) + counts * kept
    return updated


def compute_weights(memory: Floats, *, power: float = PRICE_POWER) -> Floats:
    """Return sqrt(posted * unfilled) / subscribers, each relative to the market's mean."""
    usual, recent = _demand(memory)
    demand = usual + _drift(usual, recent) * (recent - usual) + _DEMAND_FLOORS
    subscribers = _relative(memory[:, _SUBSCRIBERS] + 1) + _SUBSCRIBER_FLOOR
    weights: Floats = (np.sqrt(demand.prod(axis=1)) / subscribers) ** power
    return weights


def select_price(values: Floats, *, list_size: int = LIST_SIZE) -> Integers:
    """Return the positions of the highest `values`, which are probabilities times weights.

    Of equal values the earlier goes first, so pass the most probable first.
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

    A newer template's usual sums are scaled up to the oldest one's age. It counts as a few days
    old at least, so that one early posting is not taken for a habit.
    """
    usual, ages = memory[:, _USUAL], memory[:, _AGE]
    if oldest := ages.max(initial=0):
        usual = usual * (oldest / ages.clip(min(oldest, _RECENT_DAYS)))[:, None]
    return _relative(usual), _relative(memory[:, _RECENT])


def _drift(usual: Floats, recent: Floats) -> float:
    """Return 0 while the usual postings foretell the recent ones, and 1 once they do not at all.

    It is 1 less the slope of the recent on the usual, across templates. A long memory is precise
    only while demand stays put, so the more it drifts, the sooner the usual is forgotten.
    """
    usual, recent = usual[:, 0] - 1, recent[:, 0] - 1
    if (spread := (usual * usual).sum()) < 1e-9:
        return 0.0
    return float(np.clip(1 - (usual * recent).sum() / spread, 0, 1))


def _relative(columns: Floats) -> Floats:
    means = columns.sum(axis=0) / max(len(columns), 1)
    return columns / np.where(means > 0, means, 1)
