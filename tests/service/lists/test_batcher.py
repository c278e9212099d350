"""Requests that share one call to Redis."""

import asyncio

import pytest

from service.batcher import Batcher

pytestmark = pytest.mark.anyio


async def test_items_that_arrive_during_a_call_share_the_next_call():
    calls, later = [], []

    async def double(items):
        calls.append(items)
        if items == [1]:
            later.extend(map(batcher.submit, [2, 3, 4]))
            later[1].cancel()
        return [2 * item for item in items]

    batcher = Batcher(double)
    async with asyncio.timeout(30):
        assert [await batcher.submit(1), await later[0], await later[2]] == [2, 4, 8]
    assert calls == [[1], [2, 3, 4]]


async def test_a_failed_call_fails_the_queued_items_too_and_the_next_call_is_made():
    queued = []

    async def fail_on_zero(items):
        if items == [0]:
            queued.extend(map(batcher.submit, [1, 2]))
            queued[0].cancel()
            raise ConnectionError
        return items

    batcher = Batcher(fail_on_zero)
    async with asyncio.timeout(30):
        with pytest.raises(ConnectionError):
            await batcher.submit(0)
        with pytest.raises(ConnectionError):
            await queued[1]
        assert await batcher.submit(3) == 3
