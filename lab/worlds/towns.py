"""Playing the map scenario, and ranking its templates as the service does."""

from dataclasses import replace

import numpy as np

from lab.towns import MapMarket, Towns
from lab.worlds.paper import Draws, Seed
from lab.worlds.ranked import RankedWorld
from tec.algorithms import ranking
from tec.algorithms.arrays import Floats, Integers

_FAVORITE_DAYS = 45
_LOOKS_FURTHER = 0.3
"""The chance that a searcher with no suitable favorite tries their last list. So for a search."""
_LOOKED_AT = 5
"""How many templates with a free slot they consider, in either place."""


class MapWorld(RankedWorld):
    """The world of a `MapMarket`. Its `ranking` starts as the one that the market names.

    `none` knows nothing, `distance` knows homes and workplaces, `live` is the service's ranking for
    workers without candidates, and `true` knows every probability.

    Attributes:
        dropped: The workers who dropped a favorite in this hour, and those templates.
    """

    market: Towns

    def __init__(self, market: MapMarket, seed: Seed = 0) -> None:
        super().__init__(market, seed)
        self.ranking = {
            "none": self.no_ranking,
            "distance": self.distance_ranking,
            "live": self.live_ranking,
            "true": self.true_ranking,
        }[market.ranking]
        stays = self.market.stay_days  # Of those present at one time, more are of the long stayers.
        self.types = self._rng.choice(len(stays), market.workers, p=stays / stays.sum())
        self._last_lists = [np.empty(0, int)] * market.workers
        self._counts: Floats = np.zeros((2, self.market.templates))
        """Each template's favorites and exposure, fading as the scorer's counts do."""
        self._inventories: dict[bytes, ranking.Inventory] = {}

    def distance_ranking(self, workers: Integers, templates: Integers) -> Floats:
        """Return the service's values for a market with no tags and no history."""
        nothing = [np.empty(0, int)] * len(workers)
        return self._values(workers, templates, np.ones(len(templates)), nothing)

    def live_ranking(self, workers: Integers, templates: Integers) -> Floats:
        """Return the values that the service gives to workers who have only a profile."""
        columns = np.full(self.market.templates, -1)
        columns[templates] = np.arange(len(templates))
        ranked = self.market.preferences.templates
        held = (columns[ranked[self.types[each]][self.favorites[each]]] for each in workers)
        appeal = ranking.compute_appeal(*self._counts[:, templates])
        return self._values(workers, templates, appeal, [own[own >= 0] for own in held])

    def draw(self, list_size: int) -> Draws:
        """Begin the next hour, and return its draws. Whoever joins sees a list at once."""
        draws = super().draw(list_size)
        if self.scenario.prediction_delay_hours or not len(draws.leavers):
            return draws
        joiners = np.setdiff1d(draws.leavers, draws.viewers)
        viewers = np.append(draws.viewers, joiners)
        dice = np.random.default_rng(self._rng.integers(2**63)).random((list_size, len(joiners)))
        order, dice = np.arange(len(viewers)), np.vstack([draws.dice, dice.T])
        return replace(draws, viewers=viewers, order=order, dice=dice)

    def replace(self, draws: Draws) -> None:
        """Replace the leavers. At midnight, the others drop some of their favorites."""
        super().replace(draws)
        for worker in draws.leavers:
            self._last_lists[worker] = np.empty(0, int)
        workers = places = np.empty(0, int)
        if self.hour % 24 == 0:
            # A die for each worker and one for each place stand in for one for each pair.
            count, width = self.favorites.shape
            dice = self._rng.integers(_FAVORITE_DAYS, size=count + width)
            workers, places = np.divmod(np.flatnonzero(self.favorites), width)
            is_dropped = dice[workers] == dice[count + places]
            workers, places = workers[is_dropped], places[is_dropped]
        self.favorites[workers, places] = False
        self.dropped = workers, self.templates_at(workers, places)
        np.subtract.at(self.subscribers, self.dropped[1], 1)

    def favorite(self, draws: Draws, lists: Integers) -> tuple[Integers, Integers]:
        """Play the favoriting phase, and count what appeal is made of."""
        workers, favorited = super().favorite(draws, lists)
        shown = self.templates_at(draws.viewers[:, None], lists)
        for worker, own in zip(draws.viewers, shown, strict=True):
            self._last_lists[worker] = own[own >= 0]
        self._counts = ranking.fade_counts(self._counts, days=1 / 24)
        for counts, templates in zip(self._counts, (favorited, shown[shown >= 0]), strict=True):
            counts += np.bincount(templates, minlength=len(counts))
        return workers, favorited

    def _take_slots(self, searchers: Integers, free: Integers) -> Integers:
        """After favorites, a searcher may try their last list, and then the nearest shifts."""
        places = super()._take_slots(searchers, free)
        dice = self._rng.random((len(searchers), 2, 1 + _LOOKED_AT))
        looks = (dice[:, :, 0] < _LOOKS_FURTHER) & (places < 0)[:, None]
        for turn, source in zip(*looks.nonzero(), strict=True):
            kind = self.types[worker := searchers[turn]]
            templates = self.market.nearest[kind] if source else self._last_lists[worker]
            templates = templates[free.take(templates) > 0][:_LOOKED_AT]
            own = self._places[kind, templates]
            liked = dice[turn, source, 1 : 1 + len(own)] < self.true_probabilities[kind, own]
            if places[turn] < 0 and liked.any():
                places[turn] = own[liked.argmax()]
                free[templates[liked.argmax()]] -= 1
        return places

    def _draw_whole_day(self, list_size: int) -> Draws:
        """As many workers act as in any living world, but some are likelier to than others."""
        day, market, rng = super()._draw_whole_day(list_size), self.market, self._rng

        def choose(count: int, weights: Floats) -> Integers:
            own = weights[self.types]
            return rng.permutation(rng.choice(len(own), count, replace=False, p=own / own.sum()))

        return replace(
            day,
            leavers=choose(len(day.leavers), 1 / market.stay_days),
            viewers=choose(len(day.viewers), market.activity),
            searchers=choose(len(day.searchers), market.activity),
        )

    def _values(
        self, workers: Integers, templates: Integers, appeal: Floats, favorites: list[Integers]
    ) -> Floats:
        market = self.market
        if (key := templates.tobytes()) not in self._inventories:
            tags = [market.tags[template] for template in templates]
            self._inventories = {key: ranking.take_inventory(market.workplaces[templates], tags)}
        inventory, log_appeal = self._inventories[key], np.log(appeal).astype(np.float32)
        logs = np.array(
            [
                ranking.log_values(
                    log_appeal,
                    ranking.distances_km(inventory, home, own),
                    inventory.tags,
                    ranking.tag_lifts(inventory, own),
                )
                for home, own in zip(market.homes[self.types[workers]], favorites, strict=True)
            ]
        )
        values: Floats = np.exp(logs - logs.max(axis=1, keepdims=True), dtype=np.float64)
        return values
