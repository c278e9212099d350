"""A request for a list, top to bottom: load the worker, select, record, answer."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import structlog

from service.batcher import Batcher
from service.choice import Choice
from service.metrics import Metrics
from service.views import Views
from tec.errors import StoreError
from tec.store import Store
from tec.store.served import ServedList
from tec.store.workers import unknown_worker

log = structlog.get_logger("service")

_SECONDS_BETWEEN_WARNINGS = 10.0


class Recommender:
    def __init__(self, store: Store, metrics: Metrics) -> None:
        self.views = Views(store)
        self._store = store
        self._metrics = metrics
        self._loads = Batcher(store.workers.load)
        self._records = Batcher(self._record)
        self._quiet_until = 0.0

    async def recommend(self, worker_id: str, market: str | None) -> dict[str, Any]:
        """Return the worker's list once its exposure is recorded, or has failed to be."""
        choice = await self.choose(worker_id, market)
        await self._records.submit((choice.view.state.market, choice.served()))
        return choice.answer()

    async def choose(self, worker_id: str, market: str | None) -> Choice:
        candidates, favorites, pulse = await self._loads.submit(worker_id)
        if candidates is None:
            if market is None:
                raise unknown_worker(worker_id)
            view = await self.views.current(market, pulse=pulse, version=0)
            average = await self.views.average_worker(view)
            return Choice(worker_id, view, average, favorites, personalized=False)
        market = market or candidates.market
        view = await self.views.current(market, pulse=pulse, version=candidates.catalog_version)
        return Choice(worker_id, view, candidates, favorites, personalized=True)

    async def _record(self, served: Sequence[tuple[str, ServedList]]) -> list[None]:
        """A list is worth more than its count, so a failure here is only counted and logged."""
        by_market: defaultdict[str, list[ServedList]] = defaultdict(list)
        for market, one in served:
            by_market[market].append(one)
        for market, lists in by_market.items():
            self._metrics.count_lists(market, lists)
        try:
            await self._store.served.record(by_market, now=self._store.clock())
        except StoreError as error:
            self._metrics.unrecorded.inc(len(served))
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
                log.warning("exposure not recorded", reason=str(error))
        return [None] * len(served)
