"""The scorer's loop, its heartbeat, and its passes over the markets."""

import asyncio

import pytest

from scorer.schedule import close_markets, run_scorer
from tec.store import open_store

pytestmark = pytest.mark.anyio


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        await opened.markets.create("a")
        await opened.markets.create("b")
        yield opened


@pytest.mark.parametrize(("round_seconds", "silence_seconds"), [(10, 25), (3600, 120)])
async def test_the_loop_closes_the_rounds_that_are_due_until_it_is_stopped(
    store, clock, round_seconds, silence_seconds
):
    # The clock stands just before the end of a round, so the loop sleeps only briefly.
    clock.now += round_seconds - 0.01
    stop = asyncio.Event()
    scorer = asyncio.create_task(run_scorer(store, round_seconds=round_seconds, stop=stop))

    async def wait_for_two_passes():
        """The first pass has ended once the second has written its heartbeat."""
        for _ in range(2):
            clock.now += 0.001
            while not (beat := await store.heartbeat.read()) or beat.at != clock.now:
                assert not scorer.done(), scorer.exception()
                await asyncio.sleep(0.005)
        assert beat.next_by == clock.now + silence_seconds

    try:
        async with asyncio.timeout(30):
            for expected_round in (0, 1):
                await wait_for_two_passes()
                assert (await store.markets.read("a")).round == expected_round
                clock.now += round_seconds
    finally:
        stop.set()
        await scorer


async def test_a_market_that_is_not_due_does_not_hold_back_the_next_market(store, clock):
    clock.now += 3600
    await store.markets.create("ab")
    outcome = await close_markets(store, round_seconds=3600)
    assert [summary.market for summary in outcome.closed] == ["a", "b"]
