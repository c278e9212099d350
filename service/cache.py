"""This process's copy of each market's table, laid out for serving."""

import time
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from service.batcher import Batcher
from service.pagination import TablePages
from service.places import Distances
from tec.algorithms.arrays import Floats, Integers
from tec.errors import NotFoundError
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates
from tec.store.repositories.markets import TRUST_SECONDS, MarketState


class MarketSnapshot:
    """One table and the catalog at one moment. A request uses a single view throughout."""

    def __init__(self, state: MarketState, catalog: Catalog) -> None:
        self.state = state
        self.catalog = catalog
        self.catalog_head = catalog.head
        self.catalog_version = catalog.version
        self.table = state.table(np.flatnonzero(catalog.active_in(state.market)), catalog)
        self.reset_version = int(self.table.since.max(initial=0))
        self.day = state.published_at.astimezone(state.timezone).toordinal()
        """That of the round's opening, so that a list does not change within a round."""
        self.terms = np.full(len(catalog) + 1, -1.0)
        """What the policy goes by, thresholds or weights, by catalog index; -1 outside the market.

        The last stands for any unknown index.
        """
        is_priced = state.settings.policy == "price"
        self.terms[self.table.templates] = (
            self.table.weights if is_priced else self.table.thresholds
        )

    def terms_for(self, templates: Integers, favorites: Integers) -> Floats:
        """Return the terms of a worker's candidates, with -1 for each infeasible one."""
        # Blanking the favorites in place and restoring them is ten times cheaper than `np.isin`.
        kept = self.terms.take(favorites, mode="clip")
        self.terms.put(favorites, -1.0, mode="clip")
        terms = self.terms.take(templates, mode="clip")
        self.terms.put(favorites, kept, mode="clip")
        return terms

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.catalog, self.table.templates)

    @cached_property
    def pages(self) -> TablePages:
        return TablePages(self.state, self.table, self.catalog)


class _MarketCache:
    def __init__(self, store: Store, market: str) -> None:
        self._store = store
        self._market = market
        self.view: MarketSnapshot | None = None
        self.change_token: bytes | None = None
        self.trusted_until = 0.0
        self._average: tuple[MarketSnapshot, bytes | None, Candidates] | None = None
        self.refreshes = Batcher(self._refresh)
        self.averages = Batcher(self._average_worker)

    async def _refresh(self, change_tokens: Sequence[bytes | None]) -> list[MarketSnapshot]:
        markets, view = self._store.markets, self.view
        started = time.monotonic()
        if view and view.state.revision == await markets.revision(self._market):
            state = view.state
        else:
            state = await markets.read(self._market, with_table=True)
        catalog = await self._store.templates.catalog()
        if not view or view.state is not state or view.catalog_head != catalog.head:
            view = MarketSnapshot(state, catalog)
        self.view, self.change_token, self.trusted_until = (
            view,
            change_tokens[-1],
            started + TRUST_SECONDS,
        )
        return [view] * len(change_tokens)

    async def _average_worker(self, views: Sequence[MarketSnapshot]) -> list[Candidates]:
        samples, view = self._store.samples, views[-1]
        revision = await samples.revision(self._market)
        if not self._average or self._average[:2] != (view, revision):
            means = await samples.average_probabilities(self._market, size=len(view.terms))
            templates = view.catalog.in_id_order(view.table.templates)
            ranked = Candidates.ranked(self._market, 0, templates, means[templates])
            self._average = (view, revision, ranked)
        return [self._average[2]] * len(views)


class SnapshotCache:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._caches: dict[str, _MarketCache] = {}

    async def current(
        self, market: str, *, change_token: bytes | None, version: int
    ) -> MarketSnapshot:
        """Return the cached view if the store's change_token and a catalog version vouch for it."""
        cache = self._caches.get(market)
        if (
            cache
            and cache.view
            and change_token is not None
            and cache.change_token == change_token
            and cache.view.catalog_version >= version
            and time.monotonic() < cache.trusted_until
        ):
            return cache.view
        return await self.fresh(market, change_token=change_token)

    async def fresh(self, market: str, *, change_token: bytes | None = None) -> MarketSnapshot:
        """Return the view after checking it against Redis, or raise `NotFoundError`."""
        try:
            return await self._cache(market).refreshes.submit(change_token)
        except NotFoundError:
            self._caches.pop(market, None)
            raise

    async def average_worker(self, view: MarketSnapshot) -> Candidates:
        """Return the candidates for a cold start: all templates, by mean probability."""
        return await self._cache(view.state.market).averages.submit(view)

    def _cache(self, market: str) -> _MarketCache:
        if market not in self._caches:
            self._caches[market] = _MarketCache(self._store, market)
        return self._caches[market]
