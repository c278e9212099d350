"""A process on a wrong clock changes nothing, and no process decides alone about the archive."""

import subprocess
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest

from load_tests.faults.wrong_clock import on_wrong_clock
from load_tests.rig.topologies.node import OneNode, ask
from scorer.schedule import close_markets
from tec.archive import Archive
from tec.diagnostics import Inspector
from tec.errors import ClockError
from tec.schemas import Template
from tec.store import open_store
from tec.store.backup import back_up, restore
from tests.support.bodies import event, offer, offering, pointed_at, put_worker, send

pytestmark = pytest.mark.anyio

DAY = 86400
YEAR = 365 * DAY


@pytest.fixture
async def store(settings):
    settings.archive_retention_days = 3
    async with open_store(settings) as opened:
        await put_worker(opened, "w", {"a": 0.5})
        opened.shift = offering("s", "a", time.time() + 2 * DAY, 5)
        await offer(opened, opened.shift)
        await close(opened)
        yield opened


@pytest.fixture
def machine(monkeypatch):
    """Moves the machine's own clock, which unlike a simulated one is checked."""
    real = time.time

    class Machine:
        ahead = 0

    monkeypatch.setattr(time, "time", lambda: real() + Machine.ahead)
    return Machine


async def close(store, round_seconds=None):
    outcome = await close_markets(store, round_seconds=round_seconds)
    assert not outcome.failed
    return outcome.closed[0] if outcome.closed else None


async def errors(store):
    findings = (await Inspector(store).status()).findings
    return {finding.code: finding.detail for finding in findings if finding.level == "error"}


def archived(settings):
    return sum(map(len, Archive(settings.archive_folder).read("rounds", ["default"])))


def day(seconds_ahead):
    return f"{datetime.now(UTC) + timedelta(seconds=seconds_ahead):%Y-%m-%d}"


async def test_a_real_scorer_on_a_wrong_clock_is_refused_and_shows_in_status(store, settings):
    command, variables = on_wrong_clock(YEAR, "score", "--once"), settings.as_environment()
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    for message in (done.stderr, (await errors(store))["wrong_clock"]):
        assert day(YEAR) in message
        assert day(0) in message
    assert archived(settings) == 1
    summary = await close(store)
    assert (summary.round, summary.unfilled, summary.open_capacity) == (1, 0, 5)


@pytest.mark.parametrize("ahead", [YEAR, -YEAR, 600])
async def test_a_clock_that_jumps_stops_every_write_until_it_is_back(store, machine, ahead):
    end = datetime.now(UTC) + timedelta(9)
    await store.markets.create("other")
    await store.rollouts.create("r", ["default", "other"], end=end, control="greedy")
    async with open_store(store.settings, clock=time.time) as wrong:
        await send(wrong, event("matched", "a", "w"))
        machine.ahead = ahead
        for write in (
            lambda: close_markets(wrong, round_seconds=1),
            lambda: offer(wrong, store.shift | {"capacity": 9}),
            lambda: send(wrong, event("favorited", "a", "w")),
            lambda: put_worker(wrong, "w", {"a": 0.1}, blocked=["a"]),
            lambda: wrong.workers.erase("w"),
            lambda: wrong.markets.create("new"),
            wrong.clock_guard.trust,
        ):
            with pytest.raises(ClockError, match="Redis's clock"):
                await write()
        worker = await wrong.workers.get("w")
        assert (worker.favorites, worker.blocked) == ([], [])
        assert await store.heartbeat.read() is None
        machine.ahead = 0
        assert (await close(wrong)).open_capacity == 5


@pytest.mark.parametrize("ahead", [YEAR, -2 * DAY])
async def test_a_clock_that_redis_shares_is_refused_until_it_is_trusted(
    store, tec, tmp_path, ahead
):
    await store.redis.call("HSET", store.keys.clock, "used_at", round(time.time() - ahead))
    refusal = tec("score", "--now", status=1).stderr
    assert all(part in refusal for part in (day(0), day(-ahead), "--trust-clock"))
    assert "wrong_clock" in await errors(store)
    tec("score", "--trust-clock", status=2)
    tec("backup", tmp_path / "backup")
    assert tec.json("score", "--now", "--trust-clock")["closed"][0]["round"] == 1
    assert "wrong_clock" not in await errors(store)
    tec("score", "--now")


