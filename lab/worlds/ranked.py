"""A living world whose lists come from the platform's own ranking, and not from true tastes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lab.living import LivingMarket
from lab.market import Preferences
from lab.worlds.living import LivingWorld
from lab.worlds.paper import Audience, Draws, Seed
from tec.algorithms.arrays import Floats, Integers

Ranking = Callable[[Integers, Integers], Floats]
"""Gives a row of values for each of these workers, and a column for each of these templates.

NaN marks a template that is not a candidate.
"""


class RankedWorld(LivingWorld):
    """A `LivingWorld` in which policies see `ranking`. Its market must have every pair's taste.

    Workers still favorite and book by their true tastes. A subclass can record a history in
    `favorite` and `match`, whose places are always those of the true ranking.

    Attributes:
        ranking: Called in each hour, with the viewers and the listed templates. It may be replaced
            between two days, as by a model that is fitted again.
    """

    def __init__(self, market: LivingMarket, seed: Seed = 0) -> None:
        super().__init__(market, seed)
        self.ranking: Ranking = self.no_ranking
        # Its own generator, so that the ranking affects none of the market's draws.
        [self._shuffler] = self._rng.spawn(1)
        self._places = self.market.preferences.templates.argsort(axis=1).astype(np.int32)
        """For each worker type and template, the template's place in the true ranking."""

    def no_ranking(self, workers: Integers, templates: Integers) -> Floats:
        """Return one value for every pair, with ties broken anew for each list."""
        return 1 - 1e-9 * self._shuffler.random((len(workers), len(templates)))

    def true_ranking(self, workers: Integers, templates: Integers) -> Floats:
        """Return the probabilities that the workers act on."""
        types = self.types[workers, None]
        chances: Floats = self.true_probabilities[types, self._places[types, templates]]
        return chances

    def audience(self, draws: Draws) -> Audience:
        """Return this hour's viewers, each with the listed templates in the order of `ranking`."""
        seen, rows = super().audience(draws)
        if len(rows) and len(listed := np.flatnonzero(self.listed)):
            order, values = Preferences.from_matrix(self.ranking(draws.viewers, listed))
            templates = np.where(order < 0, order, listed[order]).astype(np.int32)
            seen.offered = self._places[seen.types[:, None], templates]
            seen.favorites = np.take_along_axis(seen.favorites, seen.offered, axis=1)
            seen.repeats = np.take_along_axis(seen.repeats, seen.offered, axis=1)
            seen.market = replace(self.market, preferences=Preferences(templates, values))
            seen.types = rows
        return Audience(seen, rows)
