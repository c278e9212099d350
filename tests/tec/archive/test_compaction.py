"""Merging finished days, and finding and keeping offerings by their start."""

import json
import tarfile
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from itertools import count

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

from cli.main import app
from lab.analysis.archived.logs import read_offerings
from lab.prediction.archived import read_catalog
from tec.archive import SCHEMAS, Archive, compaction
from tec.archive.compaction import compact
from tec.archive.erasure import erase_workers
from tec.archive.schemas import TIME_COLUMNS
from tec.archive.writing import RoundWriter
from tec.errors import ArchiveError
from tec.schemas import RoundSummary
from tests.fixtures.released.record import FOLDER

START = datetime(2026, 1, 1, tzinfo=UTC)
LATER = (START + timedelta(500)).timestamp()


@pytest.fixture
def archive(place):
    with (archive := Archive(place)).locked(wait=True):
        yield archive


def summary(hour):
    opened_at = START + timedelta(hours=hour)
    closed_at = opened_at + timedelta(hours=1)
    return RoundSummary.model_construct(
        market="m", round=hour, opened_at=opened_at, closed_at=closed_at
    )


def write(archive, hour, table="events", *, at=None, **values):
    """Archive the round of this hour with one row, which is dated `at` that hour or another."""
    with RoundWriter(archive, summary(hour), "UTC") as writer:
        for name, own in ((table, values or {"worker_id": f"w{hour}"}), ("rounds", {})):
            time = summary(at if at is not None and name == table else hour).opened_at
            row = dict.fromkeys(SCHEMAS[name].names[3:]) | own | {TIME_COLUMNS[name]: time}
            writer.add(name, {column: [value] for column, value in row.items()})
        writer.commit()


def values(archive, table="events", column="round", **options):
    files = archive.read(table, ["m"], **options)
    return sorted(value for rows in files for value in rows[column].to_pylist())


def files_by_day(archive, table="events"):
    return [len(archive.find(day, "*.parquet")) for day in archive.day_keys(table)]


def test_a_finished_day_is_one_file_even_after_a_late_event_and_an_erasure(place):
    with (archive := Archive(place)).locked(wait=True):
        for hour in (0, 1, 2, 24, 25):
            write(archive, hour)
        assert compact(archive, now=summary(24 + 13).opened_at.timestamp()).merged == 6
        assert files_by_day(archive) == [1, 2]
        write(archive, 26, at=3)
    assert erase_workers(archive, ["w1"], now=0)["events"] == 1
    with archive.locked(wait=True):
        write(archive, 1)  # As after a kill between the round's files and its release.
        assert values(archive) == [0, 2, 24, 25, 26]
        assert files_by_day(archive) == [2, 2]
        compact(archive, now=LATER)
    assert files_by_day(archive) == files_by_day(archive, "rounds") == [1, 1]
    assert values(archive) == [0, 2, 24, 25, 26]
    assert [archive.holds(summary(hour)) for hour in (1, 3, 26)] == [True, False, True]


def test_a_kill_at_any_step_neither_loses_nor_doubles_a_row(tmp_path):
    for steps in count():
        with (archive := Archive(tmp_path / str(steps))).locked(wait=True):
            for hour in range(3):
                write(archive, hour)
            if steps:  # The scorer had already gone over the archive that day.
                archive.save('["2027-05-15", null]', ".compaction.json")
            dying, calls = Archive(archive.folder), count()

            def fatal(step, steps=steps, calls=calls):
                return lambda *args: step(*args) if next(calls) < steps else 1 / 0

            storage = dying.storage
            storage.put, storage.delete = fatal(storage.put), fatal(storage.delete)
            try:
                compact(dying, now=LATER)
                break
            except ZeroDivisionError:
                assert values(archive) == values(archive, "rounds") == [0, 1, 2]
                assert sum(len(pd.read_parquet(path)) for path in archive.files("events")) == 3
            compact(archive, now=LATER, seconds=60)
            assert (files_by_day(archive), values(archive)) == ([1], [0, 1, 2])
    assert steps > 6


def test_a_reader_that_a_merge_overtakes_gets_each_row_once(archive):
    for hour in range(3):
        write(archive, hour)

    def merge_meanwhile(rows):
        compact(archive, now=LATER)
        return rows

    assert values(archive, keep=merge_meanwhile) == [0, 1, 2]


def test_a_very_large_day_keeps_several_files(archive, monkeypatch):
    monkeypatch.setattr(compaction, "MOST_ROWS", 2)
    for hour in range(5):
        write(archive, hour)
    compact(archive, now=LATER)
    assert (files_by_day(archive), values(archive)) == ([3], [0, 1, 2, 3, 4])
    assert compact(archive, now=LATER).merged == 0


