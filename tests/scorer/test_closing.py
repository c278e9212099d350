import asyncio

import pytest

from scorer import archiving, closing, exposure
from scorer.closing import close_round
from scorer.schedule import close_markets, is_due
from tec.archive import Archive, writing
from tec.schemas import MarketSettings, Template
from tec.store import open_store
from tec.store.encodings.served import ServedList
from tec.store.encodings.workers import pack_indexes
from tests.support.bodies import event, scores_of, send

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
async def _two_templates(store):
    await store.templates.register({"a": "default", "b": "default"})


async def serve(store, worker_id, *template_ids):
    catalog = await store.templates.catalog()
    templates = pack_indexes(catalog.lookup(template_ids))
    served = ServedList(worker_id, 0, int(catalog.reset_versions.max()), "tec", True, 0, templates)
    await store.served.record({"default": [served]}, now=0)


async def set_active(store, template_id, active):
    await store.templates.upsert([Template(template_id=template_id, active=active)])


async def test_exposure_is_the_number_of_distinct_workers(store):
    await serve(store, "w1", "a")
    await serve(store, "w1", "a")
    await serve(store, "w1", "b", "a")
    await serve(store, "w2", "a")
    await send(store, event("posted", "b", 3))
    summary = await close_round(store, "default", 0)
    assert (summary.workers, summary.exposure, summary.posted) == (2, 3, 3)
    assert await scores_of(store) == pytest.approx({"a": 40 - 100, "b": 40 + 150 - 50})


async def test_of_many_scorers_one_closes_the_round(store, settings):
    await send(store, event("posted", "a", 1))
    async with open_store(settings) as other:
        closes = [close_round(each, "default", 0) for each in (store, other) * 3]
        assert sum(summary is not None for summary in await asyncio.gather(*closes)) == 1
    assert (await store.markets.read("default")).round == 1
    assert await scores_of(store) == {"a": 65, "b": 15}


async def test_a_close_that_died_after_the_cut_is_taken_over_with_nothing_lost(store):
    await serve(store, "w1", "a")
    await store.rounds.cut("default", 0)
    await serve(store, "w2", "b")
    await send(store, event("posted", "b", 1))
    first, second = [await close_round(store, "default", number) for number in (0, 1)]
    assert (first.exposure, first.posted, second.exposure, second.posted) == (1, 1, 1, 0)


async def test_a_scorer_that_wakes_up_late_changes_nothing(store):
    cut = await store.rounds.cut("default", 0)
    stale, records = await closing._count(store, cut)
    opening = await closing._next_round(store, cut, stale)
    await send(store, event("posted", "a", 1))
    await close_round(store, "default", 0)
    await serve(store, "w1", "a")

    assert not await store.rounds.publish(cut, stale, opening, records)
    assert await store.rounds.cut("default", 0) is None
    assert await scores_of(store) == {"a": 65, "b": 15}
    assert (await close_round(store, "default", 1)).exposure == 1


async def test_a_template_that_returns_is_new(store):
    await send(store, event("posted", "a", 4))
    await close_round(store, "default", 0)
    await send(store, event("posted", "a", 9))
    await serve(store, "w1", "a")
    await set_active(store, "a", False)
    await send(store, event("posted", "a", 9))
    await set_active(store, "a", True)
    await send(store, event("posted", "a", 1))
    await serve(store, "w2", "b")
    await close_round(store, "default", 1)
    assert await scores_of(store) == {"a": 40 + 50, "b": -60 + 100 - 50}


async def test_switching_to_tec_restarts_the_scores_and_naming_it_again_does_not(store):
    await send(store, event("posted", "a", 4))
    await close_round(store, "default", 0)
    await store.markets.configure("default", MarketSettings(policy="tec"))
    assert await scores_of(store) == {"a": 140, "b": -60}
    await store.markets.configure("default", MarketSettings(policy="greedy"))
    await send(store, event("posted", "a", 4))
    await close_round(store, "default", 1)
    await store.markets.configure("default", MarketSettings(policy="tec", initial_score=7))
    await close_round(store, "default", 2)
    assert await scores_of(store) == {"a": 7, "b": 7}


async def test_a_closed_round_leaves_no_lists_or_events_behind(store):
    await serve(store, "w1", "a")
    await send(store, event("posted", "a", 1))
    await close_markets(store, round_seconds=None)
    assert not await store.redis.call("EXISTS", store.keys.served_in("default", 0))
    assert not [b async for b in store.event_log.read("default", after="0-0", until="+")]


async def test_one_market_failing_does_not_stop_the_others(store):
    await store.markets.create("broken")
    await store.markets.create("empty")
    await store.redis.call("HSET", store.keys.state("broken"), "table", "not a table")
    outcome = await close_markets(store, round_seconds=None)
    assert [summary.market for summary in outcome.closed] == ["default", "empty"]
    assert list(outcome.failed) == ["broken"]


async def test_one_close_covers_a_long_gap(store, settings):
    async with open_store(settings, clock=lambda: store.clock() + 5 * 3600) as later:
        passes = [await close_markets(later, round_seconds=1e4) for _ in range(2)]
    assert [len(outcome.closed) for outcome in passes] == [1, 0]


async def test_rounds_fall_due_on_the_hour():
    assert not is_due(3601, 7199, 3600)
    assert is_due(3605, 7200, 3600)


async def test_a_round_too_large_for_memory_counts_the_same_on_disk(store, monkeypatch):
    both = pack_indexes((await store.templates.catalog()).lookup("ab"))
    lists = [
        ServedList(f"w{number}", 0, 1, "tec", True, 0, templates)
        for number in range(3000)
        for templates in (both[:4], both)[: 1 + number % 2]
    ]
    await store.served.record({"default": lists}, now=0)
    sizes, count = [], exposure._count_distinct

    def note_sizes(parts, size):
        sizes.extend(len(part) for part in parts)
        return count(parts, size)

    monkeypatch.setattr(exposure, "_POSITIONS_IN_MEMORY", 100)
    monkeypatch.setattr(exposure, "_count_distinct", note_sizes)
    summary = await close_round(store, "default", 0)
    assert (summary.workers, summary.exposure) == (3000, 4500)
    assert max(sizes) < 450


async def test_old_events_of_many_days_are_archived_with_few_files_open(store, monkeypatch):
    monkeypatch.setattr(writing, "ROWS_PER_GROUP", 2)
    monkeypatch.setattr(writing, "_OPEN_FILES", 3)
    monkeypatch.setattr(archiving, "_EVENTS_PER_STEP", 1)
    for capacity in (1, 2):
        days = [f"2026-01-{day:02}T12:00:00Z" for day in range(1, 11)]
        await send(store, *(event("posted", "a", capacity, occurred_at=day) for day in days))
    assert not (await close_markets(store, round_seconds=None)).unarchived
    files = list(Archive(store.settings.archive_folder).read("events", ["default"]))
    assert sorted(n for rows in files for n in rows["capacity"].to_pylist()) == [1] * 10 + [2] * 10
    assert len(files) > 10
