"""Records what workers were shown, from which the scorer counts exposure."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import structlog

from service.metrics import Metrics
from service.selection import WorkerList
from service.snapshots.cache import MarketSnapshot, SnapshotCache
from tec.algorithms.arrays import Integers
from tec.errors import InputError, NotFoundError, StoreError
from tec.schemas import Impression, ImpressionReceipt, Rejection
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.served import ServedList
from tec.store.encodings.view_history import ViewHistory
from tec.store.encodings.workers import pack_indexes
from tec.store.redis.connection import in_chunks, raise_any

log = structlog.get_logger("service")

_SECONDS_BETWEEN_WARNINGS = 10.0
_ROWS_PER_WRITE = 250


class _View(NamedTuple):
    """Templates, as catalog indexes, to add to a worker's view history."""

    worker_id: str
    snapshot: MarketSnapshot
    templates: Integers


class Recorder:
    """Writes lists to their markets' open rounds, and to the workers' view histories."""

    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._store = store
        self._metrics = metrics
        self._quiet_until = 0.0

    async def record_served(self, worker_lists: Sequence[WorkerList]) -> list[None]:
        """Record exposure. A store failure is only counted and logged, so lists still go out."""
        by_market: defaultdict[str, list[ServedList]] = defaultdict(list)
        views: list[_View] = []
        for listed in worker_lists:
            by_market[listed.snapshot.state.market].append(listed.served())
            history = listed.view_history
            if history and len(new := history.new_today(np.array(listed.templates, np.uint32))):
                views.append(_View(listed.request.worker_id, listed.snapshot, new))
        for market, lists in by_market.items():
            self._metrics.count_lists(market, lists)
        try:
            await self._store.served.record(by_market, now=self._store.clock())
            if views:
                await self._add_to_histories(views)
        except StoreError as error:
            self._metrics.unrecorded.inc(len(worker_lists))
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
                log.warning("exposure not recorded", reason=str(error))
        return [None] * len(worker_lists)

    async def record_reported(
        self, impressions: Mapping[int, Impression], *, snapshots: SnapshotCache
    ) -> ImpressionReceipt:
        """Record what the app showed. The impressions are keyed by their positions in the batch.

        Raises:
            StoreError: Some rows may not be recorded. Sending the batch again completes it.
        """
        receipt = ImpressionReceipt()
        # An empty row has nothing to record. Other requests get their turn between the chunks.
        shown = [(index, row) for index, row in impressions.items() if row.template_ids]
        for rows in in_chunks(shown, _ROWS_PER_WRITE):
            receipt.rejected += await self._report(rows, snapshots)
        receipt.accepted = len(impressions) - len(receipt.rejected)
        return receipt

    async def _report(
        self, rows: Sequence[tuple[int, Impression]], snapshots: SnapshotCache
    ) -> list[Rejection]:
        """Record the rows that fit the catalog, and return the others' rejections."""
        store = self._store
        token = await store.markets.change_token()
        catalog = await store.templates.catalog()
        by_market: defaultdict[str, list[ServedList]] = defaultdict(list)
        views: list[_View] = []
        rejected: list[Rejection] = []
        for index, row in rows:
            try:
                market, templates = _locate(row, catalog)
                checksum = catalog.checksum_of(templates)
                # Changes to the market's other templates must not make a resend look new.
                version = int(catalog.reset_versions[templates].max())
                snapshot = await snapshots.current(market, change_token=token, version=version)
            except (InputError, NotFoundError) as error:
                rejected.append(Rejection(index=index, reason=str(error)))
                continue
            settings = snapshot.state.settings
            by_market[market].append(
                ServedList(
                    row.worker_id,
                    checksum,
                    version,
                    settings.policy,
                    personalized=False,
                    fallbacks=0,
                    templates=pack_indexes(templates),
                    reported=True,
                )
            )
            if settings.repeat_discount:
                views.append(_View(row.worker_id, snapshot, templates))
        if by_market:
            await store.served.report(by_market, now=store.clock())
        if views:
            await self._add_to_histories(views)
        return rejected

    async def _add_to_histories(self, views: Sequence[_View]) -> None:
        """Add the views to the histories as they are now.

        A worker's pages and tabs are often fetched together. Each was chosen from the same earlier
        history, so saving from that copy would keep only the last of them.
        """
        histories = self._store.view_histories
        worker_ids = list({view.worker_id for view in views})
        stored = dict(zip(worker_ids, raise_any(await histories.load(worker_ids)), strict=True))
        changed: dict[str, bytes] = {}
        for worker_id, snapshot, templates in views:
            history = ViewHistory(stored[worker_id], snapshot.day, snapshot.catalog)
            if packed := history.after_showing(templates):
                stored[worker_id] = changed[worker_id] = packed
        await histories.save(changed)


def _locate(row: Impression, catalog: Catalog) -> tuple[str, Integers]:
    """Return the row's market, and the catalog indexes of its distinct templates, in order.

    Raises:
        InputError: A template is unknown, or is not in the row's market.
    """
    template_ids = list(dict.fromkeys(row.template_ids))
    if unknown := [name for name in template_ids if name not in catalog.indexes]:
        raise InputError(
            f"template_ids: {len(unknown)} unknown, such as {', '.join(map(repr, unknown[:5]))}. "
            "Register them or leave them out, and send the row again."
        )
    templates = catalog.lookup(template_ids)
    market = row.market or catalog.market_of(templates[0])
    for name, index in zip(template_ids, templates.tolist(), strict=True):
        if (own := catalog.market_of(index)) != market:
            raise InputError(
                f"template_ids: {name!r} is in {own!r}, not {market!r}. "
                "Send one row for each market."
            )
    return market, templates
