"""Moves closed rounds from Redis to the archive.

A round is deleted from Redis only after its files are on disk, and writing a round twice gives the
same files. So a crash or a full disk loses nothing: the scorer's next pass finishes the work.
"""

import math
from collections.abc import AsyncIterator
from datetime import UTC, date, datetime, timedelta
from itertools import starmap
from typing import Any

import numpy as np
import pyarrow as pa

from scorer.archive_identity import claim_archive
from tec.archive import Archive, compaction
from tec.archive.erasure import Erasures
from tec.archive.schemas import REPORTED
from tec.archive.writing import RoundWriter
from tec.policies import POLICIES
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.offerings import OfferingState
from tec.store.encodings.served import ServedList, positions_of
from tec.store.repositories.feeding.event_log import LoggedBatch
from tec.store.repositories.rounds import HISTORY_ROUNDS
from tec.store.repositories.rounds.backlog import ClosedRound

Columns = dict[str, Any]

_EVENTS_PER_STEP = 50_000


async def archive_market(store: Store, market: str) -> None:
    """Archive new erasures, then the market's closed rounds, unless the archive is locked."""
    backlog, archive = store.rounds.backlog, Archive(store.settings.archive_folder)
    waiting, revision = await backlog.rounds(market), await store.erasures.revision()
    has_news = revision != store.erasures.archived
    if not waiting and not (has_news and store.settings.archive):
        return
    with archive.locked(wait=False) as ours:
        if not ours:
            return
        await claim_archive(store, archive)
        # Even without news, since an archive that was just adopted may lack the record.
        Erasures(archive).add(await store.erasures.all())
        store.erasures.archived = revision
        for number in waiting:
            if closed := await backlog.read(market, number):
                await _archive_round(store, archive, closed)


async def tidy_archive(store: Store) -> None:
    """Delete expired days, copy the rollouts, and give Redis any erasures that it lacks.

    Does nothing if another process has locked the archive.
    """
    settings, now = store.settings, datetime.fromtimestamp(store.clock(), UTC)
    await store.clock_guard.check()
    rollouts, archive = await store.rollouts.all(), Archive(settings.archive_folder)
    with archive.locked(wait=False) as ours:
        if ours:
            if days := settings.archive_retention_days:
                # Keep one extra day, because a market's local day may end after the UTC day.
                archive.expire(before=await _days_back(store, archive, now.date(), days + 1))
            # These writes fail on a full disk, so they come after the deletion that frees space.
            await claim_archive(store, archive)  # A copy from amid this pass lacks some rounds.
            archive.put_rollouts(rollouts)
            await store.erasures.add(Erasures(archive).times)


async def compact_archive(store: Store, seconds: float) -> None:
    """Merge finished days for about this long, unless the archive is locked.

    Raises:
        ArchiveError: Some days could not be merged.
    """
    archive, now = Archive(store.settings.archive_folder), store.clock()
    if not compaction.is_due(archive, now=now):
        return
    with archive.locked(wait=False) as ours:
        if ours:
            await claim_archive(store, archive)
            compaction.compact(archive, now=now, seconds=seconds).check()


async def _days_back(store: Store, archive: Archive, today: date, days: int) -> date:
    """Count back from today, over only the days that had rounds.

    So an outage, or a jump of the clock, ages the archive by one day at most.
    """
    active = archive.days("rounds")
    for market in await store.markets.names():  # On a full disk, the archive lacks the latest days.
        history = await store.markets.history(market, limit=HISTORY_ROUNDS)
        active.update(each.closed_at.date() for each in history)
    count = math.ceil(days / max(store.settings.round_seconds / 86400, 1))
    earlier = sorted(day for day in active if day < today)
    return min(earlier[-count], today - timedelta(days)) if len(earlier) >= count else date.min


async def _archive_round(store: Store, archive: Archive, closed: ClosedRound) -> None:
    summary = closed.summary
    catalog = await store.templates.catalog()
    # After a failover, Redis may hold an index whose template the catalog has lost. Its id is null.
    ids = pa.array([*catalog.ids, None], pa.string())
    if archive.holds(summary):  # A failover may bring a round back without its events.
        await store.rounds.backlog.release(closed)
        return
    with RoundWriter(archive, summary, closed.timezone) as writer:
        async for page in store.served.read(summary.market, summary.round):
            if page:
                writer.add("impressions", _impressions(page, catalog, ids))
        async for batches in _batches(store, closed):
            if any(batch.events for batch in batches):
                writer.add("events", _events(batches, catalog))
            if any(batch.offerings for batch in batches):
                writer.add("offerings", _offerings(batches))
        writer.add("templates", _templates(closed, catalog, ids))
        row = dict(summary, settings=closed.settings)
        writer.add("rounds", {name: [value] for name, value in row.items()})
        # If another scorer has archived and deleted the round meanwhile, our copy may be partial.
        if await store.rounds.backlog.holds(summary.market, summary.round):
            writer.commit()
            await store.rounds.backlog.release(closed)


