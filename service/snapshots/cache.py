"""This process's cached copy of each market's table, arranged for serving lists."""

import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from service.batcher import Batcher
from service.snapshots.availability import Availability
from service.snapshots.bodies import ListBodies
from service.snapshots.pagination import TablePages
from service.snapshots.places import Distances
from service.snapshots.ranking import MarketRanking
from service.snapshots.sets import TemplateSets
from service.snapshots.stand_ins import StandIns
from tec.algorithms.arrays import Integers
from tec.errors import NotFoundError, StoreUnavailableError
from tec.policies.price import WeightPolicy
from tec.policies.thresholds import ThresholdPolicy
from tec.schemas.places import Point
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.markets import TRUST_SECONDS, MarketState

QUIET, KEPT_OUT = 1, 2
_COMMUTE_KM = 50


class MarketSnapshot:
    """A market's table and the catalog at one moment. A request uses one snapshot throughout."""

    def __init__(self, state: MarketState, catalog: Catalog) -> None:
        self.state = state
        self.catalog = catalog
        self.catalog_head = catalog.head
        self.catalog_version = catalog.version
        self.table = state.table(np.flatnonzero(catalog.active_in(state.market)), catalog)
        self.reset_version = int(self.table.reset_versions.max(initial=0))
        self.day = state.published_at.astimezone(state.timezone).toordinal()
        """The local day on which the round opened, so that a list cannot change at midnight."""
        self.policy = state.settings.served_policy()
        self.policy_values = np.full(len(catalog) + 1, -1.0)
        """The column that the policy selects by, by catalog index; -1 if not in the table.

        One extra entry at the end stands for any index that the catalog does not have.
        """
        self.policy_values[self.table.templates] = self.table[self.policy.selects_by]
        self.sets = TemplateSets(catalog, self.table.templates)
        self.filters: dict[tuple[bool, bool], list[Any]] = {}
        """Where `apply_filters` remembers which filters each kind of request needs here."""
        self.stand_ins = StandIns(
            catalog, self.table.templates, at_median=state.settings.show_new_templates
        )
        self.ranking: tuple[bytes | None, float, MarketRanking] | None = None
        """The change token and the time until which the ranking needs no check, and the ranking."""
        self.availability: Availability | None = None
        """None until `SnapshotCache.availability` has read it."""
        self.states = np.where(self.policy_values < 0, KEPT_OUT, 0).astype(np.uint8)
        """Beside `policy_values`: `QUIET` for a quiet template, and 0 for others in the table."""
        if days := state.settings.quiet_days:
            since = state.published_at.timestamp() - days * 86400
            self.states[self.table.templates[self.table.quiet(since=since)]] = QUIET
        self.has_quiet = bool(days)
        select = type(self.policy).select
        self.rule = next((k for k in (ThresholdPolicy, WeightPolicy) if k.select is select), None)
        """The class whose selection rule the policy uses, or None if it has a rule of its own."""

    def has_any(self, templates: Integers) -> bool:
        """Return whether any of these catalog indexes is active in the market."""
        return bool((self.policy_values.take(templates, mode="clip") >= 0).any())

    def is_near(self, home: Point) -> bool:
        """Return whether a worker from another market could come to some template from home.

        If not, the worker is travelling, and their home says nothing of where they are.
        """
        reach_km = self.state.settings.radius_km or _COMMUTE_KM
        return bool((self.distances.km(home, self.table.templates) <= reach_km).any())

    @cached_property
    def bodies(self) -> ListBodies:
        """What writes this round's lists as JSON."""
        ids = {index: self.catalog.ids[index] for index in self.table.templates.tolist()}
        return ListBodies(self.state, self.policy.source, ids)

    @cached_property
    def distances(self) -> Distances:
        """The locations of the market's templates."""
        return Distances(self.catalog, self.table.templates)

    @cached_property
    def pages(self) -> TablePages:
        """The table, sorted for the routes that return it page by page."""
        return TablePages(self.state, self.table, self.catalog)


