import errno
from datetime import date
from types import SimpleNamespace

import duckdb
import pandas as pd
import pytest

from lab.analysis.archived.days import changed_settings
from scorer.closing import close_round
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive, storage
from tec.archive.erasure import erase_workers
from tec.diagnostics import Inspector
from tec.errors import ArchiveError
from tec.schemas import MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tec.store.backup import back_up, restore
from tec.store.repositories.rounds.backlog import Backlog
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio

TABLES = ("impressions", "events", "templates", "rounds")

MARKET = "../_青森/007"


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        await opened.markets.configure(MARKET, MarketSettings(timezone="Asia/Tokyo", list_size=2))
        for worker_id in ("w1", "w2"):
            await put_worker(opened, worker_id, {"a": 0.5, "007": 0.25, "c": 0.1}, market=MARKET)
        yield opened


async def play(store):
    for worker_id in ("w1", "w2", "w1"):
        await Recommender(store, Metrics()).recommend(ListRequest(worker_id=worker_id))
    await send(store, event("unfilled", "c", 2), event("matched", "a", "w1"))
    return await close_markets(store, round_seconds=None)


def table(store, name):
    return pd.read_parquet(store.settings.archive_folder / name)


def counts(store):
    archive = Archive(store.settings.archive_folder)
    return [sum(map(len, archive.read(name, [MARKET]))) for name in TABLES]


async def test_the_analysis_sees_a_change_of_settings(store):
    await play(store)
    await store.markets.configure(MARKET, MarketSettings(list_size=3, policy="greedy"))
    await play(store)
    await play(store)
    rounds = table(store, "rounds")
    first, last = rounds["closed_at"].agg(["min", "max"])
    plan = SimpleNamespace(window=(first, last), timezone="UTC")
    [warning] = changed_settings(rounds, plan)
    assert f"list_size of {MARKET} changed from 2 to 3" in warning
    assert not changed_settings(rounds.assign(settings=None), plan)


async def test_a_round_opens_as_it_is_in_pandas_and_duckdb(store):
    await play(store)
    await play(store)
    shown = table(store, "impressions").query("worker_id == 'w1'").sort_values(["round", "rank"])
    assert shown[["round", "rank", "template_id", "source"]].values.tolist() == [
        [0, 1, "a", "fallback"],
        [0, 2, "007", "fallback"],
        [1, 1, "c", "threshold"],
        [1, 2, "a", "fallback"],
    ]
    assert set(zip(shown["market"], shown["policy"], strict=True)) == {(MARKET, "tec")}
    query = "select score, threshold, unfilled, exposure from read_parquet(?) where template_id='c'"
    files = str(store.settings.archive_folder / "templates/*/*/*.parquet")
    rows = duckdb.execute(f"{query} order by round", [files]).fetchall()
    assert rows == [(40, 0, 2, 0), (290, 1, 2, 2)]
    assert counts(store) == [8, 4, 6, 2]


async def test_days_follow_the_markets_zone(store):
    times = ["2026-01-11T14:59:59Z", "2026-01-11T15:00:00Z"]
    await send(store, *(event("posted", "a", 1, occurred_at=time) for time in times))
    await close_markets(store, round_seconds=None)
    assert table(store, "events")["day"].tolist() == [date(2026, 1, 11), date(2026, 1, 12)]
    paths = (store.settings.archive_folder / "events").glob("*/*/*.parquet")
    assert sorted(path.parent.name for path in paths) == ["2026-01-11", "2026-01-12"]


async def test_a_full_disk_loses_nothing_and_holds_no_table_back(store, monkeypatch):
    def full(path):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(storage, "_sync", full)
        for number in range(3):
            outcome = await play(store)
            assert [summary.round for summary in outcome.closed] == [number]
            assert "No space left" in outcome.unarchived[MARKET]
    assert "archive_backlog" in [f.code for f in (await Inspector(store).status()).findings]
    await play(store)
    assert counts(store) == [16, 8, 12, 4]
    assert await store.rounds.backlog.rounds(MARKET) == []


