"""Lists that are served from a process's cached copy of a market."""

import asyncio
import gc
import math
from unittest.mock import AsyncMock

import pytest

from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from service.snapshots import cache
from tec.errors import NotFoundError
from tec.schemas import MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio


@pytest.fixture
async def store(settings, clock, monkeypatch):
    monkeypatch.setattr(cache, "TRUST_SECONDS", math.inf)
    async with open_store(settings, clock=clock) as opened:
        await put_worker(opened, "w", {"a": 0.5, "b": 0.4})
        yield opened


@pytest.fixture
def shown(store):
    recommender = Recommender(store, Metrics())

    async def template_ids(**options):
        answer = (await recommender.recommend(ListRequest(worker_id="w", **options))).answer()
        return [entry["template_id"] for entry in answer["templates"]]

    return template_ids


async def test_a_market_is_not_read_again_until_it_changes(store, shown, monkeypatch):
    await shown()
    revision = AsyncMock(wraps=store.markets.revision)
    monkeypatch.setattr(store.markets, "revision", revision)
    assert (await shown(), revision.await_count) == (["a", "b"], 0)
    await store.markets.configure("default", MarketSettings(list_size=1))
    assert (await shown(), revision.await_count) == (["a"], 1)


async def test_favorites_that_the_cached_catalog_does_not_know_change_no_list(store, shown):
    await shown()
    change_token = await store.redis.call("GET", store.keys.change_token)
    await store.templates.register(dict.fromkeys("xyz", "other"))
    await send(store, *(event("favorited", template_id, "w") for template_id in "xyz"))
    # A writer that dies before it announces its change leaves the token as it was.
    await store.redis.call("SET", store.keys.change_token, change_token)
    assert await shown() == ["a", "b"]


async def test_concurrent_requests_for_an_unknown_market_all_fail_and_cache_nothing(shown):
    async def error_types():
        requests = [shown(market="never-created") for _ in range(3)]
        return list(map(type, await asyncio.gather(*requests, return_exceptions=True)))

    def cached_markets():
        gc.collect()
        return sum(type(each) is cache._MarketCache for each in gc.get_objects())

    before = cached_markets()
    assert await error_types() == [NotFoundError] * 3
    await asyncio.sleep(0)  # Lets the event loop drop the errors, which refer to the cache.
    assert cached_markets() <= before


async def test_a_repeat_counts_from_midnight_in_the_markets_zone(store, shown, clock):
    settings = MarketSettings(
        policy="greedy", list_size=1, repeat_discount=0.5, timezone="Asia/Tokyo"
    )
    await store.markets.configure("default", settings)
    lists = [await shown()]
    for hours in (14, 1):  # From 09:00 in Tokyo to 23:00, and then to midnight.
        clock.now += hours * 3600
        await close_markets(store, round_seconds=None)
        lists.append(await shown())
    assert lists == [["a"], ["a"], ["b"]]
