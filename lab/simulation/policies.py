"""The simulator's policies: the base class, the paper's quotas, and those that can be served."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, make_dataclass

import numpy as np

from lab.living import LivingMarket
from lab.market import Market
from lab.simulation.lists import lists_by_quota, lists_by_threshold, lists_by_weight
from lab.worlds.paper import World
from tec import algorithms
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.policies import POLICIES as SERVED_POLICIES
from tec.policies import GreedyPolicy, PricePolicy, ServedPolicy, TecPolicy
from tec.policies.base import Columns, Feasible
from tec.policies.price import WeightPolicy
from tec.policies.thresholds import ThresholdPolicy


@dataclass(frozen=True)
class Outcome:
    """What a platform can observe of one round. Each array has one count for each template."""

    exposure: Integers
    favorited: Integers
    posted: Integers
    unfilled: Integers


@dataclass(frozen=True)
class HourlyOutcome(Outcome):
    """What a platform can observe of one round of the living scenario, which is an hour."""

    open_capacity: Integers
    listed: Booleans
    """Which templates are on the platform. The others have left, or are yet to come."""


@dataclass(kw_only=True)
class Policy(ABC):
    """The base class of simulated policies. A subclass must define `recommend`.

    Each path (one independent run) uses its own copy of the policy, so a policy may keep state.
    """

    list_size: int = algorithms.LIST_SIZE
    repeat_discount: float = 0.0
    """The share that a probability loses for each earlier view, before `recommend` sees it."""

    def start(self, market: Market) -> None:  # noqa: B027
        """Set up any state. The simulator calls this once, before the first round."""

    @abstractmethod
    def recommend(self, world: World, order: Integers) -> Integers:
        """Return every worker's list for this round.

        Args:
            world: The current state of the simulated market.
            order: The workers' indexes, in the round's random order.

        Returns:
            One row for each worker, with indexes into that worker's ranked candidates, padded with
                -1. The `lists_by_` functions build such an array.
        """

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Update any state from the round's outcome. The simulator calls this after each round."""


@dataclass(kw_only=True)
class StaticQuota(Policy):
    """The paper's static quota (SQ): no template is in more than `quota` lists in a round."""

    quota: int = 25

    def recommend(self, world: World, order: Integers) -> Integers:
        """Let the workers pick in turn, with the same quota for every template."""
        return lists_by_quota(world, self.quota, order, list_size=self.list_size)


@dataclass(kw_only=True)
class AdaptiveQuota(Policy):
    """The paper's adaptive quota (AQ): quotas follow last round's posted and unfilled slots."""

    average_quota: float = 40
    posted_weight: float = algorithms.POSTED_WEIGHT
    unfilled_weight: float = algorithms.UNFILLED_WEIGHT

    def start(self, market: Market) -> None:
        """Start every score at 0, which gives every template the average quota."""
        self.scores = np.zeros(market.templates)

    def recommend(self, world: World, order: Integers) -> Integers:
        """Let the workers pick in turn, with quotas in proportion to the scores."""
        quotas = np.full(len(self.scores), float(self.average_quota))
        if total := self.scores.sum():
            quotas = quotas * len(quotas) * self.scores / total
        return lists_by_quota(world, np.floor(quotas), order, list_size=self.list_size)

    def learn(self, outcome: Outcome) -> None:
        """Set each score to the weighted sum of the round's posted and unfilled slots."""
        self.scores[:] = self.posted_weight * outcome.posted
        self.scores += self.unfilled_weight * outcome.unfilled


