"""Handles a request for a list: load the worker, select, record the exposure, answer."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import structlog

from service.batcher import Batcher
from service.cache import SnapshotCache
from service.metrics import Metrics
from service.places import Locator
from service.selection import WorkerList
from tec.errors import StoreError
from tec.schemas.requests import ListRequest
from tec.store import Store
from tec.store.encodings.favorites import unpack_favorites
from tec.store.encodings.served import ServedList
from tec.store.encodings.view_history import ViewHistory
from tec.store.repositories.workers import StoredWorker, lost_candidates, unknown_worker

log = structlog.get_logger("service")

_SECONDS_BETWEEN_WARNINGS = 10.0


class Recommender:
    """Serves lists. Concurrent requests share their reads and writes to Redis."""

    def __init__(self, store: Store, metrics: Metrics) -> None:
        self.snapshots = SnapshotCache(store)
        self._store = store
        self._metrics = metrics
        self._locator = Locator(store.markets.boundaries)
        self._loads: Batcher[str, StoredWorker] = Batcher(store.workers.load_each)
        self._view_history: Batcher[str, bytes | None] = Batcher(store.view_histories.load)
        self._records = Batcher(self._record)
        self._quiet_until = 0.0

    async def recommend(self, request: ListRequest) -> dict[str, Any]:
        """Choose the worker's list, record its exposure, and return the response's fields.

        The list is returned even if Redis fails to record the exposure.
        """
        listed = await self.choose(request)
        await self._records.submit(listed)
        return listed.answer()

    async def choose(self, request: ListRequest) -> WorkerList:
        """Choose the worker's list, without recording anything.

        The market is the one that the request names, else the one at the request's location, else
        the worker's own. An unknown worker gets a cold-start list.

        Raises:
            NotFoundError: The market does not exist, or the worker is unknown and the request leads
                to no market.
        """
        worker_id, market = request.worker_id, request.market
        candidates, favorites, change_token = await self._loads.submit(worker_id)
        if market is None and (point := request.point):
            market = await self._locator.market_at(point, change_token=change_token)
        if not (home := market or (candidates and candidates.market)):
            raise unknown_worker(worker_id)
        version = candidates.catalog_version if candidates else 0
        snapshot = await self.snapshots.current(home, change_token=change_token, version=version)
        if candidates and not candidates.agree_with(snapshot.catalog):
            snapshot = await self.snapshots.fresh(home)
            if not candidates.agree_with(snapshot.catalog):
                if market is None:
                    raise lost_candidates(worker_id)
                candidates = None
        personalized = candidates is not None
        candidates = candidates or await self.snapshots.average_worker(snapshot)
        view_history = None
        if snapshot.state.settings.repeat_discount:
            packed = await self._view_history.submit(worker_id)
            view_history = ViewHistory(packed, snapshot.day, snapshot.catalog)
        return WorkerList(
            request,
            snapshot,
            candidates,
            unpack_favorites(favorites, snapshot.catalog),
            personalized=personalized,
            view_history=view_history,
        )

    async def _record(self, worker_lists: Sequence[WorkerList]) -> list[None]:
        """Record exposure. A store failure is only counted and logged, so lists still go out."""
        by_market: defaultdict[str, list[ServedList]] = defaultdict(list)
        shown: dict[str, bytes] = {}
        for listed in worker_lists:
            by_market[listed.snapshot.state.market].append(listed.served())
            if listed.view_history and (
                packed := listed.view_history.after_showing(listed.templates)
            ):
                shown[listed.request.worker_id] = packed
        for market, lists in by_market.items():
            self._metrics.count_lists(market, lists)
        try:
            await self._store.served.record(by_market, now=self._store.clock())
            if shown:
                await self._store.view_histories.save(shown)
        except StoreError as error:
            self._metrics.unrecorded.inc(len(worker_lists))
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
                log.warning("exposure not recorded", reason=str(error))
        return [None] * len(worker_lists)