def test_limited_runs_take_turns_at_the_days_and_pass_a_damaged_one(archive):
    for hour in (0, 1, 24, 25, 48, 49):
        write(archive, hour)
    archive.save("damaged", archive.find("events/m/2026-01-02", "*")[0])
    runs = []
    while compaction.is_due(archive, now=LATER):
        runs.append(compact(archive, now=LATER, seconds=0))
    assert max(run.merged for run in runs) == 2
    assert (files_by_day(archive), files_by_day(archive, "rounds")) == ([1, 2, 1], [1, 1, 1])
    [failed] = [run for run in runs if run.failures]
    with pytest.raises(ArchiveError, match="events/m/2026-01-02/00000024"):
        failed.check()
    assert compaction.is_due(archive, now=LATER + 86400)


@pytest.mark.parametrize("release", ["9de7182", "d2da369"])
def test_a_released_archive_compacts_whole(release, tmp_path):
    with tarfile.open(FOLDER / release / "archive.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    archive = Archive(tmp_path / "archive")
    tables = [table for table in SCHEMAS if archive.days(table)]
    for table in tables:  # The first release's sample has one round a day. Give a day a second.
        *_, earlier, last = archive.files(table, "north")
        last.rename(earlier.with_name(last.name))

    def contents():
        for table in tables:
            rows = pa.concat_tables(archive.read(table, archive.markets(table)))
            query = "select count(*), sum(round) from read_parquet(?, union_by_name = true)"
            totals = duckdb.execute(query, [f"{archive}/{table}/*/*/*.parquet"]).fetchall()
            yield (
                Counter(map(str, rows.to_pylist())),
                totals,
                len(pd.read_parquet(f"{archive}/{table}")),
            )

    before = list(contents())
    with archive.locked(wait=True):
        done = compact(archive, now=LATER)
    assert (done.merged > 0, done.failures) == (True, [])
    assert max(number for table in tables for number in files_by_day(archive, table)) == 1
    assert list(contents()) == before


def offer(archive, day, name, starts, posted=None, hour=0):
    times = {"starts_at": starts, "posted_at": day if posted is None else posted}
    times = {column: START + timedelta(days) for column, days in times.items()}
    write(archive, hour + 24 * day, "offerings", offering_id=name, **times)


def test_offerings_are_read_from_the_days_that_bear_on_a_period(archive):
    offer(archive, 0, "over", 1)
    offer(archive, 2, "early", 21)
    offer(archive, 3, "early", 5, posted=2)  # Moved out of the period.
    offer(archive, 40, "corrected", 22)
    offer(archive, 41, "postponed", 50, posted=19)
    offer(archive, 42, "later", 45)
    compact(archive, now=LATER)

    def found():
        days = pd.date_range("2026-01-20", "2026-01-25")
        return sorted(read_offerings(archive, ["m"], days, "UTC")["offering_id"])

    assert found() == ["corrected", "early", "early", "postponed"]
    offer(archive, 42, "resent", 22, hour=1)
    assert "resent" in found()


def test_an_offering_is_kept_until_its_start_has_expired(archive):
    offer(archive, 0, "over", 1)
    offer(archive, 0, "early", 20, hour=1)
    offer(archive, 1, "moved", 20)
    offer(archive, 2, "moved", 3)
    offer(archive, 3, "over too", 4)
    compact(archive, now=LATER)
    archive.expire(before=date(2026, 1, 21))
    assert values(archive, "offerings", "offering_id") == ["early", "moved", "moved"]
    archive.expire(before=date(2026, 1, 22))
    assert not archive.days("offerings")


def test_old_rounds_are_read_only_for_a_listed_template(tmp_path):
    with (archive := Archive(tmp_path)).locked(wait=True):
        for day in range(30):
            write(archive, 24 * day, "templates", template_id="recent" if day else "old")
        write(archive, 24 * 29 + 1, "templates", template_id="last")
        compact(archive, now=LATER)

    def active(*listed):
        return read_catalog(archive, listed).set_index("template_id")["active"].to_dict()

    assert active() == {"recent": False, "last": True}
    assert active("old") == {"old": False, "recent": False, "last": True}


def test_the_command_merges_and_names_a_folder_without_an_archive(tmp_path):
    with (archive := Archive(tmp_path)).locked(wait=True):
        write(archive, 0)
        write(archive, 1)
    command = ["archive", "compact", "--json", "--archive-dir"]
    assert json.loads(CliRunner().invoke(app, [*command, str(tmp_path)]).stdout) == {"files": 4}
    refusal = CliRunner().invoke(app, [*command, str(tmp_path / "typo")]).exception
    assert "There is no archive at" in str(refusal)
