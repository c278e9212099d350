"""The paper's model of a market in motion: who is in it, what they favorite, and who gets a shift.

Both the offline simulator and the driver of a live service play their rounds on a `World`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lab.market import NO_TEMPLATE, Market
from tec.algorithms.arrays import Booleans, Floats, Integers

Seed = int | Sequence[int]


@dataclass(frozen=True)
class Draws:
    """All the chance in one round. It is drawn before any policy acts, so all face the same."""

    leavers: Integers
    newcomer_types: Integers
    order: Integers
    """The workers, in the order in which they are given lists."""
    viewers: Integers
    dice: Floats
    """For each viewer and slot, a number below which a probability leads to a favorite."""
    posted: Integers
    searchers: Integers
    """The workers who look for a shift, earliest first."""


@dataclass(frozen=True)
class Matches:
    workers: Integers
    templates: Integers
    probabilities: Floats
    unfilled: Integers
    """For every template."""
    searchers: int


class World:
    """A list, here, is a row of places in the worker's ranked candidates, padded with -1."""

    def __init__(self, market: Market, seed: Seed = 0) -> None:
        self.market = market
        self._rng = np.random.default_rng(seed)
        types, width = market.preferences.templates.shape
        self.types: Integers = self._rng.integers(types, size=market.workers)
        self.favorites: Booleans = np.zeros((market.workers, width), np.bool_)
        """For each worker and place in their ranked candidates."""
        self.repeats: Integers = np.zeros((market.workers, width), np.uint8)
        """Likewise, the rounds in which they have looked at it."""
        self.subscribers: Integers = np.zeros(market.templates, np.int64)
        """How many workers have each template as a favorite."""

    def reseed(self, seed: Seed) -> None:
        """Take all further draws from a new stream."""
        self._rng = np.random.default_rng(seed)

    def draw(self, list_size: int) -> Draws:
        market, rng = self.market, self._rng
        # Rounding at random keeps the rate right in a market of a few workers.
        leaving = int(market.replace_rate * market.workers + rng.random())
        viewers = np.flatnonzero(rng.random(market.workers) < market.view_rate)
        searching = rng.binomial(market.workers, market.search_rate)
        return Draws(
            leavers=rng.choice(market.workers, leaving, replace=False),
            newcomer_types=rng.integers(len(market.preferences.templates), size=leaving),
            order=rng.permutation(market.workers),
            viewers=viewers,
            # From a stream of their own, so that the list size changes no other draw.
            dice=np.random.default_rng(rng.integers(2**63)).random((list_size, len(viewers))).T,
            posted=market.demand.draw(rng),
            searchers=rng.choice(market.workers, searching, replace=False),
        )

    def templates_at(self, workers: Integers, places: Integers) -> Integers:
        """Return the templates at these places of these workers' candidates."""
        templates = self.market.preferences.templates[self.types[workers], places]
        return np.where(places < 0, NO_TEMPLATE, templates)

    def replace(self, draws: Draws) -> None:
        """The replacement phase: leavers give way to newcomers, who have no favorites."""
        dropped = self.market.preferences.templates[self.types[draws.leavers]]
        np.subtract.at(self.subscribers, dropped[self.favorites[draws.leavers]], 1)
        self.types[draws.leavers] = draws.newcomer_types
        self.favorites[draws.leavers] = False
        self.repeats[draws.leavers] = 0

    def favorite(self, draws: Draws, lists: Integers) -> tuple[Integers, Integers]:
        """The favoriting phase, given the viewers' lists. Return the new (workers, templates)."""
        is_shown, viewers = lists >= 0, draws.viewers[:, None]
        workers, places = np.broadcast_to(viewers, lists.shape)[is_shown], lists[is_shown]
        repeats = self.repeats[workers, places]
        self.repeats[workers, places] = np.minimum(repeats, 254) + 1
        chances = self.market.preferences.probabilities[self.types[workers], places]
        won = draws.dice[:, : lists.shape[1]][is_shown] < chances - self.market.fatigue * repeats
        workers, places = workers[won], places[won]
        self.favorites[workers, places] = True
        templates = self.templates_at(workers, places)
        np.add.at(self.subscribers, templates, 1)
        return workers, templates

    def match(self, draws: Draws) -> Matches:
        """The matching phase: in turn, each searcher takes their best favorite that has a slot."""
        ranked, probabilities = self.market.preferences
        left = draws.posted.copy()
        places = self.first_come(draws.searchers, ranked, self.types, self.favorites, left)
        workers, places = draws.searchers[places >= 0], places[places >= 0]
        pairs = self.types[workers], places
        return Matches(workers, ranked[pairs], probabilities[pairs], left, len(draws.searchers))

    @staticmethod
    def first_come(
        searchers: Integers, ranked: Integers, types: Integers, favorites: Booleans, left: Integers
    ) -> Integers:
        """Return the place that each searcher takes, or -1, and use up the slots that are `left`.

        It is written as plain loops, so that the simulator can compile it.
        """
        places = np.full(len(searchers), -1)
        for turn, worker in enumerate(searchers):
            templates = ranked[types[worker]]
            for place, is_favorite in enumerate(favorites[worker]):
                if is_favorite and left[templates[place]] > 0:
                    left[templates[place]] -= 1
                    places[turn] = place
                    break
        return places
