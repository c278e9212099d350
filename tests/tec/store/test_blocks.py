import random
import struct

import numpy as np
import pyarrow.dataset as ds
import pytest

from scorer.schedule import close_markets
from tec.errors import InputError
from tec.schemas import WorkerUpdate
from tec.schemas.limits import MAX_BLOCKS
from tec.store import open_store
from tec.store.backup import back_up, restore
from tec.store.encodings.favorites import unpack_favorites
from tec.store.repositories import workers
from tests.support.bodies import event, put_worker, send, worker

pytestmark = pytest.mark.anyio

CANDIDATES = dict.fromkeys("abcde", 0.1)
KINDS = [("blocked", "unblocked", "blocked"), ("favorited", "unfavorited", "favorites")]
at = "2020-01-12T09:00:{:02}Z".format


@pytest.fixture(autouse=True)
async def _one_worker(store):
    await put_worker(store, "w", CANDIDATES)


async def blocked(store, worker_id="w"):
    [stored], catalog = await store.workers.load([worker_id]), await store.templates.catalog()
    indexes = unpack_favorites(stored.blocked, catalog)
    return sorted(catalog.ids[index] for index in indexes if index < len(catalog))


@pytest.mark.parametrize("seed", range(5))
async def test_the_later_event_wins_in_any_order_and_a_block_wins_a_tie(store, seed):
    rng = random.Random(seed)
    changes = [(rng.randrange(3), rng.random() < 0.4, name) for name in "abcde" * 5]
    for second, block, name in changes:
        kind = "blocked" if block else "unblocked"
        await send(store, event(kind, name, "w", occurred_at=at(second)))
    latest = {name: block for _, block, name in sorted(changes)}
    assert await blocked(store) == sorted(name for name, block in latest.items() if block)
    assert (await store.workers.get("w")).favorites == []


async def test_a_block_outlives_loads_and_only_a_given_list_replaces_it(store):
    await send(store, first := event("blocked", "a", "w"))
    await put_worker(store, "w", {"b": 0.5})
    await put_worker(store, "w", CANDIDATES, favorites=["a"])
    await store.workers.put_favorites({"w": np.array([1])}, await store.templates.catalog())
    assert await blocked(store) == ["a"]
    await put_worker(store, "w", {"e": 0.5}, favorites=["c"], blocked=["new", "d"])
    await send(store, first)
    stored = await store.workers.get("w")
    assert (stored.favorites, stored.blocked, len(stored.candidates)) == (["c"], ["d", "new"], 1)
    await put_worker(store, "w", CANDIDATES, blocked=[])
    assert await blocked(store) == []


async def test_a_resend_brings_back_a_lost_block_but_undoes_no_unblock(store):
    await send(store, sent := event("blocked", "a", "newcomer"))
    await store.redis.call("DEL", store.keys.blocked("newcomer"))
    assert (await send(store, sent)).duplicates == 1
    assert await blocked(store, "newcomer") == ["a"]
    await send(store, event("unblocked", "a", "newcomer"))
    await send(store, sent)
    assert await blocked(store, "newcomer") == []


async def test_blocks_are_erased_with_the_worker(store):
    await send(store, sent := event("blocked", "a", "w"))
    assert await blocked(store) == ["a"]
    await store.workers.erase("w")
    await send(store, sent)
    assert not await store.redis.call("EXISTS", store.keys.blocked("w"))


@pytest.mark.parametrize("by_event", [True, False])
async def test_a_block_needs_format_2_and_is_in_a_backup(store, settings, tmp_path, by_event):
    await put_worker(store, "w", CANDIDATES, blocked=[])
    await send(store, event("favorited", "a", "w"))
    assert await store.identity.stored_format() == 1
    if by_event:
        await send(store, event("blocked", "b", "w"))
    else:
        await put_worker(store, "w", CANDIDATES, blocked=["b"])
    await back_up(store, tmp_path / "backup")
    elsewhere = settings.model_copy(update={"key_prefix": f"{settings.key_prefix}-2"})
    async with open_store(elsewhere) as other:
        await restore(other, tmp_path / "backup")
        assert (await blocked(other), await other.identity.stored_format()) == (["b"], 2)


