"""Ranks a market's templates at request time, for a worker who has no candidates there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tec.algorithms import ranking
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.ranking import Singles
from tec.schemas.lists import RankParts
from tec.schemas.places import Point
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.favorites import unpack_favorites
from tec.store.encodings.workers import Candidates

SHORTLIST = 2000
"""A larger market ranks only this many templates: the best by distance and appeal alone."""


_NOWHERE = np.empty(0)
_LOWEST = np.finfo(np.float32).min

Filters = Callable[[Integers], tuple[bytes, Booleans | None]]
"""Takes templates, and returns what `apply_filters` does for them."""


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
        self._market, self._catalog, self._travel_km = market, catalog, travel_km
        self._templates, self._all = templates.astype(np.uint32), np.arange(len(templates))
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

    def for_worker(
        self, point: Point | None, favorites: bytes, filters: Filters, kernel: Any
    ) -> Candidates | None:
        """Rank the templates, or return None if neither a place nor favorites say anything."""
        if point is None and not favorites:
            return None
        if kernel:
            return self._compiled(point, favorites, filters, kernel)
        km, lifts = self._taste(point, favorites)
        if km is None and lifts is None:
            return None
        tags, travel_km = self._inventory.tags, self._travel_km
        rough = ranking.log_values(self._log_appeal, km, tags, None, travel_km=travel_km)
        best = self._shortlist(rough, filters)
        own = slice(None) if best is self._all else best
        order, values = ranking.rank_values(
            ranking.log_values(rough[own], None, tags[:, own], lifts)
        )
        return Candidates(
            self._market, 0, self._templates[own].take(order), probabilities.encode(values)
        )

    def parts(self, point: Point | None, favorites: bytes, template: int) -> RankParts:
        """Return the factors of one of the market's templates, for a worker."""
        column, names = self._columns[template], self._inventory.names
        parts, (km, lifts) = RankParts(appeal=self._appeal[column]), self._taste(point, favorites)
        if km is not None:
            parts.km = float(km[column])
            parts.nearness = math.exp(-parts.km / self._travel_km)
        if lifts is not None:
            own = (tag for tag in self._inventory.tags[:, column] if tag < len(names))
            parts.tags = {str(names[tag]): float(lifts[tag]) for tag in own}
        return parts

    def _taste(self, point: Point | None, favorites: bytes) -> tuple[Singles | None, Floats | None]:
        columns = self._columns.take(unpack_favorites(favorites, self._catalog), mode="clip")
        columns = columns[columns >= 0]
        km = ranking.distances_km(self._inventory, point, columns)
        return km, ranking.tag_lifts(self._inventory, columns)

    def _shortlist(self, rough: Singles, filters: Filters) -> Integers:
        """Return the columns that go on to be ranked: the best of those that may be shown."""
        if len(rough) <= SHORTLIST:
            return self._all
        members, marks = filters(self._templates)
        scores = np.append(rough, np.float32(0))  # The last takes what is not in the market.
        scores[self._columns.take(np.frombuffer(members, np.intp), mode="clip")] = -np.inf
        scores = scores[:-1]
        if marks is not None:
            scores[marks] = -np.inf
        # A sample gives a bound that about twice the shortlist reaches, and so spares a full sort.
        step = len(scores) // SHORTLIST
        sample = np.sort(scores[::step])
        [best] = (
            scores >= max(sample[-min(2 * SHORTLIST // step + 1, len(sample))], _LOWEST)
        ).nonzero()
        if len(best) < SHORTLIST:
            [best] = (scores >= _LOWEST).nonzero()
        if len(best) > SHORTLIST:
            own = scores.take(best)
            cut = np.partition(own, -SHORTLIST)[-SHORTLIST]
            is_in = own > cut
            is_in[(own == cut).nonzero()[0][: SHORTLIST - np.count_nonzero(is_in)]] = True
            best = best[is_in]
        return best

    def _compiled(
        self, point: Point | None, favorites: bytes, filters: Filters, kernel: Any
    ) -> Candidates | None:
        """Do the rest of what `for_worker` does, with the kernel."""
        positions, tags, shares, _ = self._inventory
        place = np.array(point[:], float) if point else _NOWHERE
        rough, kept, has_km = kernel.rough_values(
            favorites,
            self._catalog.check_numbers,
            self._columns,
            positions,
            self._log_appeal,
            place,
            self._travel_km,
        )
        constants = ranking.TAG_PRIOR, ranking.TAG_POWER, ranking.RAREST_SHARE
        keys, has_lifts = kernel.sort_keys(
            rough, self._shortlist(rough, filters), tags, shares, kept, *constants
        )
        if not (has_km or has_lifts):
            return None
        keys.sort()
        return Candidates(self._market, 0, *kernel.ranked(keys, self._templates))
