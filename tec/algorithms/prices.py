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

# These and the constants below were tuned on simulated markets. See docs/evidence/outcomes.md.
PRICE_POWER = 1.0
DEMAND_DAYS = 150.0
FAVORITE_DAYS = 22.0

MEMORY_COLUMNS = 6
_POSTED, _UNFILLED, _RECENT_POSTED, _RECENT_UNFILLED, _SUBSCRIBERS, _AGE = range(MEMORY_COLUMNS)
_RECENT_DAYS = 5.0
_DAYS_TO_FORGET = 1.5
_USUAL_DRIFT = 0.2
# Favorites are forgotten sooner than workers leave, which spreads exposure more evenly over time.
_SUBSCRIBER_FADING = 1.5

# A new template counts as having posted for so many days, at this share of the market's mean rate.
_PRIOR_DAYS, _PRIOR_RATE = 2.0, 0.3
_LIFETIME_DAYS = 100.0
# A template that posts r slots a day stays silent for a day with a chance of exp(-r / (a + b r)).
_SILENCE = (1.25, 0.75)

# The first two are in days of the mean template's demand. The floors are shares of a mean.
_OPEN_DAYS = 3.0
_UNFILLED_PRIOR_DAYS = 7.0
_DEMAND_FLOOR, _SUBSCRIBER_FLOOR = 0.02, 0.22
_DEMAND_POWER, _UNFILLED_POWER, _SUBSCRIBER_POWER = 0.9, 0.37, 0.87


def update_memory(
    memory: Floats,
    *,
    posted: ArrayLike,
    unfilled: ArrayLike,
    favorited: ArrayLike,
    days: float,
    demand_days: float = DEMAND_DAYS,
    favorite_days: float = FAVORITE_DAYS,
    alive: Floats | float = 1.0,
) -> Floats:
    """Return the `price` policy's fading sums of slots and favorites, after one more round.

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
        favorite_days: A favorite's mean life. The sum of favorites decays by a factor of e in
            two thirds of that time.
        alive: The result of `update_alive` for the previous round.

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
    usual = 1 / demand_days + _drift(memory, _rates(memory) * alive) / _DAYS_TO_FORGET
    recent = 1 / _RECENT_DAYS
    fading = days * np.array(
        [usual, usual, recent, recent, _SUBSCRIBER_FADING / favorite_days, usual]
    )
    # Assume that the counts were spread evenly over the round, so they have partly decayed already.
    kept = -np.expm1(-fading) / fading if fading.all() else 1.0
    # A cancellation takes back slots that have faded since, which could leave less than nothing.
    updated: Floats = np.maximum(memory * np.exp(-fading) + counts * kept, 0)
    return updated


def update_alive(alive: Floats, memory: Floats, *, posted: ArrayLike) -> Floats:
    """Return, for each template, the chance that it has not stopped posting for good.

    A posting makes it 1. Silence lowers it by Bayes' rule, and the sooner the more the template
    usually posts. Time is measured by what the whole market posted, so that neither a night nor a
    weekend nor a broken feed counts as silence.

    Args:
        alive: The result for the previous round, with 1 for a new template.
        memory: The result of `update_memory` for this round.
        posted: The slots that each template posted in the round.
    """
    slots, rates = as_counts("posted", posted, size=len(memory), signed=True), _rates(memory)
    days = slots.clip(0).sum() / ((rates * alive).sum() or 1)
    before = alive * np.exp(-days / _LIFETIME_DAYS)
    silent = before * np.exp(-days * rates / (_SILENCE[0] + _SILENCE[1] * rates))
    return np.where(slots > 0, 1.0, silent / np.maximum(silent + 1 - before, 1e-300))


def compute_weights(
    memory: Floats,
    *,
    power: float = PRICE_POWER,
    alive: Floats | float = 1.0,
    open_capacity: Floats | Integers | float = 0.0,
) -> Floats:
    """Return each template's weight under the `price` policy. See docs/how-to/policies.md.

    A weight rises with the slots that the template has open or is expected to post, and with the
    share of its slots that it has left unfilled. It falls with its subscribers.

    Args:
        memory: The result of `update_memory`.
        power: How strongly the weights differ. With 0, every weight is 1, which is Greedy.
        alive: The result of `update_alive`.
        open_capacity: Each template's free slots in shifts that have not started.
    """
    rates = _rates(memory) * alive
    if not (mean_rate := _mean(rates)):
        return np.ones(len(memory))
    usual, recent = rates / mean_rate, _relative(memory[:, _RECENT_POSTED])
    expected = usual + _drift(memory, rates) * (recent - usual)
    demand = expected + open_capacity / (mean_rate * _OPEN_DAYS) + _DEMAND_FLOOR

    posted, unfilled = memory[:, _POSTED], memory[:, _UNFILLED]
    market_share, prior = (
        (unfilled.sum() + 1) / (posted.sum() + 1),
        _UNFILLED_PRIOR_DAYS * mean_rate,
    )
    left_over = (unfilled / market_share + prior) / (posted + prior)

    subscribers = memory[:, _SUBSCRIBERS] + 1
    crowding = subscribers / _mean(subscribers * usual) + _SUBSCRIBER_FLOOR
    logs = _DEMAND_POWER * np.log(demand) + _UNFILLED_POWER * np.log(left_over)
    weights: Floats = np.exp(power * (logs - _SUBSCRIBER_POWER * np.log(crowding)))
    return weights


def select_price(values: Floats, *, list_size: int = LIST_SIZE) -> Integers:
    """Choose one worker's list under `price`: the positions of the highest `values`, best first.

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