async def test_a_crash_after_the_files_were_written_leaves_them_once(store, place, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Backlog, "release", None)
        assert (await play(store)).unarchived
    assert counts(store) == [4, 2, 3, 1]
    await close_markets(store, round_seconds=1e9)
    assert counts(store) == [4, 2, 3, 1]
    assert await store.rounds.backlog.rounds(MARKET) == []


async def test_a_backup_carries_the_rounds_that_wait(store, tmp_path):
    with Archive(store.settings.archive_folder).locked(wait=True):
        await play(store)
        await play(store)
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    await close_markets(store, round_seconds=1e9)
    assert counts(store) == [8, 4, 6, 2]


async def test_an_erased_worker_leaves_the_files_and_the_open_round(store, clock):
    await play(store)
    await Recommender(store, Metrics()).recommend(ListRequest(worker_id="w1"))
    await send(store, event("matched", "a", "w1"))
    clock.now += 1
    archive = Archive(store.settings.archive_folder)
    assert erase_workers(archive, ["w1"], now=clock()) == {"impressions": 2, "events": 1}
    clock.now += 1
    await close_markets(store, round_seconds=None)
    assert table(store, "impressions")["worker_id"].tolist() == ["w2", "w2"]
    assert table(store, "events")["type"].tolist() == ["unfilled"]


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Pago_Pago"])
async def test_an_archived_round_is_found_in_any_time_zone(store, clock, zone):
    await store.markets.configure(MARKET, MarketSettings(timezone=zone))
    archive = Archive(store.settings.archive_folder)
    for _ in range(3):
        clock.now += 12 * 3600
        [summary] = (await play(store)).closed
        assert archive.holds(summary)
        assert not archive.holds(summary.model_copy(update={"round": 99}))


async def test_old_days_expire(store, clock):
    store.settings.archive_retention_days = 3
    for _ in range(7):
        await play(store)
        clock.now += 86400
    today = date(2026, 1, 8)
    assert [(today - day).days for day in table(store, "events")["day"].unique()] == [4, 3, 2, 1, 0]


async def test_with_the_archive_off_a_round_leaves_redis_as_it_closes(store, settings):
    await send(store, event("posted", "a", 1))
    async with open_store(settings.model_copy(update={"archive": False})) as plain:
        await close_round(plain, MARKET, 0)
        await close_markets(plain, round_seconds=None)
    assert not [b async for b in store.event_log.read(MARKET, after="0-0", until="+")]
    assert not settings.archive_folder.exists()


async def test_old_days_expire_while_nothing_can_be_archived(store, clock, monkeypatch):
    await play(store)
    store.settings.archive_retention_days = 1
    monkeypatch.setattr(storage, "_sync", None)
    for _ in range(4):
        clock.now += 86400
        assert (await play(store)).unarchived
    assert not list(store.settings.archive_folder.glob("events/*/*/*.parquet"))


async def test_a_damaged_file_does_not_stop_an_erasure(store, clock):
    await play(store)
    archive = Archive(store.settings.archive_folder)
    next(archive.folder.glob("impressions/*/*/*.parquet")).write_text("damaged")
    with pytest.raises(ArchiveError, match=r"every file but these:\n.*impressions"):
        erase_workers(archive, ["w1"], now=clock())
    assert table(store, "events")["type"].tolist() == ["unfilled"]


async def test_a_round_that_is_forced_elsewhere_reaches_the_scorers_archive(store, clock, tmp_path):
    await close_markets(store, round_seconds=1e9)
    elsewhere = store.settings.model_copy(update={"archive_dir": tmp_path / "laptop"})
    async with open_store(elsewhere, clock=clock) as laptop:
        assert (await play(laptop)).closed
    await close_markets(store, round_seconds=1e9)
    assert counts(store) == [4, 2, 3, 1]
    assert not (tmp_path / "laptop").exists()


async def test_a_scheduled_scorer_merges_finished_days(store, clock):
    await play(store)
    await play(store)
    clock.now += 2 * 86400
    await close_markets(store, round_seconds=1e9)
    assert len(list(store.settings.archive_folder.glob("*/*/*/*.parquet"))) == len(TABLES)
    assert counts(store) == [8, 4, 6, 2]
