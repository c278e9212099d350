from datetime import UTC, datetime, timedelta

import pytest

from scorer.schedule import close_markets
from tec.errors import ConflictError, InputError, NotFoundError
from tec.schemas import MarketSettings
from tec.schemas.rollouts import draw_treated
from tec.store import open_store
from tests.support.bodies import event, scores_of, send

pytestmark = pytest.mark.anyio

DAY = timedelta(1)
START = datetime(2026, 1, 5, tzinfo=UTC)
PLAN = {"start": START, "end": START + 2 * DAY, "before_days": 2, "control": "greedy", "seed": 1}


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        await opened.templates.register({"a1": "a", "a2": "a", "b1": "b", "b2": "b"})
        yield opened


async def next_day(store, clock, rollout):
    clock.now += DAY.total_seconds()
    await close_markets(store, round_seconds=None)
    return [(await store.markets.read(market)).settings.policy for market in rollout.markets]


async def test_policies_switch_as_rounds_close_and_switch_back(store, clock):
    rollout = await store.rollouts.create("r", ["a", "b"], **PLAN)
    assert (await store.markets.read("a")).settings.policy == "tec"
    days = [await next_day(store, clock, rollout) for _ in range(6)]
    assert days == [["greedy"] * 2] * 2 + [["tec", "greedy"]] * 2 + [["tec"] * 2] * 2
    history = await store.markets.history(rollout.treated[0], limit=9)
    assert [summary.policy for summary in history] == ["tec", "greedy", "greedy"] + ["tec"] * 3


async def test_scores_restart_at_the_switch_and_move_after_it(store, clock):
    rollout = await store.rollouts.create("r", ["a", "b"], **PLAN)
    [market], scores = rollout.treated, []
    for _ in range(4):
        await send(store, event("posted", f"{market}1", 1))
        await next_day(store, clock, rollout)
        scores.append((await scores_of(store, market))[f"{market}1"])
    assert scores == [40, 40, 40, 65]


async def test_a_policy_is_the_rollouts_until_it_is_stopped(store, clock):
    for market in "ab":
        await store.markets.configure(market, MarketSettings(policy="greedy"))
    rollout = await store.rollouts.create("r", ["a", "b"], end=START)
    assert await next_day(store, clock, rollout) == ["tec", "greedy"]
    with pytest.raises(ConflictError, match="tec rollout stop"):
        await store.rollouts.allowed_part(rollout.treated[0], MarketSettings(policy="greedy"))
    same = await store.rollouts.allowed_part(rollout.treated[0], MarketSettings(policy="tec"))
    await store.markets.configure(rollout.treated[0], same)

    assert store.rollouts.with_status(await store.rollouts.stop("r")).status == "stopped"
    await store.markets.configure(rollout.control[0], MarketSettings(policy="tec"))
    assert await next_day(store, clock, rollout) == ["greedy", "tec"]


@pytest.mark.parametrize(
    ("markets", "changes", "kind", "cause"),
    [
        ("a", {}, InputError, "one control"),
        ("ax", {}, NotFoundError, "no market 'x'"),
        ("ab", {"control": None}, InputError, "--control"),
        ("ab", {"start": START - 9 * DAY}, InputError, "not past"),
        ("ab", {"end": START}, InputError, "before the end"),
        ("ab", {"start": START + 3 * DAY, "end": START + 9 * DAY}, ConflictError, "in rollout 'r'"),
    ],
)
async def test_a_plan_that_cannot_work_is_refused(store, markets, changes, kind, cause):
    await store.rollouts.create("r", ["a", "b"], **PLAN)
    with pytest.raises(kind, match=cause):
        await store.rollouts.create("other", list(markets), **PLAN | changes)
    assert len(await store.rollouts.all()) == 1


async def test_the_draw_is_fair_and_depends_on_the_seed_alone():
    draws = [draw_treated(list("abcd"), 2, seed=seed) for seed in range(600)]
    assert draws == [draw_treated(list("dcba"), 2, seed=seed) for seed in range(600)]
    assert all(70 < draws.count(pair) < 130 for pair in draws)
