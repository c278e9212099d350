"""The paper's model of a round: which workers leave, what they favorite, and who gets a shift.

Both the offline simulator and the driver of a live service play their rounds on a `World`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lab.market import NO_TEMPLATE, Market
from tec.algorithms.arrays import Booleans, Floats, Integers

Seed = int | Sequence[int]


@dataclass(frozen=True)
class Draws:
    """All the random draws of one round.

    They are made before the policy acts, so policies that share a seed face the same draws.
    """

    leavers: Integers
    """The workers who leave. Each is replaced by a newcomer of a type in `newcomer_types`."""
    newcomer_types: Integers
    order: Integers
    """The workers, in the order in which they are given lists."""
    viewers: Integers
    """The workers who look at their list."""
    dice: Floats
    """A uniform random number for each viewer and list position.

    The viewer favorites the template there if the number is below their probability of doing so.
    """
    posted: Integers
    """The slots that each template posts."""
    searchers: Integers
    """The workers who look for a shift, earliest first."""


@dataclass(frozen=True)
class Matches:
    """The result of a matching phase. The first three arrays have one entry for each match."""

    workers: Integers
    templates: Integers
    probabilities: Floats
    unfilled: Integers
    """The slots left over, for every template in the market."""
    searchers: int
    """The number of workers who looked for a shift."""


class Audience(NamedTuple):
    """The workers who are given lists in a round, as a world, and the viewers' rows in it."""

    world: "World"
    viewers: Integers


