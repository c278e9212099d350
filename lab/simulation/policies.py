"""The simulator's policies: the base class, the paper's four, and `price`. A round is a day."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, make_dataclass

import numpy as np

from lab.market import Market
from lab.simulation.lists import lists_by_quota, lists_by_threshold, lists_by_weight
from lab.world import World
from tec import algorithms
from tec.algorithms.arrays import Floats, Integers
from tec.policies import POLICIES as SERVED_POLICIES
from tec.policies import GreedyPolicy, PricePolicy, ServedPolicy, TecPolicy
from tec.policies.base import Feasible
from tec.policies.price import WeightPolicy
from tec.policies.thresholds import ThresholdPolicy


@dataclass(frozen=True)
class Outcome:
    """What a platform can observe of one round. Each array has one count for each template."""

    exposure: Integers
    favorited: Integers
    posted: Integers
    unfilled: Integers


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
        vars(self).update(self.new_columns(market.templates))

    def recommend(self, world: World, order: Integers) -> Integers:
        """Return every worker's list, using a compiled loop if the selection rule has one."""
        values = vars(self).get(self.selects_by)
        if values is None:
            values = self.new_columns(world.market.templates)[self.selects_by]
        if type(self).select is ThresholdPolicy.select:
            return lists_by_threshold(world, values, order, list_size=self.list_size)
        if type(self).select is WeightPolicy.select:
            return lists_by_weight(world, values, list_size=self.list_size)
        return self._select_each(world, values, order)

    def learn(self, outcome: Outcome) -> None:
        """Close a round of one day, as the scorer would."""
        vars(self).update(self.update(vars(self) | vars(outcome), days=1))

    def _select_each(self, world: World, values: Floats, order: Integers) -> Integers:
        lists = np.full((len(order), self.list_size), -1)
        for turn, worker in enumerate(order):
            templates, chances = (rows[world.types[worker]] for rows in world.market.preferences)
            places = np.flatnonzero((templates >= 0) & ~world.favorites[worker])
            own, offset = values[templates[places]], turn / len(order)
            chosen = self.select(Feasible(own, chances[places].copy, offset, self.list_size))
            lists[worker, : len(chosen.positions)] = places[chosen.positions]
        return lists


@dataclass(kw_only=True)
class Greedy(Served, GreedyPolicy):
    """Lists each worker's most probable templates."""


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
}
"""The simulator's own policies, and every policy that the service can serve."""
for _name, _served in SERVED_POLICIES.items():
    POLICIES.setdefault(_name, make_dataclass(_served.__name__, [], bases=(Served, _served)))

PAPER_ORDER = ("greedy", "sq", "aq", "tec")
"""The paper's policies, from its worst to its best."""


def paper_policies() -> dict[str, Policy]:
    """Return new instances of the paper's four policies, by name, with their default settings."""
    return {name: POLICIES[name]() for name in PAPER_ORDER}
