import pytest

from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.diagnostics import Inspector
from tec.schemas import MarketUpdate
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, pointed_at, put_worker, send
from tests.support.topologies import OneNode

pytestmark = pytest.mark.anyio

ALL = {f"t{number}": 0.5 for number in range(40)}


async def codes(store):
    status = await Inspector(store).status()
    assert status.ok == all(finding.level == "warning" for finding in status.findings)
    return {finding.code for finding in status.findings}


async def test_a_scorer_is_missing_then_healthy_then_dead(store, settings):
    await store.markets.configure("default", MarketUpdate())
    assert await codes(store) == {"no_scorer", "no_templates", "no_shifts"}
    await put_worker(store, "w", ALL)
    assert await codes(store) == {"no_scorer", "no_shifts"}
    await send(store, event("posted", "t1", 2))
    assert await codes(store) == {"no_scorer"}
    await close_markets(store, round_seconds=600, patience_seconds=120)
    assert await codes(store) == set()
    for seconds, expected in [(200, {"dead_scorer"}), (1300, {"dead_scorer", "stale_table"})]:
        async with open_store(settings, clock=lambda s=seconds: store.clock() + s) as later:
            assert await codes(later) == expected


async def test_candidates_that_miss_the_demand_are_found(store):
    await store.templates.register(dict.fromkeys(ALL, "default"))
    await put_worker(store, "w", {"t0": 0.5, "t1": 0.5})
    for _ in range(2):
        await send(store, event("unfilled", "t9", 20))
        await Recommender(store, Metrics()).recommend(ListRequest(worker_id="w"))
        await close_markets(store, round_seconds=None)
    expected = {"high_fallback_share", "short_candidate_lists", "unreachable_templates"}
    assert await codes(store) == {"no_scorer", *expected}


async def test_longer_lists_are_not_advised_if_workers_have_every_template(store):
    await put_worker(store, "w", dict.fromkeys(list(ALL)[:10], 0.5))
    for _ in range(2):
        await send(store, event("unfilled", "t9", 20))
        await Recommender(store, Metrics()).recommend(ListRequest(worker_id="w"))
        await close_markets(store, round_seconds=None)
    assert (await store.markets.history("default", limit=1))[0].fallback_share > 0.5
    assert await codes(store) == {"no_scorer"}


async def test_workers_whose_templates_all_moved_away_are_found(store, http):
    await put_worker(store, "w", {"t0": 0.5})
    assert "empty_lists" not in await codes(store)
    http.get("/recommendations/w")
    http.put("/templates", json=[{"template_id": "t0", "market": "new"}]).raise_for_status()
    assert http.get("/recommendations/w").json()["templates"] == []
    assert "empty_lists" in await codes(store)
    assert 'tec_empty_lists_total{market="default"} 1.0' in http.get("/metrics").text


async def test_templates_that_only_the_sample_misses_are_not_called_unreachable(store, monkeypatch):
    monkeypatch.setattr("tec.store.repositories.samples.SAMPLE_SIZE", 10)
    monkeypatch.setattr("tec.diagnostics.markets._WHOLE_MARKET", 9)
    await store.templates.register(dict.fromkeys([*ALL, *map(str, range(30))], "default"))
    for number in range(30):
        await put_worker(store, str(number), ALL | {str(number): 0.5})
    missed = sorted({*map(str, range(30))} - {*await store.samples.worker_ids("default")})
    for templates, expected in [(missed[:2], set()), (missed, {"rare_templates"})]:
        await send(store, *(event("unfilled", name, 5) for name in templates))
        await close_markets(store, round_seconds=None)
        assert await codes(store) == {"no_scorer", *expected}


async def test_demand_without_any_exposure_for_a_day_is_found(settings, clock):
    async with open_store(settings, clock=clock) as store:
        await put_worker(store, "w", ALL)
        found = []
        for record in (False, False, False, True):
            await send(store, event("posted", "t1", 2))
            await Recommender(store, Metrics()).recommend(ListRequest(worker_id="w", record=record))
            clock.now += 10 * 3600
            await close_markets(store, round_seconds=None)
            found.append("no_exposure" in await codes(store))
    assert found == [False, False, True, False]


async def test_a_careless_redis_is_found(settings, tmp_path):
    flags = ("--appendonly", "no", "--maxmemory-policy", "allkeys-lru", "--maxmemory", 1)
    with OneNode(tmp_path, *flags) as node:
        async with open_store(pointed_at(settings, node.url)) as store:
            found = await codes(store)
    assert found == {
        "no_scorer",
        "empty_store",
        "eviction_policy",
        "persistence_off",
        "memory_full",
    }


async def test_feeds_without_a_schedule_fade_and_a_replica_that_lags_is_found(settings, clock):
    async with open_store(settings, clock=clock) as store:
        await store.runs.failed("import:events", ValueError("password=hunter2"))
        status = await Inspector(store).status()
        assert not status.ok
        assert "hunter2" not in status.model_dump_json()
        clock.now += 27 * 3600
        assert (await Inspector(store).status()).ok
        assert "feed_failed" in await codes(store)

        await store.runs.expect("sync:workers", 60, from_file=False)
        for lag in (599, 601):
            await store.runs.succeeded(
                "sync:workers", rows=9, counts={"rejected": 1}, errors=[], as_of=clock.now - lag
            )
            assert ("feed_stale" in await codes(store)) == (lag > 600)
        assert "feed_rejected" in await codes(store)
        assert (await Inspector(store).status()).ok