class World:
    """The changing state of a simulated market: each worker's type, favorites and past views.

    Workers and templates are identified by index. A "place" is an index into one worker's
    candidates, which are ranked most probable first. A worker's list is a row of places, padded
    with -1.
    """

    rounds_a_day = 1
    offset = 0.0
    """Added to each worker's turn in the round's order, from 0 to 1. It keeps few turns fair."""
    offered: Integers | None = None
    """In an audience whose candidates were ranked anew: for each of their places, the true one."""

    def __init__(self, market: Market, seed: Seed = 0) -> None:
        self.market = market
        self.true_probabilities = market.preferences.probabilities
        """What workers act on. Policies see the market's preferences, which may be noisier."""
        self.lineages: Integers = np.arange(market.templates)
        """For each template, the one under whose id its results are reported."""
        self._rng = np.random.default_rng(seed)
        types, width = market.preferences.templates.shape
        self.types: Integers = self._rng.integers(types, size=market.workers)
        self.favorites: Booleans = np.zeros((market.workers, width), np.bool_)
        """For each worker and place, whether that candidate is a favorite."""
        self.repeats: Integers = np.zeros((market.workers, width), np.uint8)
        """For each worker and place, the number of rounds in which they saw it, up to 255."""
        self.subscribers: Integers = np.zeros(market.templates, np.int64)
        """How many workers have each template as a favorite."""

    def reseed(self, seed: Seed) -> None:
        """Restart the random generator from `seed`, and keep the rest of the state."""
        self._rng = np.random.default_rng(seed)

    def change_to(self, market: Market) -> None:
        """Carry on in a market of the same size. Workers keep the favorites that it still has."""
        old, new = (each.preferences.templates for each in (self.market, market))
        if not np.array_equal(old, new):
            self.favorites, self.repeats = (
                _moved(each, old[self.types], new[self.types], market.templates)
                for each in (self.favorites, self.repeats)
            )
            kept = new[self.types][self.favorites]
            self.subscribers = np.bincount(kept, minlength=market.templates)
        self.market, self.true_probabilities = market, market.preferences.probabilities

    def draw(self, list_size: int) -> Draws:
        """Make the random draws for one round, with lists of up to `list_size` templates."""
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
            # The dice have their own generator, so that the list size affects no other draw.
            dice=np.random.default_rng(rng.integers(2**63)).random((list_size, len(viewers))).T,
            posted=market.demand.draw(rng),
            searchers=rng.choice(market.workers, searching, replace=False),
        )

    def templates_at(self, workers: Integers, places: Integers) -> Integers:
        """Return the template at each worker's place, or `NO_TEMPLATE` where the place is -1."""
        templates = self.market.preferences.templates[self.types[workers], places]
        return np.where(places < 0, NO_TEMPLATE, templates)

    def true_places(self, lists: Integers) -> Integers:
        """Return an audience's lists as places in the world that the audience came from."""
        if self.offered is None:
            return lists
        return np.where(lists < 0, -1, np.take_along_axis(self.offered, lists, axis=1))

    def replace(self, draws: Draws) -> None:
        """Play the replacement phase: replace each leaver with a newcomer who has no favorites."""
        dropped = self.market.preferences.templates[self.types[draws.leavers]]
        np.subtract.at(self.subscribers, dropped[self.favorites[draws.leavers]], 1)
        self.types[draws.leavers] = draws.newcomer_types
        self.favorites[draws.leavers] = False
        self.repeats[draws.leavers] = 0

    def favorite(self, draws: Draws, lists: Integers) -> tuple[Integers, Integers]:
        """Play the favoriting phase: each viewer may favorite the templates in their list.

        Args:
            draws: The round's draws.
            lists: One list for each worker in `draws.viewers`, in the same order.

        Returns:
            The new favorites, as an array of workers and an array of their templates.
        """
        is_shown, viewers = lists >= 0, draws.viewers[:, None]
        workers, places = np.broadcast_to(viewers, lists.shape)[is_shown], lists[is_shown]
        repeats = self.repeats[workers, places]
        self.repeats[workers, places] = np.minimum(repeats, 254) + 1
        chances = self.true_probabilities[self.types[workers], places]
        won = draws.dice[:, : lists.shape[1]][is_shown] < chances - self.market.fatigue * repeats
        workers, places = workers[won], places[won]
        self.favorites[workers, places] = True
        templates = self.templates_at(workers, places)
        np.add.at(self.subscribers, templates, 1)
        return workers, templates

    def match(self, draws: Draws) -> Matches:
        """Play the matching phase: searchers in turn take their best favorite with a free slot."""
        ranked, left = self.market.preferences.templates, draws.posted.copy()
        places = self.first_come(draws.searchers, ranked, self.types, self.favorites, left)
        return self.matches_at(draws, places, left)

    def matches_at(self, draws: Draws, places: Integers, unfilled: Integers) -> Matches:
        """Describe the result of `first_come` for the round's searchers."""
        workers = draws.searchers[places >= 0]
        pairs = self.types[workers], places[places >= 0]
        templates, probabilities = self.market.preferences.templates, self.true_probabilities
        return Matches(workers, templates[pairs], probabilities[pairs], unfilled, len(places))

    def audience(self, draws: Draws) -> Audience:
        """Return who is given a list. In the paper, every worker is, whether they look or not."""
        return Audience(self, draws.viewers)

    def posting(self) -> Booleans:
        """Mark the templates that may still post. In the paper, all may."""
        return np.ones(self.market.templates, np.bool_)

    def due(self, posted: Integers) -> Integers:
        """Return the slots of the day's shifts. In the paper, they are those `posted` that day."""
        return posted

    @staticmethod
    def first_come(
        searchers: Integers, ranked: Integers, types: Integers, favorites: Booleans, left: Integers
    ) -> Integers:
        """Give out slots first come, first served. Plain loops let the simulator compile this.

        Args:
            searchers: The workers who look for a shift, earliest first.
            ranked: The candidates of each worker type, most probable first.
            types: Each worker's type.
            favorites: For each worker and place, whether that candidate is a favorite.
            left: Each template's free slots. Reduced in place as slots are taken.

        Returns:
            For each searcher, the place of the template that they take, or -1 if they get none.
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


def _moved(values: np.ndarray, old: Integers, new: Integers, templates: int) -> np.ndarray:
    """Move each worker's values from their places among `old` candidates to those among `new`."""
    by_template = np.zeros((len(values), templates + 1), values.dtype)  # The last is NO_TEMPLATE.
    np.put_along_axis(by_template, old, values, axis=1)
    return np.take_along_axis(by_template, new, axis=1)
