"""When sections run, and what their runs leave in the store."""

import os
from contextlib import nullcontext

import pytest

from tec.diagnostics import Inspector
from tec.store import open_store
from tec.sync.file import read_sync_file
from tec.sync.schedule import Schedule

pytestmark = pytest.mark.anyio

FILE = '[templates]\npath = "jobs.csv"\n[workers]\npath = "users.csv"\nevery = "1d"'


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        yield opened


@pytest.fixture
def write(tmp_path, clock):
    def write(name, header, count):
        clock.now += 0.01
        (tmp_path / name).write_text("\n".join([header, *(f"id{n}" for n in range(count))]))
        os.utime(tmp_path / name, (clock.now, clock.now))

    write("jobs.csv", "template_id", 40)
    write("users.csv", "worker_id", 2)
    return write


@pytest.fixture
def start(store, tmp_path, write):
    def start(*, force=False):
        (tmp_path / "sync.toml").write_text(FILE)
        file = read_sync_file(tmp_path / "sync.toml")
        return Schedule(store, file, file.sections, 300, force, lambda: nullcontext(lambda *_: 0))

    return start


async def ran(schedule, clock, seconds):
    """Let time pass, and return the sections that then run."""
    clock.now += seconds
    await schedule.run_due()
    runs = await schedule.store.runs.all()
    return [feed.removeprefix("sync:") for feed, run in runs.items() if run.at == clock.now]


async def found(store):
    findings = (await Inspector(store).status()).findings
    return [(each.code, each.level) for each in findings if each.code.startswith("feed_")]


async def test_a_sections_own_period_outlasts_a_restart(start, clock):
    schedule = start()
    assert await ran(schedule, clock, 1) == ["templates", "workers"]
    assert await ran(schedule, clock, 299) == []
    assert await ran(schedule, clock, 1) == ["templates"]
    schedule = start()
    assert await ran(schedule, clock, 1) == ["templates"]
    assert await ran(schedule, clock, 86000) == ["templates"]
    assert await ran(schedule, clock, 100) == ["workers"]


async def test_everything_runs_at_once_when_redis_has_lost_the_runs(start, store, clock):
    await (schedule := start()).run_due()
    await store.redis.call("DEL", store.keys.runs)
    clock.now += 1
    await schedule.run_due()
    assert [run.succeeded_at for run in (await store.runs.all()).values()] == [clock.now] * 2


async def test_a_failed_section_is_retried_and_holds_back_no_other(
    start, store, clock, write, tmp_path
):
    (tmp_path / "users.csv").unlink()
    schedule = start()
    assert not await schedule.run_due()
    assert len(await store.templates.catalog()) == 40
    assert await found(store) == [("feed_failed", "error")]
    write("users.csv", "worker_id", 2)
    assert await ran(schedule, clock, 301) == ["templates", "workers"]
    assert await found(store) == []


async def test_force_holds_for_the_first_run_and_a_second_failure_is_an_error(
    start, store, clock, write
):
    await start().run_due()
    clock.now += 60
    write("jobs.csv", "template_id", 20)
    schedule = start(force=True)
    assert await schedule.run_due()
    clock.now += 60
    write("jobs.csv", "template_id", 1)
    await ran(schedule, clock, 300)
    assert await found(store) == [("feed_failed", "warning")]
    await ran(schedule, clock, 60)
    assert await found(store) == [("feed_failed", "error")]
    assert (await store.templates.catalog()).active.sum() == 20


async def test_a_stopped_schedule_is_overdue_and_an_unrenewed_file_is_old(start, store, clock):
    await (schedule := start()).run_due()
    clock.now += 599
    assert await found(store) == []
    clock.now += 2
    assert await found(store) == [("feed_overdue", "error")]
    await ran(schedule, clock, 25 * 3600)
    assert await found(store) == []
    await ran(schedule, clock, 3600)
    assert await found(store) == [("feed_stale", "warning")]
