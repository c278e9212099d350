"""What a policy is, the paper's four, and `price`. A round is a day."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lab.market import Market
from lab.simulation.lists import lists_by_quota, lists_by_threshold, lists_by_weight
from lab.world import World
from tec import algorithms
from tec.algorithms import prices
from tec.algorithms.arrays import Integers


@dataclass(frozen=True)
class Outcome:
    """What a platform sees of one round. Each array has a count for every template."""

    exposure: Integers
    favorited: Integers
    posted: Integers
    unfilled: Integers


@dataclass(kw_only=True)
class Policy(ABC):
    """Each path plays its own copy, so a policy may keep whatever state it likes."""

    list_size: int = algorithms.LIST_SIZE
    repeat_discount: float = 0.0
    """If set, `recommend` sees probabilities that are lower by this share for each earlier view."""

    def start(self, market: Market) -> None:  # noqa: B027
        """Called once, before the first round."""

    @abstractmethod
    def recommend(self, world: World, order: Integers) -> Integers:
        """Return every worker's list. `order` is the round's random order of workers."""

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Called at the end of each round."""


@dataclass(kw_only=True)
class Greedy(Policy):
    """The most probable templates."""

    def recommend(self, world: World, order: Integers) -> Integers:
        return lists_by_weight(world, 1, list_size=self.list_size)


@dataclass(kw_only=True)
class StaticQuota(Policy):
    """SQ: no template is in more than `quota` lists of a round."""

    quota: int = 25

    def recommend(self, world: World, order: Integers) -> Integers:
        return lists_by_quota(world, self.quota, order, list_size=self.list_size)


@dataclass(kw_only=True)
class AdaptiveQuota(Policy):
    """AQ: quotas follow the capacity that was posted, and left unfilled, in the last round."""

    average_quota: float = 40
    posted_weight: float = algorithms.POSTED_WEIGHT
    unfilled_weight: float = algorithms.UNFILLED_WEIGHT

    def start(self, market: Market) -> None:
        self.scores = np.zeros(market.templates)

    def recommend(self, world: World, order: Integers) -> Integers:
        quotas = np.full(len(self.scores), float(self.average_quota))
        if total := self.scores.sum():
            quotas = quotas * len(quotas) * self.scores / total
        return lists_by_quota(world, np.floor(quotas), order, list_size=self.list_size)

    def learn(self, outcome: Outcome) -> None:
        self.scores[:] = self.posted_weight * outcome.posted
        self.scores += self.unfilled_weight * outcome.unfilled


@dataclass(kw_only=True)
class Tec(Policy):
    """Thresholded Eligibility Control, on the functions that the scorer calls."""

    initial_score: float = algorithms.INITIAL_SCORE
    posted_weight: float = algorithms.POSTED_WEIGHT
    unfilled_weight: float = algorithms.UNFILLED_WEIGHT
    half_life_days: float | None = None

    def start(self, market: Market) -> None:
        self.scores = np.full(market.templates, float(self.initial_score))
        self.thresholds = np.zeros(market.templates)  # As served: Greedy until a round closes.

    def recommend(self, world: World, order: Integers) -> Integers:
        return lists_by_threshold(world, self.thresholds, order, list_size=self.list_size)

    def learn(self, outcome: Outcome) -> None:
        if self.half_life_days:
            self.scores = algorithms.fade_scores(
                self.scores,
                days=1,
                half_life_days=self.half_life_days,
                initial_score=self.initial_score,
            )
        self.scores = algorithms.update_scores(
            self.scores,
            exposure=outcome.exposure,
            posted=outcome.posted,
            unfilled=outcome.unfilled,
            posted_weight=self.posted_weight,
            unfilled_weight=self.unfilled_weight,
        )
        self.thresholds = algorithms.compute_thresholds(self.scores, list_size=self.list_size)


@dataclass(kw_only=True)
class Price(Policy):
    """Probability times a subscriber's worth, on the functions that the scorer calls."""

    price_power: float = prices.PRICE_POWER
    demand_days: float = prices.DEMAND_DAYS
    favorite_days: float = prices.FAVORITE_DAYS

    def start(self, market: Market) -> None:
        self.memory = np.zeros((market.templates, prices.MEMORY_COLUMNS))
        self.weights = np.ones(market.templates)

    def recommend(self, world: World, order: Integers) -> Integers:
        return lists_by_weight(world, self.weights, list_size=self.list_size)

    def learn(self, outcome: Outcome) -> None:
        self.memory = prices.update_memory(
            self.memory,
            posted=outcome.posted,
            unfilled=outcome.unfilled,
            favorited=outcome.favorited,
            days=1,
            demand_days=self.demand_days,
            favorite_days=self.favorite_days,
        )
        self.weights = prices.compute_weights(self.memory, power=self.price_power)


POLICIES: dict[str, Callable[..., Policy]] = {
    "greedy": Greedy,
    "sq": StaticQuota,
    "aq": AdaptiveQuota,
    "tec": Tec,
    "price": Price,
}
PAPER_ORDER = ("greedy", "sq", "aq", "tec")
"""The paper's policies, from its worst to its best."""


def paper_policies() -> dict[str, Policy]:
    return {name: POLICIES[name]() for name in PAPER_ORDER}