class Served(Policy, ServedPolicy):
    """Runs one of the service's policies in the simulator. Table columns become attributes."""

    def start(self, market: Market) -> None:
        """Give every template the values that a new template has in the service."""
        vars(self).update(columns := self.new_columns(market.templates))
        self._columns = tuple(columns)
        self._listed: Booleans = np.zeros(market.templates, np.bool_)

    def recommend(self, world: World, order: Integers) -> Integers:
        """Return every worker's list, of the market's `list_size`."""
        return self.lists_of(world, order, self.list_size)

    def lists_of(self, world: World, order: Integers, size: int) -> Integers:
        """Return the lists that `limit=size` gives, by a compiled loop if the rule has one."""
        values = vars(self).get(self.selects_by)
        if values is None:
            values = self.new_columns(world.market.templates)[self.selects_by]
        if type(self).select is ThresholdPolicy.select:
            return lists_by_threshold(world, values, order, list_size=size)
        if type(self).select is WeightPolicy.select:
            return lists_by_weight(world, values, list_size=size)
        return self._select_each(world, values, order, size)

    def learn(self, outcome: Outcome) -> None:
        """Close a round, as the scorer would. It knows only the templates that are listed."""
        listed, days = np.ones(len(outcome.posted), np.bool_), 1.0
        counts = {"open_capacity": np.zeros(len(listed), np.int64)} | vars(outcome)
        if isinstance(outcome, HourlyOutcome):
            listed, days = outcome.listed, 1 / 24
        if (departed := self._listed & ~listed).any():
            staying = np.flatnonzero(self._listed & listed)
            gone = self._rows(np.flatnonzero(departed))
            self._store(staying, self.after_departures(self._rows(staying), gone))
        self._listed, rows = listed, np.flatnonzero(listed)
        own = {name: np.take(column, rows) for name, column in counts.items()}
        self._store(rows, self.update(self._rows(rows) | own, days=days))

    def _rows(self, rows: Integers) -> Columns:
        return {name: vars(self)[name].take(rows, axis=0) for name in self._columns}

    def _store(self, rows: Integers, columns: Columns) -> None:
        for name, column in columns.items():
            vars(self)[name][rows] = column

    def _select_each(self, world: World, values: Floats, order: Integers, size: int) -> Integers:
        lists = np.full((len(order), size), -1)
        for turn, worker in enumerate(order):
            templates, chances = (rows[world.types[worker]] for rows in world.market.preferences)
            places = np.flatnonzero((templates >= 0) & ~world.favorites[worker])
            own, offset = values[templates[places]], (turn + world.offset) / len(order)
            chosen = self.select(Feasible(own, chances[places].copy, offset, size))
            lists[worker, : len(chosen.positions)] = places[chosen.positions]
        return lists


@dataclass(kw_only=True)
class Greedy(Served, GreedyPolicy):
    """Lists each worker's most probable templates."""


@dataclass(kw_only=True)
class QuietGreedy(Greedy):
    """Greedy in a market with `quiet_days`: templates that have not posted lately come last."""

    quiet_days: float = 7

    def new_columns(self, size: int) -> Columns:
        """Also keep the days since each template last posted."""
        return super().new_columns(size) | {"silent_days": np.zeros(size)}

    def update(self, columns: Columns, *, days: float) -> Columns:
        """Leave a quiet template to the fallback, as the service does."""
        silent_days = np.where(columns["posted"] > 0, 0, columns["silent_days"] + days)
        is_quiet = (silent_days > self.quiet_days - days / 2) & (columns["open_capacity"] == 0)
        return {"silent_days": silent_days, "thresholds": 1.0 - is_quiet}


@dataclass(kw_only=True)
class Tec(Served, TecPolicy):
    """Thresholded Eligibility Control."""


@dataclass(kw_only=True)
class Price(Served, PricePolicy):
    """Ranks by probability times a weight: the value to the template of one more subscriber."""


POLICIES: dict[str, Callable[..., Policy]] = {
    "greedy": Greedy,
    "sq": StaticQuota,
    "aq": AdaptiveQuota,
    "tec": Tec,
    "price": Price,
    "quiet": QuietGreedy,
}
"""The simulator's own policies, and every policy that the service can serve."""
for _name, _served in SERVED_POLICIES.items():
    POLICIES.setdefault(_name, make_dataclass(_served.__name__, [], bases=(Served, _served)))

PAPER_ORDER = ("greedy", "sq", "aq", "tec")
"""The paper's policies, from its worst to its best."""
BASELINES = ("greedy", "quiet", "open")
"""What any platform can do with a sort and a filter."""


def paper_policies() -> dict[str, Policy]:
    """Return new instances of the paper's four policies, by name, with their default settings."""
    return {name: POLICIES[name]() for name in PAPER_ORDER}


def default_policies(market: Market) -> dict[str, Policy]:
    """Return the paper's four policies, or for a living market, the baselines, TEC and `price`."""
    if not isinstance(market, LivingMarket):
        return paper_policies()
    return {name: POLICIES[name]() for name in (*BASELINES, "tec", "price")}
