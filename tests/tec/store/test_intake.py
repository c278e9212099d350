import asyncio
import random

import pytest

from tec.schemas.events import EFFECTS, EVENT_TYPES, Effect
from tec.store.repositories import workers
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
async def _one_worker(store):
    await put_worker(store, "w", {"a": 0.3, "b": 0.2, "c": 0.1})


async def favorites(store):
    return (await store.workers.get("w")).favorites


async def test_an_id_counts_once_in_a_batch_across_batches_and_across_markets(store):
    first = event("posted", "a", 1)
    receipt = await send(store, first, first, event("posted", "a", 1))
    assert (receipt.accepted, receipt.duplicates) == (2, 1)
    receipt = await send(store, first | {"template_id": "z", "market": "north"})
    assert (receipt.accepted, receipt.duplicates) == (0, 1)
    assert await store.markets.names() == ["default"]


async def test_a_batch_sent_many_times_at_once_counts_once(store):
    batch = [event("posted", "a", 1) for _ in range(2500)]
    receipts = await asyncio.gather(*(send(store, *batch) for _ in range(3)))
    assert sum(receipt.accepted for receipt in receipts) == 2500


async def test_a_seen_id_expires_with_the_dedupe_window(store):
    await send(store, sent := event("posted", "a", 1))
    ttl = await store.redis.call("TTL", store.keys.seen_event(sent["event_id"]))
    assert 47 * 3600 < ttl <= 48 * 3600


async def test_an_unknown_template_needs_a_market_and_its_id_stays_usable(store):
    unplaced = event("posted", "new", 1)
    assert "unknown template" in (await send(store, unplaced)).rejected[0].reason
    assert (await send(store, unplaced | {"market": "north"})).accepted == 1
    wrong = await send(store, event("posted", "new", 1, market="south"))
    assert "is in 'north'" in wrong.rejected[0].reason


@pytest.mark.parametrize("seed", range(5))
async def test_the_later_change_of_a_favorite_wins_in_any_order(store, seed):
    at = "2026-01-12T09:00:00.{:03}Z".format
    changes = [
        event("favorited", "a", "w", occurred_at=at(1)),
        event("unfavorited", "a", "w", occurred_at=at(2)),
        event("unfavorited", "b", "w", occurred_at=at(1)),
        event("favorited", "b", "w", occurred_at=at(2)),
        event("favorited", "c", "w", occurred_at=at(5)),
        event("unfavorited", "c", "w", occurred_at=at(5)),
    ]
    random.Random(seed).shuffle(changes)
    for change in changes:
        await send(store, change)
    assert await favorites(store) == ["b"]


async def test_changes_with_no_time_hold_in_the_order_sent_and_a_resend_undoes_nothing(store):
    added = event("favorited", "a", "w")
    await send(store, event("unfavorited", "a", "w"), added)
    assert await favorites(store) == ["a"]
    await send(store, event("unfavorited", "a", "w"))
    await send(store, added)
    assert await favorites(store) == []


async def test_putting_a_worker_replaces_favorites_only_if_given(store):
    await send(store, event("favorited", "a", "w"))
    await put_worker(store, "w", {"a": 0.5})
    assert await favorites(store) == ["a"]
    await put_worker(store, "w", {"a": 0.5}, favorites=["b", "c", "b"])
    await send(store, event("unfavorited", "c", "w", occurred_at="2020-01-01T00:00:00Z"))
    assert await favorites(store) == ["b"]


async def test_a_full_favorites_record_gives_up_a_removed_entry_first(store, monkeypatch):
    monkeypatch.setattr(workers, "MAX_FAVORITES", 2)
    await send(store, event("favorited", "a", "w"), event("unfavorited", "b", "w"))
    await send(store, event("favorited", "c", "w"))
    assert await favorites(store) == ["a", "c"]
    assert await store.redis.call("STRLEN", store.keys.favorites("w")) == 2 * 26


async def test_every_type_of_event_states_its_effect():
    assert set(EFFECTS) == set(EVENT_TYPES)


async def test_an_event_changes_favorites_only_if_its_effect_says_so(store, monkeypatch):
    monkeypatch.setitem(EFFECTS, "unfavorited", Effect())
    await put_worker(store, "w", {"a": 0.5}, favorites=["a"])
    await send(store, event("unfavorited", "a", "w"), event("matched", "a", "w"))
    assert (await store.workers.get("w")).favorites == ["a"]
