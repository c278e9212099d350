"""This process's copy of each market's table, laid out for serving."""

import time
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from service.batcher import Batcher
from service.places import Distances
from tec.algorithms.arrays import Floats, Integers
from tec.errors import NotFoundError
from tec.schemas import TemplateThreshold, ThresholdPage
from tec.store import Store
from tec.store.catalog import Catalog
from tec.store.markets import TRUST_SECONDS, MarketState
from tec.store.records import Candidates


class MarketView:
    """One table and the catalog at one moment. A request uses a single view throughout."""

    def __init__(self, state: MarketState, catalog: Catalog) -> None:
        self.state = state
        self.catalog = catalog
        self.catalog_head = catalog.head
        self.catalog_version = catalog.version
        self.table = state.table(np.flatnonzero(catalog.active_in(state.market)), catalog)
        self.since = int(self.table.since.max(initial=0))
        self.thresholds = np.full(len(catalog) + 1, -1.0)
        """By catalog index; -1 outside the market. The last stands for any unknown index."""
        self.thresholds[self.table.templates] = self.table.thresholds

    def thresholds_for(self, templates: Integers, favorites: Integers) -> Floats:
        """Return the thresholds of a worker's candidates, with -1 for each infeasible one."""
        # Blanking the favorites in place and restoring them is ten times cheaper than `np.isin`.
        kept = self.thresholds.take(favorites, mode="clip")
        self.thresholds.put(favorites, -1.0, mode="clip")
        thresholds = self.thresholds.take(templates, mode="clip")
        self.thresholds.put(favorites, kept, mode="clip")
        return thresholds

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.catalog, self.table.templates)

    def page(self, *, limit: int, offset: int) -> ThresholdPage:
        table, ids = self.table, self.catalog.ids
        return ThresholdPage(
            market=self.state.market,
            round=self.state.round,
            published_at=self.state.published_at,
            total=len(table.templates),
            templates=[
                TemplateThreshold(
                    template_id=ids[table.templates[row]],
                    score=table.scores[row],
                    capped_score=table.capped_scores[row],
                    threshold=table.thresholds[row],
                )
                for row in self._ranking[offset : offset + limit]
            ],
        )

    @cached_property
    def _ranking(self) -> Integers:
        table = self.table
        by_id = table.templates.searchsorted(self.catalog.in_id_order(table.templates))
        return by_id[np.lexsort((-table.scores[by_id], -table.thresholds[by_id]))]


class _MarketCache:
    def __init__(self, store: Store, market: str) -> None:
        self._store = store
        self._market = market
        self.view: MarketView | None = None
        self.pulse: bytes | None = None
        self.trusted_until = 0.0
        self._average: tuple[MarketView, bytes | None, Candidates] | None = None
        self.refreshes = Batcher(self._refresh)
        self.averages = Batcher(self._average_worker)

    async def _refresh(self, pulses: Sequence[bytes | None]) -> list[MarketView]:
        markets, view = self._store.markets, self.view
        started = time.monotonic()
        if view and view.state.stamp == await markets.stamp(self._market):
            state = view.state
        else:
            state = await markets.read(self._market, with_table=True)
        catalog = await self._store.templates.catalog()
        if not view or view.state is not state or view.catalog_head != catalog.head:
            view = MarketView(state, catalog)
        self.view, self.pulse, self.trusted_until = view, pulses[-1], started + TRUST_SECONDS
        return [view] * len(pulses)

    async def _average_worker(self, views: Sequence[MarketView]) -> list[Candidates]:
        samples, view = self._store.samples, views[-1]
        stamp = await samples.stamp(self._market)
        if not self._average or self._average[:2] != (view, stamp):
            means = await samples.average_probabilities(self._market, size=len(view.thresholds))
            templates = view.catalog.in_id_order(view.table.templates)
            ranked = Candidates.ranked(self._market, 0, templates, means[templates])
            self._average = (view, stamp, ranked)
        return [self._average[2]] * len(views)


class Views:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._caches: dict[str, _MarketCache] = {}

    async def current(self, market: str, *, pulse: bytes | None, version: int) -> MarketView:
        """Return the cached view if the store's pulse and a catalog version vouch for it."""
        cache = self._caches.get(market)
        if (
            cache
            and cache.view
            and pulse is not None
            and cache.pulse == pulse
            and cache.view.catalog_version >= version
            and time.monotonic() < cache.trusted_until
        ):
            return cache.view
        return await self.fresh(market, pulse=pulse)

    async def fresh(self, market: str, *, pulse: bytes | None = None) -> MarketView:
        """Return the view after checking it against Redis, or raise `NotFoundError`."""
        try:
            return await self._cache(market).refreshes.submit(pulse)
        except NotFoundError:
            self._caches.pop(market, None)
            raise

    async def average_worker(self, view: MarketView) -> Candidates:
        """Return the candidates for a cold start: all templates, by mean probability."""
        return await self._cache(view.state.market).averages.submit(view)

    def _cache(self, market: str) -> _MarketCache:
        if market not in self._caches:
            self._caches[market] = _MarketCache(self._store, market)
        return self._caches[market]
