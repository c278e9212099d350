"""The values that a closed round leaves in its summary and in the archive."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from scorer import archiving
from scorer.schedule import close_markets
from tec.archive import Archive
from tec.archive.erasure import erase_workers
from tec.schemas import MarketSettings
from tec.store import open_store
from tec.store.encodings.served import ServedList
from tec.store.encodings.workers import pack_indexes
from tests.support.bodies import event, send

pytestmark = pytest.mark.anyio

OPENED = datetime(2026, 1, 2, tzinfo=UTC)
A, B, C, NOT_IN_THE_CATALOG = range(4)


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        for template_id in "abc":
            await opened.templates.register({template_id: "default"})
        yield opened


async def serve(store, worker_id, templates, *, fallbacks=0, personalized=True):
    version = int((await store.templates.catalog()).reset_versions.max())
    packed = pack_indexes(np.array(templates))
    served = ServedList(worker_id, 0, version, "tec", personalized, fallbacks, packed)
    await store.served.record({"default": [served]}, now=store.clock())


async def close(store):
    outcome = await close_markets(store, round_seconds=None)
    assert outcome.failed == outcome.unarchived == {}
    return outcome.closed[0]


def rows(store, table, *columns):
    """Return these columns of an archived table as sorted rows, with None for a null."""
    frame = pd.read_parquet(store.settings.archive_folder / table, columns=list(columns))
    frame = frame.sort_values(list(columns)).astype(object)
    return frame.where(frame.notna(), None).values.tolist()


async def test_a_summary_gives_the_fallback_share_and_the_concentration(store):
    await serve(store, "w1", [A, B, C], fallbacks=1)
    await serve(store, "w2", [A])
    summary = await close(store)
    assert (summary.templates, summary.fallback_share, summary.concentration) == (3, 0.25, 0.5)
    assert (await close(store)).fallback_share == 0
    await serve(store, "w1", [A], fallbacks=1)
    assert (await close(store)).fallback_share == 1


async def test_every_archived_list_has_its_own_ranks_sources_and_time(store, clock):
    await serve(store, "w1", [B, A], fallbacks=1)
    clock.now += 1.5
    await serve(store, "w2", [C, A], personalized=False)
    await close(store)
    later = OPENED + timedelta(seconds=1.5)
    columns = ("worker_id", "rank", "template_id", "source", "personalized", "served_at")
    assert rows(store, "impressions", *columns) == [
        ["w1", 1, "b", "threshold", True, OPENED],
        ["w1", 2, "a", "fallback", True, OPENED],
        ["w2", 1, "c", "threshold", False, later],
        ["w2", 2, "a", "threshold", False, later],
    ]


@pytest.mark.parametrize("events_per_step", [2, 100])
async def test_every_event_is_archived_once_with_all_its_fields(
    store, clock, monkeypatch, events_per_step
):
    monkeypatch.setattr(archiving, "_EVENTS_PER_STEP", events_per_step)
    clock.now += 60
    events = [("posted", "a", 3), ("matched", "b", "w")] * 2 + [("unfilled", "c", 1)]
    for number, fields in enumerate(events):
        await send(store, event(*fields, event_id=str(number), occurred_at=OPENED.isoformat()))
    await close(store)
    assert rows(store, "events", "event_id", "type", "template_id", "worker_id", "capacity") == [
        ["0", "posted", "a", None, 3],
        ["1", "matched", "b", "w", None],
        ["2", "posted", "a", None, 3],
        ["3", "matched", "b", "w", None],
        ["4", "unfilled", "c", None, 1],
    ]
    times = [OPENED, OPENED + timedelta(minutes=1)]
    assert rows(store, "events", "occurred_at", "received_at") == [times] * 5


async def test_an_archived_template_has_the_values_it_was_served_with_and_its_counts(store):
    await store.markets.configure("default", MarketSettings(list_size=2))
    await send(store, event("posted", "a", 3))
    await close(store)
    await send(store, event("posted", "a", 5), event("posted", "a", 2), event("unfilled", "a", 4))
    await send(store, event("favorited", "a", "w1"), event("favorited", "a", "w2"))
    await serve(store, "w3", [A])
    await close(store)
    served = rows(store, "templates", "round", "template_id", "policy", "score", "capped_score")
    assert served[3] == [1, "a", "tec", 140, 70]
    counts = ("round", "template_id", "weight", "posted", "unfilled", "favorited", "exposure")
    assert rows(store, "templates", *counts)[3] == [1, "a", 1, 7, 4, 2, 1]


async def test_a_template_that_the_catalog_has_lost_is_archived_without_an_id(store):
    await serve(store, "w", [NOT_IN_THE_CATALOG, C, NOT_IN_THE_CATALOG + 5])
    assert (await close(store)).exposure == 1
    assert rows(store, "impressions", "rank", "template_id") == [[1, None], [2, "c"], [3, None]]


async def test_an_erasure_is_remembered_while_an_earlier_round_waits(store, clock, monkeypatch):
    await serve(store, "erased", [A])
    await serve(store, "kept", [A])
    clock.now += 1
    erase_workers(Archive(store.settings.archive_folder), ["erased"], now=clock())
    clock.now += 1
    with monkeypatch.context() as patch:
        patch.setattr(archiving, "RoundWriter", None)
        assert (await close_markets(store, round_seconds=None)).unarchived
    await close(store)
    assert rows(store, "impressions", "worker_id") == [["kept"]]


async def test_rounds_keep_closing_when_the_archive_cannot_be_tidied(store):
    for market in ("default", "other"):
        await store.markets.configure(market, MarketSettings(policy="greedy"))
    await store.rollouts.create("r", ["default", "other"], end=OPENED + timedelta(3))
    store.settings.archive_folder.mkdir(parents=True)
    (store.settings.archive_folder / "rollouts").write_text("A file where a folder belongs.")
    assert [(await close(store)).round for _ in range(2)] == [0, 1]


async def test_lists_after_an_empty_page_are_counted_and_archived(store, monkeypatch):
    """Redis may answer any step of a scan with no entries."""
    read = store.served.read

    async def read_with_an_empty_page_first(market, round_number):
        yield {}
        async for page in read(market, round_number):
            yield page

    monkeypatch.setattr(store.served, "read", read_with_an_empty_page_first)
    await serve(store, "w", [A])
    assert (await close(store)).exposure == 1
    assert rows(store, "impressions", "worker_id", "template_id") == [["w", "a"]]
