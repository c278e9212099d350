"""Ranks a market's templates at request time, for a worker who has no candidates there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tec.algorithms import ranking
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.ranking import Singles
from tec.schemas.lists import RankParts
from tec.schemas.places import Point
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates

SHORTLIST = 2000
"""A larger market ranks only this many templates: the best by distance and appeal alone."""


class Taste(NamedTuple):
    """What a worker's place and favorites say in one market. Either part may be unknown."""

    ranking: "MarketRanking"
    km: Singles | None
    lifts: Floats | None

    @property
    def is_known(self) -> bool:
        """Whether it sets the worker apart from any other."""
        return self.km is not None or self.lifts is not None


class MarketRanking:
    """A market's templates, in order of id, with all that ranking needs and no worker changes.

    Args:
        market: The market's name.
        catalog: The catalog.
        templates: The market's active templates, as catalog indexes in order of id.
        appeal: For each of them, its appeal or its mean prediction.
        is_predicted: Whether `appeal` holds mean predictions.
        travel_km: The market's setting.
    """

    def __init__(
        self,
        market: str,
        catalog: Catalog,
        templates: Integers,
        appeal: Floats,
        *,
        is_predicted: bool,
        travel_km: float,
    ) -> None:
        self._market, self._templates, self._travel_km = market, templates, travel_km
        own = templates.tolist()
        self._inventory = ranking.take_inventory(
            catalog.locations(templates),
            [catalog.attributes.get(n, {}).get("tags", ()) for n in own],
        )
        self._columns = np.full(len(catalog) + 1, -1)
        self._columns[templates] = np.arange(len(templates))
        # A template that is no sampled worker's candidate has a mean of 0, but may be next door.
        lowest = appeal[appeal > 0].min(initial=1)
        self._appeal = np.maximum(appeal, lowest)
        self._log_appeal = np.log(self._appeal).astype(np.float32)
        values = appeal if is_predicted else appeal / appeal.max(initial=lowest)
        self.for_anyone = Candidates.ranked(market, 0, templates, values)
        """The ranking for a worker of whom nothing is known."""

    def taste_of(self, point: Point | None, favorites: Integers) -> Taste:
        """Return what the worker's place and favorites say."""
        columns = self._columns.take(favorites, mode="clip")
        columns = columns[columns >= 0]
        km = ranking.distances_km(self._inventory, point, columns)
        lifts = ranking.tag_lifts(self._inventory, columns)
        return Taste(self, km, lifts)

    def for_worker(
        self, taste: Taste, kept_out: Callable[[Integers], Booleans | None]
    ) -> Candidates:
        """Rank the templates. `kept_out` marks those that must not take a place on a shortlist."""
        if not taste.is_known:
            return self.for_anyone
        templates, appeal, tags, km = (
            self._templates,
            self._log_appeal,
            self._inventory.tags,
            taste.km,
        )
        if len(templates) > SHORTLIST:
            rough = ranking.log_values(appeal, km, tags, None, travel_km=self._travel_km)
            if (marks := kept_out(templates)) is not None:
                rough[marks] = -np.inf
            best = np.sort(rough.argpartition(-SHORTLIST)[-SHORTLIST:])
            templates, appeal, tags = templates[best], appeal[best], tags[:, best]
            km = None if km is None else km[best]
        logs = ranking.log_values(appeal, km, tags, taste.lifts, travel_km=self._travel_km)
        order, values = ranking.rank_values(logs)
        return Candidates(self._market, 0, templates.take(order), probabilities.encode(values))

    def parts(self, taste: Taste, template: int) -> RankParts:
        """Return the factors of one of the market's templates."""
        column, names = self._columns[template], self._inventory.names
        parts = RankParts(appeal=self._appeal[column])
        if taste.km is not None:
            parts.km = float(taste.km[column])
            parts.nearness = np.exp(-parts.km / self._travel_km)
        if taste.lifts is not None:
            own = (tag for tag in self._inventory.tags[:, column] if tag < len(names))
            parts.tags = {str(names[tag]): float(taste.lifts[tag]) for tag in own}
        return parts
