"""Redis loses its latest writes, or everything. Nothing attaches wrongly, and resending mends it.

A failover in a Cluster takes the latest writes of one master. `rolled_back` does that to the keys
of one hash tag.
"""

from contextlib import asynccontextmanager

import pytest

from scorer.closing import close_round
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec import importing
from tec.archive import Archive
from tec.diagnostics import Inspector
from tec.errors import InputError, NotFoundError, StoreChangedError
from tec.files import Reading
from tec.schemas import MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tec.store.backup import back_up, restore
from tec.store.redis.scanning import scan_keys
from tests.support.bodies import event, put_worker, scores_of, send

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
async def _one_worker(store):
    await put_worker(store, "w", {"a": 0.3, "b": 0.2})


async def keys_of(store, tag):
    pattern = f"{store.keys.prefix}:{{{tag}*"
    return [key async for page in scan_keys(store.redis, pattern) for key in page]


async def flush(store, tag=""):
    await store.redis.delete(await keys_of(store, tag))


@asynccontextmanager
async def rolled_back(store, tag):
    dumps = {key: await store.redis.call("DUMP", key) for key in await keys_of(store, tag)}
    yield
    await flush(store, tag)
    for key, dump in dumps.items():
        await store.redis.call("RESTORE", key, 0, dump)


async def listed(store, worker_id, **options):
    request = ListRequest(worker_id=worker_id, **options)
    answer = (await Recommender(store, Metrics()).recommend(request)).answer()
    return {entry["template_id"]: entry["probability"] for entry in answer["templates"]}


async def found(store, level):
    findings = (await Inspector(store).status()).findings
    return {finding.code for finding in findings if finding.level == level}


async def errors(store):
    return await found(store, "error")


def archived(store, table, column):
    files = Archive(store.settings.archive_folder).read(table, ["default"])
    return [value for rows in files for value in rows[column].to_pylist()]


async def test_candidates_never_attach_to_a_template_that_took_over_an_index(store):
    async with rolled_back(store, "catalog}"):
        await put_worker(store, "v", {"a": 0.1, "lost": 0.9})
    await store.templates.register({"other": "default"})
    for read in (listed(store, "v"), store.workers.get("v")):
        with pytest.raises(NotFoundError, match="candidates again"):
            await read
    assert await listed(store, "v", market="default") == {"a": 0.3, "b": 0.2, "other": 0}
    assert await listed(store, "w") == {"a": 0.3, "b": 0.2}
    await put_worker(store, "v", {"a": 0.1, "lost": 0.9})
    assert await listed(store, "v") == {"lost": 0.9, "a": 0.1}


@pytest.mark.parametrize("by_event", [True, False])
async def test_favorites_do_not_either(store, by_event):
    late = event("favorited", "lost", "w", market="default", occurred_at="2099-01-01T00:00:00Z")
    async with rolled_back(store, "catalog}"):
        if by_event:
            await send(store, event("favorited", "a", "w"), late)
        else:
            await put_worker(store, "w", {"a": 0.3}, favorites=["a", "lost"])
    await put_worker(store, "w", {"a": 0.3, "other": 0.2})
    assert (await store.workers.get("w")).favorites == ["a"]
    assert await listed(store, "w") == {"other": 0.2}
    await send(store, event("favorited", "other", "w"))
    assert (await store.workers.get("w")).favorites == ["a", "other"]


async def test_nor_do_scores_events_exposure_or_repeat_views(store, settings):
    await store.markets.configure("default", MarketSettings(repeat_discount=0.9))
    async with rolled_back(store, "catalog}"):
        await put_worker(store, "v", {"lost": 0.9})
        await send(store, event("posted", "lost", 6))
        await close_round(store, "default", 0)
        await send(store, event("posted", "lost", 2))
        await listed(store, "v")
    await put_worker(store, "v", {"other": 0.5, "a": 0.4})
    async with open_store(settings, clock=lambda: store.clock() + 86400) as tomorrow:
        [summary] = (await close_markets(tomorrow, round_seconds=None)).closed
    assert (summary.posted, summary.exposure) == (2, 0)
    assert await scores_of(store) == {"a": 15, "b": 15, "other": 15, "lost": 115}
    assert archived(store, "events", "template_id") == ["lost", "lost"]
    assert archived(store, "impressions", "template_id") == [None]
    assert "other" not in archived(store, "templates", "template_id")[:3]
    chosen = await Recommender(store, Metrics()).explainable(ListRequest(worker_id="v"))
    assert not chosen.repeats(chosen.chosen).any()


async def test_a_resend_brings_a_lost_favorite_back_and_undoes_nothing_later(store):
    added = [event("favorited", name, "w") for name in "ab"]
    async with rolled_back(store, "w:"):
        await send(store, *added)
    await send(store, event("unfavorited", "b", "w"))
    assert (await send(store, *added)).duplicates == 2
    assert (await store.workers.get("w")).favorites == ["a"]
    await close_markets(store, round_seconds=None)
    assert len(archived(store, "events", "event_id")) == 3