async def test_a_block_past_the_limit_is_rejected_and_can_be_sent_again(store, monkeypatch):
    monkeypatch.setattr(workers, "MAX_BLOCKS", 2)
    a, b, c = (event("blocked", name, "w") for name in "abc")
    others = event("blocked", "a", "w"), event("unblocked", "d", "w"), event("blocked", "c", "v")
    receipt = await send(store, a, b, c, c, *others, event("blocked", "d", "w"))
    assert [rejection.index for rejection in receipt.rejected] == [2, 3, 7]
    assert (receipt.accepted, receipt.duplicates, await blocked(store)) == (5, 0, ["a", "b"])
    receipt = await send(store, event("blocked", "e", "w"), event("unblocked", "a", "w"), c)
    assert (receipt.accepted, await blocked(store)) == (2, ["b", "c"])


async def test_the_routes_and_the_importer_state_the_limit(http, tec, tmp_path):
    names = [f"t{number}" for number in range(MAX_BLOCKS + 1)]
    refused = http.put("/workers/w", json=worker(CANDIDATES, blocked=names))
    assert (refused.status_code, "blocked" in refused.text) == (422, True)
    http.put("/workers/w", json=worker(CANDIDATES, blocked=names[1:])).raise_for_status()
    refused = http.post("/events", json=event("blocked", "a", "w"))
    assert (refused.status_code, "10,000 blocks" in refused.text) == (422, True)
    (tmp_path / "e.csv").write_text("event_id,type,template_id,worker_id\n1,blocked,a,w\n")
    assert "10,000 blocks" in tec("import", "events", "e.csv", status=1).stderr
    assert http.get("/workers/w").json()["blocked"] == sorted(names[1:])


async def test_blocks_are_archived_and_change_no_score(store, http, settings):
    http.post("/events", json=[event("blocked", "a", "w"), event("unblocked", "b", "w")])
    await close_markets(store, round_seconds=None)
    rows = http.get("/markets/default/thresholds").json()["templates"]
    assert len({row["score"] for row in rows}) == 1
    files = [str(f) for f in settings.data_dir.rglob("*.parquet") if "/events/" in str(f)]
    archived = ds.dataset(files).to_table(["type", "worker_id"]).to_pydict()
    assert archived == {"type": ["blocked", "unblocked"], "worker_id": ["w", "w"]}


@pytest.mark.parametrize(("add", "remove", "field"), KINDS)
async def test_a_change_dated_in_the_future_gives_way_to_the_next(store, add, remove, field):
    for first, second, left in ((add, remove, []), (remove, add, ["a"])):
        await send(store, ahead := event(first, "a", "w", occurred_at="2090-01-01T00:00:00Z"))
        await send(store, event(second, "a", "w"))
        await send(store, ahead)
        assert getattr(await store.workers.get("w"), field) == left


async def test_a_favorite_that_was_stored_with_a_future_time_can_be_removed(store):
    await store.redis.call("SET", store.keys.favorites("w"), struct.pack("<I?d", 0, True, 8e15))
    assert (await store.workers.get("w")).favorites == ["a"]
    await send(store, event("unfavorited", "a", "w"))
    assert (await store.workers.get("w")).favorites == []


async def test_only_a_later_event_lifts_a_block_that_was_put(store):
    await send(store, event("blocked", "a", "w", occurred_at=at(1)))
    await put_worker(store, "w", CANDIDATES, blocked=["a", "b"])
    await send(store, *(event("unblocked", name, "w", occurred_at=at(2)) for name in "ab"))
    assert await blocked(store) == ["a", "b"]
    await send(store, event("unblocked", "a", "w"))
    assert await blocked(store) == ["b"]


async def test_a_block_creates_no_template_if_its_market_is_in_doubt(store):
    await put_worker(store, "s", {"z": 0.5}, market="south")
    with pytest.raises(InputError, match="blocked: 'next' is an unknown template"):
        await put_worker(store, "w", CANDIDATES, blocked=["z", "next"])
    assert "next" not in (await store.templates.catalog()).indexes


async def test_a_stored_worker_can_be_put_back(store):
    await put_worker(store, "w", CANDIDATES, favorites=["a"], blocked=["b"])
    body = (await store.workers.get("w")).model_dump(mode="json", exclude={"worker_id"})
    await store.workers.put("copy", WorkerUpdate(**body))
    assert await blocked(store, "copy") == ["b"]
