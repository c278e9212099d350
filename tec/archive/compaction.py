"""Merging the files of finished days.

A merged file names the files whose rows it took, and is in place before those are deleted. Readers
skip a file that is so named, and so a kill at any step neither loses nor doubles a row.
"""

import json
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa

from tec.archive.folder import DAY, MERGED, SOURCES, Archive
from tec.archive.offerings import Spans
from tec.archive.schemas import SCHEMAS
from tec.errors import ArchiveError

# One merge happens in memory.
MOST_ROWS = 2_000_000
_MOST_FILES = 1000
_LAST_MIDNIGHT = timedelta(hours=13)  # By then a day has ended in every time zone.
_PROGRESS = ".compaction.json"


@dataclass
class Compaction:
    """What a run of `compact` did."""

    merged: int = 0
    """The number of files whose rows went into a merged file."""
    failures: list[str] = field(default_factory=list)
    """Why each day that was left as it is could not be merged."""

    def check(self) -> None:
        """Raise `ArchiveError` if there were failures."""
        if self.failures:
            raise ArchiveError("\n".join(["These files' days were not merged:", *self.failures]))


def compact(archive: Archive, *, now: float, seconds: float = math.inf) -> Compaction:
    """Merge the files of each market, table and day that has ended by `now`, in epoch seconds.

    With a limit of `seconds`, this carries on where the last such run stopped, and goes over the
    archive only once a day. Hold the archive's lock.
    """
    deadline, done = time.monotonic() + seconds, Compaction()
    after = _resume_after(archive, now) if seconds < math.inf else ""
    if after is None:
        return done
    _note_progress(archive, now, after)  # If this run is killed, the scorer finishes it.
    for prefix in _days_after(archive, after, _first_unfinished(now)):
        try:
            while merged := _merge_some(archive, prefix):
                done.merged += merged
                if time.monotonic() > deadline:
                    break
            else:
                after = prefix
            if prefix.startswith("offerings/"):
                Spans(archive, prefix.rpartition("/")[0]).note(prefix)
        except ArchiveError as error:
            done.failures.append(str(error))
            after = prefix
        if time.monotonic() > deadline:
            break
    else:
        after = None
    _note_progress(archive, now, after)
    return done


def is_due(archive: Archive, *, now: float) -> bool:
    """Return whether a limited run of `compact` has anything to look at."""
    return _resume_after(archive, now) is not None


def _first_unfinished(now: float) -> str:
    return (datetime.fromtimestamp(now, UTC) - _LAST_MIDNIGHT).date().isoformat()


def _note_progress(archive: Archive, now: float, after: str | None) -> None:
    archive.save(json.dumps([_first_unfinished(now), after]), _PROGRESS)


def _resume_after(archive: Archive, now: float) -> str | None:
    """Return the last day's folder that was handled, "" to start anew, or None if all is done."""
    day, after = date.min.isoformat(), None
    with suppress(FileNotFoundError, ValueError):
        day, after = json.loads(archive.load(_PROGRESS))
    return "" if after is None and day != _first_unfinished(now) else after


def _days_after(archive: Archive, after: str, until: str) -> Iterator[str]:
    """Yield the folders of the days before `until`, in order, from the one that follows `after`."""
    steps = after.split("/")
    tables = (table for table in sorted(SCHEMAS) if table >= steps[0])
    markets = (key for table in tables for key in archive.find(table, "*"))
    for market in (key for key in markets if key.split("/") >= steps[:2]):
        for prefix in archive.find(market, DAY):
            if prefix.split("/") > steps and prefix[-len(DAY) :] < until:
                yield prefix


def _merge_some(archive: Archive, prefix: str) -> int:
    """Merge as many of a day's files as fit into one, and return how many were taken in."""
    if len(keys := archive.find(prefix, "*.parquet")) < 2:
        return 0
    taken = archive.merged_sources(keys)
    for key in taken.intersection(keys):  # An earlier run was killed.
        archive.storage.delete(key)
    merged = [key for key in keys if key.startswith(f"{prefix}/{MERGED}")]
    loose = [key for key in keys if key not in taken and key not in merged]
    batch: list[str] = []
    rows = 0
    for key in sorted(merged, key=archive.row_count)[:1] + loose:
        if rows + (count := archive.row_count(key)) > MOST_ROWS or len(batch) == _MOST_FILES:
            if len(batch) > 1:
                break
            batch, rows = [], 0
        batch.append(key)
        rows += count
    if len(batch) < 2:
        return 0

    new = [key for key in batch if key not in merged]
    names = sorted(key.rpartition("/")[2] for key in {*archive.merged_sources(batch), *new})
    schema = SCHEMAS[prefix.partition("/")[0]]
    tables = [schema.empty_table(), *map(archive.read_file, batch)]
    try:  # A column that older files lack is null in their rows.
        table = pa.concat_tables(tables, promote_options="default")
    except pa.ArrowException as error:
        raise ArchiveError(f"{archive.storage.address(prefix)}: {error}") from None
    table = table.replace_schema_metadata(schema.metadata | {SOURCES: json.dumps(names)})
    archive.write_file(table, batch[0] if batch[0] in merged else f"{prefix}/{MERGED}{names[0]}")
    for key in new:
        archive.storage.delete(key)
    return len(new)
