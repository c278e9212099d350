"""Handles a request for a list: load the worker, select, record the exposure, answer."""

import asyncio
from collections.abc import Sequence

from service.batcher import Batcher, gather_lazily
from service.filters import ListInputs
from service.metrics import Metrics
from service.recording import Recorder
from service.selection import WorkerList
from service.snapshots.availability import check_days
from service.snapshots.cache import SnapshotCache
from service.snapshots.places import Locator
from tec.errors import StoreError, TecError
from tec.schemas.requests import ListRequest
from tec.store import Store
from tec.store.encodings.favorites import unpack_favorites
from tec.store.encodings.profiles import NO_PROFILE
from tec.store.encodings.view_history import ViewHistory
from tec.store.repositories.workers import StoredWorker, lost_candidates, unknown_worker


class Recommender:
    """Serves lists. Concurrent requests share their reads and writes to Redis."""

    def __init__(self, store: Store, metrics: Metrics) -> None:
        self.snapshots = SnapshotCache(store)
        self._store = store
        self._locator = Locator(store.markets.boundaries)
        self._loads: Batcher[str, StoredWorker] = Batcher(store.workers.load_each)
        self._view_history: Batcher[str, bytes | None] = Batcher(store.view_histories.load)
        self.recorder = Recorder(store, metrics)
        # Without a limit, many batches at once would hold up single requests, and delay replies
        # from Redis until they time out. With two, one computes while the other waits for Redis.
        self._turns = asyncio.Semaphore(2)
        self._records = Batcher(self.recorder.record_served)

    async def recommend(self, request: ListRequest) -> WorkerList:
        """Choose the worker's list, and record its exposure if asked.

        The list is returned even if Redis fails to record the exposure.
        """
        listed = await self.choose(request)
        if request.record:
            await self._records.submit(listed)
        return listed

    async def recommend_many(self, requests: Sequence[ListRequest]) -> list[WorkerList | TecError]:
        """Do what `recommend` does for each request, and give an error for each one that fails.

        The requests share their reads and their one write of exposure.
        """
        async with self._turns:
            workers = await self._store.workers.load_each([each.worker_id for each in requests])
            lists = await gather_lazily(map(self._list_or_error, requests, workers))
            chosen = [listed for listed in lists if isinstance(listed, WorkerList)]
            await self.recorder.record_served([each for each in chosen if each.request.record])
        return lists

    async def choose(self, request: ListRequest) -> WorkerList:
        """Choose the worker's list, without recording anything.

        The market is the one that the request names, else the one at the request's location, else
        the worker's own. Without candidates there, the market's templates are ranked now.

        Raises:
            NotFoundError: The market does not exist, or the worker is unknown and the request leads
                to no market.
            InputError: A day of `open_on` is out of range.
        """
        return await self._choose(request, await self._loads.submit(request.worker_id))

    async def _list_or_error(
        self, request: ListRequest, worker: StoredWorker | StoreError
    ) -> WorkerList | TecError:
        try:
            return worker if isinstance(worker, StoreError) else await self._choose(request, worker)
        except TecError as error:
            return error

    async def _choose(self, request: ListRequest, worker: StoredWorker) -> WorkerList:
        worker_id, market, point = request.worker_id, request.market, request.point
        candidates, favorites, change_token, blocked, profile = worker
        if market is None and point:
            market = await self._locator.market_at(point, change_token=change_token)
        if not (asked := market or worker.market):
            raise unknown_worker(worker_id)
        version = candidates.catalog_version if candidates else 0
        snapshot = await self.snapshots.current(asked, change_token=change_token, version=version)

        if candidates and not candidates.agree_with(snapshot.catalog):
            snapshot = await self.snapshots.fresh(asked)
            if not candidates.agree_with(snapshot.catalog):
                if market is None and profile is NO_PROFILE:
                    raise lost_candidates(worker_id)
                candidates = None
        if candidates and candidates.market != asked and not snapshot.has_any(candidates.templates):
            candidates = None

        if point is None and (home := profile.home):
            point = home if profile.market == asked or snapshot.is_near(home) else None
        slots = view_history = None
        if request.open or request.details or request.open_on is not None:
            now = self._store.clock()
            check_days(request.open_on or (), now, snapshot.state.timezone)
            slots = (await self.snapshots.availability(snapshot)).at(now)
        if snapshot.state.settings.repeat_discount:
            packed = await self._view_history.submit(worker_id)
            view_history = ViewHistory(packed, snapshot.day, snapshot.catalog)
        kept = unpack_favorites(favorites, snapshot.catalog)
        taste = None
        if not candidates:
            ranking = await self.snapshots.ranking(snapshot)
            candidates, taste = ranking.for_anyone, ranking.taste_of(point, kept)
        hidden = unpack_favorites(blocked, snapshot.catalog)
        given = ListInputs(
            request, snapshot, candidates, kept, hidden, profile, point, taste, slots
        )
        return WorkerList(given, view_history)
