from datetime import UTC, datetime, timedelta

import pytest

from scorer.schedule import close_markets
from tec.errors import ConflictError, InputError, NotFoundError
from tec.schemas import MarketSettings
from tec.schemas.rollouts import draw_treated, strata_by_size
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


async def test_each_stratum_is_drawn_by_itself_and_fairly():
    strata = strata_by_size(dict(zip("abcdefg", [1, 70, 2, 60, 30, 3, 31], strict=True)), 2)
    assert strata == [["b", "d"], ["g", "e"], ["f", "c", "a"]]
    draws = [draw_treated(list("abcdefg"), 3, seed=n, strata=strata) for n in range(600)]
    assert all(len(set(drawn) & set(group)) == 1 for drawn in draws for group in strata)
    assert len(set(map(tuple, draws))) == 12
    assert all(25 < draws.count(drawn) < 75 for drawn in draws)


async def test_strata_follow_the_stored_days_and_need_both_arms(store, clock):
    await store.templates.register({"c1": "c", "d1": "d"})
    with pytest.raises(InputError, match="--history"):
        await store.rollouts.sizes("abcd")
    for _ in range(4):
        await send(store, *(event("posted", f"{m}1", n) for n, m in enumerate("cadb", 1)))
        clock.now += DAY.total_seconds()
        await close_markets(store, round_seconds=None)
    assert await store.rollouts.sizes("abcd") == {"c": 1, "a": 2, "d": 3, "b": 4}

    plan = PLAN | {"start": START + 5 * DAY, "end": START + 9 * DAY, "strata": ["bd", "ac"]}
    for change, cause in [({"treated": 1}, "2 strata needs"), ({"strata": ["ab"]}, "each of")]:
        with pytest.raises(InputError, match=cause):
            await store.rollouts.create("r", "abcd", **plan | change)
    assert await store.identity.stored_format() == 1
    await store.rollouts.create("r", "abcd", **plan)
    assert (await store.rollouts.get("r")).strata == [["b", "d"], ["a", "c"]]
    assert await store.identity.stored_format() == 2


@pytest.mark.parametrize(
    ("markets", "treated", "pairs", "is_weak"),
    [
        *((2, 1, False, True), (6, 3, False, True), (8, 4, False, False), (7, 3, False, False)),
        *((19, 1, False, True), (20, 1, False, False), (10, 5, True, True), (12, 6, True, False)),
    ],
)
async def test_a_design_with_too_few_draws_is_called_weak(store, markets, treated, pairs, is_weak):
    names = [f"m{n}" for n in range(markets)]
    await store.templates.register({name: name for name in names})
    strata = strata_by_size(dict.fromkeys(names, 1), 2) if pairs else ()
    plan = PLAN | {"end": START + 14 * DAY, "before_days": 28, "treated": treated, "strata": strata}
    rollout = await store.rollouts.create("r", names, **plan)
    assert len(rollout.weaknesses()) == is_weak
    short = rollout.model_copy(update={"before_days": 27, "end": START + 13 * DAY})
    assert len(short.weaknesses()) == is_weak + 2


@pytest.mark.parametrize(
    ("lacking", "is_short"),
    [(timedelta(milliseconds=5), False), (timedelta(hours=1), False), (timedelta(hours=3), True)],
    ids=["start now", "clocks go forward", "ends early"],
)
async def test_fourteen_days_by_the_calendar_are_not_called_too_few(store, lacking, is_short):
    plan = PLAN | {"end": START + 14 * DAY - lacking}
    rollout = await store.rollouts.create("r", ["a", "b"], **plan)
    assert any("under 14 days" in text for text in rollout.weaknesses()) == is_short
