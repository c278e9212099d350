"""Handles requests for lists, a batch at a time: load the workers, choose, record, answer."""

import asyncio
from collections.abc import Awaitable, Coroutine, Sequence
from typing import Any

from service.batcher import Batch, Batcher, Batches, run_until_it_waits, settle
from service.compiling import KernelLoader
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
from tec.store.encodings.profiles import NO_PROFILE
from tec.store.encodings.view_history import ViewHistory
from tec.store.repositories.workers import StoredWorker, lost_candidates, unknown_worker

_Waiting = Batch[ListRequest, WorkerList]


class Recommender:
    """Serves lists. The requests that arrive during one read of Redis share the next one."""

    def __init__(self, store: Store, metrics: Metrics) -> None:
        self.snapshots = SnapshotCache(store)
        self.recorder = Recorder(store, metrics)
        self.loader = KernelLoader()
        self._store = store
        self._locator = Locator(store.markets.boundaries)
        self._loads: Batcher[str, StoredWorker] = Batcher(store.workers.load_each)
        self._view_history: Batcher[str, bytes | None] = Batcher(store.view_histories.load)
        self._late_records = Batcher(self.recorder.record_served)
        self._requests = Batches(self._read_and_serve)
        self._tasks: set[asyncio.Task[None]] = set()
        # Without a limit, many batches at once would hold up single requests, and delay replies
        # from Redis until they time out. With two, one computes while the other waits for Redis.
        self._turns = asyncio.Semaphore(2)

    def recommend(self, request: ListRequest) -> asyncio.Future[WorkerList]:
        """Choose the worker's list, and record its exposure if asked. See `explainable` for errors.

        The list is returned even if Redis fails to record the exposure.
        """
        return self._requests.submit(request)

    async def recommend_many(self, requests: Sequence[ListRequest]) -> list[WorkerList | TecError]:
        """Do what `recommend` does for each request, and give an error for each one that fails."""
        batch: _Waiting = [(request, asyncio.Future()) for request in requests]
        async with self._turns:
            workers = await self._store.workers.load_each([each.worker_id for each in requests])
            await self._serve(batch, workers)
            if late := [future for _, future in batch if not future.done()]:
                await asyncio.wait(late)
        errors = [future.exception() for _, future in batch]
        return [
            e if isinstance(e, TecError) else f.result()
            for e, (_, f) in zip(errors, batch, strict=True)
        ]

    async def explainable(self, request: ListRequest) -> WorkerList:
        """Choose the worker's list with all of its workings, and record nothing.

        Raises:
            NotFoundError: The market does not exist, or the worker is unknown and the request leads
                to no market.
            InputError: A day of `open_on` is out of range.
        """
        return await self._choose(request, await self._loads.submit(request.worker_id), None)

    async def _read_and_serve(self, batch: _Waiting) -> None:
        workers = await self._store.workers.load_each([each.worker_id for each, _ in batch])
        self._requests.start_next()  # The next batch is read while this one is chosen and recorded.
        await self._serve(batch, workers)

    async def _serve(self, batch: _Waiting, workers: Sequence[StoredWorker | StoreError]) -> None:
        """Choose, record and answer. A request that must wait for more goes on by itself."""
        ready: list[tuple[WorkerList, asyncio.Future[WorkerList]]] = []
        for (request, future), worker in zip(batch, workers, strict=True):
            try:
                listed = run_until_it_waits(self._choose(request, worker, self.loader.kernel))
                if not isinstance(listed, WorkerList):
                    self._start(self._serve_late(listed, future))
                elif request.record:
                    ready.append((listed, future))
                else:
                    settle(future, listed)
            except Exception as error:
                settle(future, error)
        try:
            await self.recorder.record_served([listed for listed, _ in ready])
        finally:
            for listed, future in ready:
                settle(future, listed)

    async def _serve_late(
        self, choosing: Awaitable[WorkerList], future: asyncio.Future[WorkerList]
    ) -> None:
        try:
            listed = await choosing
            if listed.request.record:
                await self._late_records.submit(listed)
            settle(future, listed)
        except Exception as error:
            settle(future, error)

    async def _choose(
        self, request: ListRequest, worker: StoredWorker | StoreError, kernel: object
    ) -> WorkerList:
        """Gather what the list is chosen from. In the usual case, nothing here has to wait.

        The market is the one that the request names, else the one at the request's location, else
        the worker's own. Without candidates there, the market's templates are ranked now.
        """
        if isinstance(worker, StoreError):
            raise worker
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
        ranking = slots = view_history = None
        if not candidates:
            ranking = await self.snapshots.ranking(snapshot, change_token=change_token)
            candidates = ranking.for_anyone

        if point is None and (home := profile.home):
            point = home if profile.market == asked or snapshot.is_near(home) else None
        if request.open or request.details or request.open_on is not None:
            now = self._store.clock()
            check_days(request.open_on or (), now, snapshot.state.timezone)
            slots = (await self.snapshots.availability(snapshot)).at(now)
        if snapshot.policy.repeat_discount:
            packed = await self._view_history.submit(worker_id)
            view_history = ViewHistory(packed, snapshot.day, snapshot.catalog)
        given = ListInputs(
            request,
            snapshot,
            candidates,
            favorites or b"",
            blocked or b"",
            profile,
            point,
            ranking,
            slots,
        )
        return WorkerList(given, view_history, kernel)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