async def test_the_finding_goes_some_minutes_after_the_last_refusal(store, machine):
    machine.ahead = YEAR
    async with open_store(store.settings, clock=time.time) as wrong:
        with pytest.raises(ClockError):
            await wrong.clock_guard.check()
    machine.ahead = 0
    for is_found in (True, False):
        async with open_store(store.settings, clock=time.time) as right:
            await close(right)
        assert ("wrong_clock" in await errors(store)) == is_found
        await store.redis.call("HINCRBY", store.keys.clock, "refused_at", -180)


async def test_after_an_old_backup_rounds_close_and_days_expire_one_by_one(
    settings, clock, tmp_path
):
    settings.archive_retention_days, clock.now = 3, time.time() - YEAR
    async with open_store(settings, clock=clock) as store:
        await store.markets.create("default")
        for _ in range(5):
            clock.now += DAY
            await close(store)
        await back_up(store, tmp_path / "backup")
        old = Archive(settings.archive_folder).files("rounds")
        async with open_store(settings) as today:
            await restore(today, tmp_path / "backup", force=True)
            await close(today)
        left, clock.now = [], time.time()
        for _ in range(5):
            left.append(sum(path.exists() for path in old))
            clock.now += DAY
            await close(store)
    assert left == [3, 2, 1, 0, 0]


async def test_a_store_that_was_closed_a_year_ahead_can_be_repaired(store):
    async with open_store(store.settings, clock=lambda: time.time() + YEAR) as unchecked:
        assert (await close(unchecked)).unfilled == 5
    await send(store, event("posted", "a", 2))
    assert (await close(store, 3600)).open_capacity == 0
    state = await store.markets.read("default", with_table=True)
    assert str(state.days[-1].day) == day(0)
    assert (await store.rounds.ledger("default")).recent[:, 1].max() <= time.time()
    for active in (False, True):
        await store.templates.upsert([Template(template_id="a", active=active)])
    await offer(store, store.shift)
    assert (await close(store)).open_capacity == 5


@asynccontextmanager
async def other(settings, clock, **changes):
    async with open_store(settings.model_copy(update=changes), clock=clock) as opened:
        yield opened


@pytest.mark.parametrize(
    ("scheduled", "stray_seconds", "silence", "rounds"),
    [(True, None, 0, 1), (True, 1, 0, 1), (True, None, DAY, 1), (False, None, 0, 0)],
)
async def test_the_scheduled_scorer_decides_whether_a_round_is_archived(
    settings, clock, tmp_path, scheduled, stray_seconds, silence, rounds
):
    async with (
        other(settings, clock, archive=scheduled) as scorer,
        other(settings, clock, archive=not scheduled, archive_dir=tmp_path / "stray") as stray,
    ):
        await scorer.markets.create("default")
        await close(scorer, 3600)
        clock.now += 2 + silence
        assert await close(stray, stray_seconds)
        await close(scorer, 3600)
        assert await scorer.rounds.backlog.rounds("default") == []
    assert archived(settings) == rounds
    assert not (tmp_path / "stray").exists()


@pytest.mark.parametrize(("before", "round_seconds"), [(True, 3600), (False, None)])
async def test_the_setting_of_a_stopped_scorer_can_be_changed(
    settings, clock, before, round_seconds
):
    async with other(settings, clock, archive=before) as scorer:
        await scorer.markets.create("default")
        await close(scorer, 3600)
    clock.now += DAY
    async with other(settings, clock, archive=not before) as scorer:
        assert await close(scorer, round_seconds)
        assert await scorer.rounds.backlog.rounds("default") == []
    assert archived(settings) == (not before)


async def test_a_full_redis_that_denies_time_takes_heartbeats_and_checks_clocks(
    settings, tmp_path, machine
):
    with OneNode(tmp_path) as node:
        async with open_store(pointed_at(settings, node.url), clock=time.time) as store:
            await store.markets.create("default")
            ask(node.server, "ACL", "SETUSER", "default", "-time")
            ask(node.server, "CONFIG", "SET", "maxmemory", 1)
            await close(store, 3600)
            assert (await store.heartbeat.read()).is_current(time.time())
            machine.ahead = YEAR
            with pytest.raises(ClockError):
                await close(store, 3600)
            assert "wrong_clock" in await errors(store)