class _MarketCache:
    def __init__(self, store: Store, market: str) -> None:
        self._store = store
        self._market = market
        self.snapshot: MarketSnapshot | None = None
        self.change_token: bytes | None = None
        self.trusted_until = 0.0
        self._ranking: tuple[MarketSnapshot, bytes | None, MarketRanking] | None = None
        self.refreshes = Batcher(self._refresh)
        self.availabilities = Batcher(self._availability)
        self.rankings = Batcher(self._rank)

    async def _refresh(self, change_tokens: Sequence[bytes | None]) -> list[MarketSnapshot]:
        markets, snapshot = self._store.markets, self.snapshot
        started = time.monotonic()
        if snapshot and snapshot.state.revision == await markets.revision(self._market):
            state = snapshot.state
        else:
            state = await markets.read(self._market, with_table=True)
        catalog = await self._store.templates.catalog()
        if not snapshot or snapshot.state is not state or snapshot.catalog_head != catalog.head:
            snapshot = MarketSnapshot(state, catalog)
        self.snapshot, self.change_token = snapshot, change_tokens[-1]
        self.trusted_until = started + TRUST_SECONDS
        return [snapshot] * len(change_tokens)

    async def _availability(self, snapshots: Sequence[MarketSnapshot]) -> list[Availability]:
        store, found = self._store, []
        for snapshot in snapshots:
            if not snapshot.availability:
                # The ledger is read in parts, so a close meanwhile would leave a mixture of two.
                revision: bytes | None = snapshot.state.revision
                ledger = await store.rounds.ledger(self._market)
                while revision != (revision := await store.markets.revision(self._market)):
                    ledger = await store.rounds.ledger(self._market)
                has_offerings = "offerings" in await store.feeds.read(self._market)
                size = len(snapshot.policy_values) - 1
                snapshot.availability = Availability(
                    ledger.upcoming, snapshot.table, size, has_offerings=has_offerings
                )
            found.append(snapshot.availability)
        return found

    async def _rank(self, snapshots: Sequence[MarketSnapshot]) -> list[MarketRanking]:
        samples, snapshot = self._store.samples, snapshots[-1]
        revision = await samples.revision(self._market)
        if not self._ranking or self._ranking[:2] != (snapshot, revision):
            catalog, table = snapshot.catalog, snapshot.table
            templates = catalog.in_id_order(table.templates)
            means = await samples.average_probabilities(self._market, catalog)
            ranking = MarketRanking(
                self._market,
                catalog,
                templates,
                table["appeal"][table.templates.searchsorted(templates)]
                if means is None
                else means[templates],
                is_predicted=means is not None,
                travel_km=snapshot.state.settings.travel_km,
            )
            self._ranking = (snapshot, revision, ranking)
        return [self._ranking[2]] * len(snapshots)


class SnapshotCache:
    """Keeps the latest snapshot of each market that this process has been asked about."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._caches: dict[str, _MarketCache] = {}

    def can_serve(self) -> bool:
        """Return whether any market is cached."""
        return any(cache.snapshot for cache in self._caches.values())

    async def current(
        self, market: str, *, change_token: bytes | None, version: int
    ) -> MarketSnapshot:
        """Return the market's snapshot, without asking Redis if the cached one is still valid.

        The cached snapshot is valid if the change token is unchanged, its catalog is new enough,
        and it was checked against Redis within the last `TRUST_SECONDS`. It is also returned if
        the check fails, as when the Cluster master that holds the market is down.

        Args:
            market: The market's name.
            change_token: The store's change token, as this request read it. None forces a check.
            version: The oldest catalog version that the request can use.

        Raises:
            NotFoundError: There is no such market.
        """
        cache = self._caches.get(market)
        if (
            cache
            and cache.snapshot
            and change_token is not None
            and cache.change_token == change_token
            and cache.snapshot.catalog_version >= version
            and time.monotonic() < cache.trusted_until
        ):
            return cache.snapshot
        try:
            return await self.fresh(market, change_token=change_token)
        except StoreUnavailableError:
            if cache and cache.snapshot:
                return cache.snapshot
            raise

    async def fresh(self, market: str, *, change_token: bytes | None = None) -> MarketSnapshot:
        """Return the snapshot after checking it against Redis, or raise `NotFoundError`."""
        try:
            return await self._cache(market).refreshes.submit(change_token)
        except NotFoundError:
            self._caches.pop(market, None)
            raise

    async def ranking(
        self, snapshot: MarketSnapshot, *, change_token: bytes | None
    ) -> MarketRanking:
        """Return what ranks the market's templates. It is checked as a snapshot is."""
        known, now = snapshot.ranking, time.monotonic()
        if known and change_token is not None and change_token == known[0] and now < known[1]:
            return known[2]
        ranking = await self._cache(snapshot.state.market).rankings.submit(snapshot)
        snapshot.ranking = change_token, now + TRUST_SECONDS, ranking
        return ranking

    async def availability(self, snapshot: MarketSnapshot) -> Availability:
        """Return the market's free slots. They are read once for each snapshot that needs them."""
        cache = self._cache(snapshot.state.market)
        return snapshot.availability or await cache.availabilities.submit(snapshot)

    def _cache(self, market: str) -> _MarketCache:
        if market not in self._caches:
            self._caches[market] = _MarketCache(self._store, market)
        return self._caches[market]