def _impressions(page: dict[ServedList, int], catalog: Catalog, ids: pa.Array) -> Columns:
    sizes = np.array([served.size for served in page])
    owners, templates = positions_of(list(page), catalog)
    ranks = np.arange(1, len(owners) + 1) - (sizes.cumsum() - sizes)[owners]
    by_rule = sizes - [served.fallbacks for served in page]
    rules = [REPORTED if served.reported else POLICIES[served.policy].source for served in page]
    sources = pa.array([*rules, "fallback"])
    personalized = [None if served.reported else served.personalized for served in page]
    return {
        "served_at": np.array(list(page.values()), "datetime64[ms]")[owners],
        "worker_id": pa.array([served.worker_id for served in page]).take(owners),
        "template_id": ids.take(templates),
        "rank": ranks.astype(np.int16),
        "policy": pa.array([served.policy for served in page]).take(owners),
        "source": sources.take(np.where(ranks <= by_rule[owners], owners, len(page))),
        "personalized": pa.array(personalized, pa.bool_()).take(owners),
    }


async def _batches(store: Store, closed: ClosedRound) -> AsyncIterator[list[LoggedBatch]]:
    """Yield the round's log in parts of about `_EVENTS_PER_STEP` rows."""
    batches: list[LoggedBatch] = []
    rows = 0
    async for batch in store.event_log.read(
        closed.summary.market, after=closed.events_after, until=closed.events_until
    ):
        batches.append(batch)
        if (rows := rows + len(batch.events) + len(batch.offerings)) >= _EVENTS_PER_STEP:
            yield batches
            batches, rows = [], 0
    yield batches


def _events(batches: list[LoggedBatch], catalog: Catalog) -> Columns:
    event_ids, kinds, _, values, times = zip(*(e for b in batches for e in b.events), strict=True)
    return {
        "occurred_at": times,
        "received_at": [batch.received_at_ms for batch in batches for _ in batch.events],
        "event_id": event_ids,
        "type": kinds,
        "template_id": [name for batch in batches for name in batch.template_ids(catalog)],
        "worker_id": [value if isinstance(value, str) else None for value in values],
        "capacity": [value if isinstance(value, int) else None for value in values],
    }


def _offerings(batches: list[LoggedBatch]) -> Columns:
    offering_ids, states, _ = zip(*(o for batch in batches for o in batch.offerings), strict=True)
    columns = zip(*starmap(OfferingState, states), strict=True)
    fields = dict(zip(OfferingState._fields, columns, strict=True))
    updated_at = [int(digits) // 1000 for digits in fields["updated_at_us"]]
    received_at = [batch.received_at_ms for batch in batches for _ in batch.offerings]
    # Readers find an offering's latest state by these two times, so they must never tie.
    later: dict[tuple[str, int], int] = {}
    for row in reversed(range(len(received_at))):
        if (key := (offering_ids[row], updated_at[row])) in later:
            received_at[row] = min(received_at[row], later[key] - 1)
        later[key] = received_at[row]
    return {
        "received_at": received_at,
        "offering_id": offering_ids,
        "starts_at": fields["starts_at_ms"],
        "posted_at": fields["posted_at_ms"],
        "updated_at": updated_at,
        "history": fields["is_history"],
        **{name: fields[name] for name in ("template_id", "capacity", "filled", "cancelled")},
    }


def _templates(closed: ClosedRound, catalog: Catalog, ids: pa.Array) -> Columns:
    table, size = closed.table, len(closed.table.templates)
    known = catalog.agreeing(table.templates, table.checksums)
    return {
        "opened_at": [closed.summary.opened_at] * size,
        "template_id": ids.take(np.where(known, table.templates.astype(np.int64), len(catalog))),
        "policy": [closed.summary.policy] * size,
        "score": table["scores"],
        "capped_score": table["capped_scores"],
        "threshold": table["thresholds"],
        "weight": table["weights"],
        "posted": table["posted"],
        "unfilled": table["unfilled"],
        "favorited": table["favorited"],
        "exposure": table["exposure"],
        "open_capacity": table.columns.get("open_capacity", [None] * size),
    }
