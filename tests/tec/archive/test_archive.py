from contextlib import nullcontext
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pyarrow as pa
import pytest

from tec.archive import Archive, writing
from tec.archive.erasure import erase_workers
from tec.archive.storage import Storage
from tec.schemas import RoundSummary

OPENED = datetime(2026, 1, 5, 9, tzinfo=UTC)
SUMMARY = RoundSummary.model_construct(
    market="Tokyo/1", round=7, opened_at=OPENED, closed_at=OPENED + timedelta(hours=1)
)


class InMemory(Storage):
    """Keeps no file at any path, so code that goes around the interface finds nothing."""

    def __init__(self, scratch):
        self.scratch, self.files = scratch, {}

    def address(self, key=""):
        return f"memory:{key}"

    def names(self, prefix):
        below = (
            key.removeprefix(f"{prefix}/") for key in self.files if key.startswith(f"{prefix}/")
        )
        return sorted({rest.split("/")[0] for rest in below})

    def exists(self, key):
        return key in self.files or bool(self.names(key))

    def open(self, key):
        if key not in self.files:
            raise FileNotFoundError(key)
        return pa.BufferReader(self.files[key])

    def scratch_file(self):
        return self.scratch / uuid4().hex

    def put(self, scratch, key):
        self.files[key] = scratch.read_bytes()

    def delete(self, prefix):
        self.files = {k: file for k, file in self.files.items() if not k.startswith(f"{prefix}/")}

    def locked(self, *, wait):
        return nullcontext(True)


@pytest.fixture(params=["folder", "memory"])
def archive(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Archive("archive" if request.param == "folder" else InMemory(tmp_path))


def write(archive, table, *groups):
    """Archive a round with a row for each worker, added group by group."""
    schema = writing.SCHEMAS[table]
    with archive.locked(wait=True), writing.RoundWriter(archive, SUMMARY, "UTC") as writer:
        for workers in groups:
            columns = {name: [None] * len(workers) for name in schema.names[3:]}
            columns[writing.TIME_COLUMNS[table]] = [OPENED] * len(workers)
            writer.add(table, columns | {"worker_id": workers})
        writer.commit()


def workers_in(archive, table):
    return [
        w for rows in archive.read(table, [SUMMARY.market]) for w in rows["worker_id"].to_pylist()
    ]


@pytest.mark.parametrize("table", ["impressions", "events"])
def test_an_erasure_keeps_the_other_rows_of_every_row_group(archive, table, monkeypatch):
    monkeypatch.setattr(writing, "ROWS_PER_GROUP", 2)
    write(archive, table, ["a", "b"], ["gone", "gone"], ["c", "gone"], [None, "d"])
    [key] = archive.find(table, "*", "*", "*")
    with archive.opened(key) as file:
        assert file.num_row_groups == 4
    assert erase_workers(archive, ["gone"], now=0)[table] == 3
    assert workers_in(archive, table) == ["a", "b", "c", None, "d"]


def test_an_erasure_applies_to_a_round_that_is_archived_later(archive):
    erase_workers(archive, ["gone"], now=OPENED.timestamp())
    write(archive, "events", ["a", "gone"])
    assert workers_in(archive, "events") == ["a"]


def test_a_round_is_found_until_its_day_expires(archive):
    assert not archive.exists()
    write(archive, "rounds", ["a"])
    assert archive.exists()
    assert archive.markets("rounds") == [SUMMARY.market]
    for day, is_held in ((5, True), (6, False)):
        with archive.locked(wait=True):
            archive.expire(before=date(2026, 1, day))
        assert archive.holds(SUMMARY) is is_held


def test_a_local_archive_gives_and_takes_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive = Archive("archive")
    write(archive, "events", ["a"])
    day = archive.day_folder("events", SUMMARY.market, OPENED.date())
    assert archive.files("events") == [day / "00000007-20260105T100000000000.parquet"]
    with archive.locked(wait=True):
        archive.put_text("one", archive.folder / "notes/1")
        (scratch := archive.scratch_file()).write_text("two")
        archive.put(scratch, tmp_path / "archive/notes/2")
    assert [(tmp_path / "archive/notes" / name).read_text() for name in "12"] == ["one", "two"]