def spread_ties(best: Integers, values: Floats, weights: Floats, *, offset: float) -> Integers:
    """Fill the last places of `best` by lottery, if more candidates tie for them than they hold.

    Without predictions every value is 0, and all workers would otherwise get the same list.

    Args:
        best: The result of `select_price`.
        values: What `select_price` was given.
        weights: Each candidate's weight, to which its chance in each draw is proportional.
        offset: The worker's offset, from `worker_offset`. It seeds the lottery.
    """
    if len(best) == len(values):
        return best
    last = values.item(best.item(-1))
    if np.count_nonzero(values >= last) == len(best):
        return best
    [tied], sure = (values == last).nonzero(), best[values[best] > last]
    tickets = weights[tied] / np.random.default_rng(int(offset * 2**53)).exponential(size=len(tied))
    return np.concatenate([sure, tied[select_price(tickets, list_size=len(best) - len(sure))]])


def _rates(memory: Floats) -> Floats:
    """Return the slots that each template usually posts in a day, over its own age."""
    posted, ages = memory[:, _POSTED], memory[:, _AGE]
    mean = _mean(posted) / max(_mean(ages), 1)
    rates: Floats = (posted + _PRIOR_DAYS * _PRIOR_RATE * mean) / (ages + _PRIOR_DAYS)
    return rates


def _drift(memory: Floats, rates: Floats) -> float:
    """Measure how far demand has shifted: 0 if the rates predict recent postings, 1 if not at all.

    It is 1 minus the regression slope of recent postings on the rates, across templates, less what
    ordinary turnover causes. Long-term sums are accurate only while demand is stable, so a higher
    drift makes them decay faster.
    """
    usual, recent = _relative(rates) - 1, _relative(memory[:, _RECENT_POSTED]) - 1
    if (spread := (usual * usual).sum()) < 1e-9:
        return 0.0
    drift = 1 - float((usual * recent).sum() / spread)
    return min(max((drift - _USUAL_DRIFT) / (1 - _USUAL_DRIFT), 0), 1)


def _mean(values: Floats) -> float:
    return float(values.sum()) / max(len(values), 1)


def _relative(values: Floats) -> Floats:
    return values / (_mean(values) or 1)