async def test_a_resend_changes_nothing_for_another_event_or_an_erased_worker(store, tmp_path):
    await send(store, added := event("favorited", "a", "w"))
    await send(store, added | {"template_id": "b"})
    assert (await store.workers.get("w")).favorites == ["a"]
    await store.workers.erase("w")
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    await send(store, added)
    assert await keys_of(store, "w:") == []


@pytest.mark.parametrize("marker_ahead_ms", [0, 5 * 3600_000])
async def test_after_a_log_loses_its_end_each_event_counts_once(store, marker_ahead_ms):
    if marker_ahead_ms:  # As a master whose clock ran ahead would have left it.
        ahead = round(store.clock() * 1000) + marker_ahead_ms
        await store.redis.call("XADD", store.keys.event_log("default"), ahead, "mark", 1)
    await send(store, event("posted", "a", 1))
    async with rolled_back(store, "events}"):
        for _ in range(3):
            await send(store, event("posted", "a", 10))
        [first] = (await close_markets(store, round_seconds=None)).closed
    await send(store, event("posted", "a", 100))
    rounds = [(await close_markets(store, round_seconds=None)).closed[0] for _ in range(2)]
    assert [summary.posted for summary in (first, *rounds)] == [31, 100, 0]
    assert "events_lost" in {f.code for f in (await Inspector(store).status()).findings}


async def test_a_round_that_comes_back_without_its_events_does_not_replace_its_files(store):
    await send(store, event("posted", "a", 1), event("posted", "a", 1))
    await close_round(store, "default", 0)
    async with rolled_back(store, "m:"):
        await close_markets(store, round_seconds=3600 * 24 * 365)
    await close_markets(store, round_seconds=3600 * 24 * 365)
    assert archived(store, "events", "capacity") == [1, 1]
    assert await store.rounds.backlog.rounds("default") == []


async def test_a_market_whose_state_was_lost_serves_again_and_says_so(store, http, tmp_path):
    await back_up(store, tmp_path / "backup")
    await store.redis.call("DEL", store.keys.state("default"))
    for path in ("/metrics", "/status", "/markets", "/recommendations/w"):
        assert http.get(path).status_code == 200
    assert 'tec_market_lost{market="default"} 1' in http.get("/metrics").text
    assert await errors(store) == {"market_lost"}
    with pytest.raises(InputError, match="lost the state"):
        await back_up(store, tmp_path / "backup")
    http.put("/markets/default", json={"list_size": 3})
    assert await errors(store) == set()


async def test_lost_workers_are_a_finding_and_do_not_replace_a_backup(store, tmp_path):
    await back_up(store, tmp_path / "backup")
    await flush(store, "w:")
    assert await errors(store) == {"workers_lost"}
    with pytest.raises(InputError, match="lost workers"):
        await back_up(store, tmp_path / "backup")
    await back_up(store, tmp_path / "as-it-is")


async def test_an_emptied_store_is_an_error_until_it_is_restored(store, settings, http, tmp_path):
    await back_up(store, path := tmp_path / "backup")
    good = path.read_bytes()
    assert http.get("/readyz").is_success
    await flush(store)
    async with open_store(settings) as unaware:
        await send(unaware, event("posted", "a", 1, market="default"))
        with pytest.raises(InputError, match="emptied"):
            await back_up(unaware, path)
        assert "tec_store_emptied 1" in http.get("/metrics").text
        assert await errors(unaware) == {"store_emptied"}
    assert path.read_bytes() == good
    await restore(store, path, force=True)
    assert "tec_store_emptied 0" in http.get("/metrics").text
    await back_up(store, path)


async def test_an_import_that_meets_a_flush_fails_and_attaches_nothing(store, settings, tmp_path):
    (path := tmp_path / "c.csv").write_text("worker_id,template_id,probability\nv,a,0.9\n")
    put_candidates = store.workers.put_candidates

    async def flush_first(*args):
        await flush(store)
        async with open_store(settings) as other:
            await put_worker(other, "u", {"z": 0.1})
        await put_candidates(*args)

    store.workers.put_candidates = flush_first
    with pytest.raises(StoreChangedError):
        await importing.import_candidates(store, Reading(path))
    with pytest.raises(NotFoundError):
        await listed(store, "v")
    assert "store_emptied" in await errors(store)
    store.workers.put_candidates = put_candidates
    await importing.import_candidates(store, Reading(path))
    assert (await listed(store, "v"), await errors(store)) == ({"a": 0.9}, set())
    assert "store_refilled" in await found(store, "warning")
    await back_up(store, backup := tmp_path / "backup")
    await restore(store, backup, force=True)
    await store.redis.call("SET", store.keys.emptied, 1)  # As a process that saw the flush late.
    await importing.import_candidates(store, Reading(path))
    assert "store_refilled" not in await found(store, "warning")


async def test_a_close_on_a_clock_that_runs_ahead_is_a_finding_and_stops_nothing(store, settings):
    async with open_store(settings, clock=lambda: store.clock() + 5 * 3600) as ahead:
        await close_markets(ahead, round_seconds=3600)
    status = await Inspector(store).status()
    assert [f.market for f in status.findings if f.code == "clock_ahead"] == ["default", None]
    assert (await close_markets(store, round_seconds=3600)).closed
    assert await errors(store) == set()
