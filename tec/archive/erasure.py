"""Erasing workers from the archive, and from rounds that are not yet archived."""

import json
from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tec.archive.folder import Archive
from tec.errors import ArchiveError

_RECORD = ".erasures.json"


class Erasures:
    """A record of recent erasures, which keeps erased workers out of rounds archived later.

    It holds a hash of each erased id with the time of the erasure. An entry is needed until every
    round that opened before that time is archived. Hold the archive's lock while using this class.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._times: dict[str, float] = (
            json.loads(archive.load(_RECORD)) if archive.storage.exists(_RECORD) else {}
        )

    def add(self, worker_ids: Sequence[str], *, now: float) -> None:
        """Record that these workers were erased at `now`, in epoch seconds."""
        self._save(self._times | dict.fromkeys(map(_digest, worker_ids), now))

    def forget(self, *, before: datetime) -> None:
        """Drop the entries of erasures that happened earlier than `before`."""
        if self._times:
            self._save({key: at for key, at in self._times.items() if at >= before.timestamp()})

    def apply(self, rows: pa.Table, *, since: datetime) -> pa.Table:
        """Return `rows` without the workers erased at or after `since`, when the round opened."""
        digests = {key for key, at in self._times.items() if at >= since.timestamp()}
        if not digests or "worker_id" not in rows.column_names:
            return rows
        names = rows["worker_id"].unique().drop_null().to_pylist()
        return _without(rows, [name for name in names if _digest(name) in digests])

    def _save(self, times: dict[str, float]) -> None:
        self._times = times
        self._archive.save(json.dumps(times), _RECORD)


def erase_workers(archive: Archive, worker_ids: Sequence[str], *, now: float) -> dict[str, int]:
    """Remove the workers' impressions and events from the archive. Totals are not changed.

    Waits for the archive's lock. The erasure is recorded at `now`, in epoch seconds, so that it
    also applies to rounds that are not yet archived.

    Returns:
        The number of rows removed, under the keys "impressions" and "events".

    Raises:
        ArchiveError: The archive cannot be written, or some files cannot be rewritten. In the
            second case the message names those files, and all other files have been handled.
    """
    removed, failures = {"impressions": 0, "events": 0}, []
    with archive.locked(wait=True):
        Erasures(archive).add(worker_ids, now=now)
        for table in removed:
            for key in archive.find(table, "*", "*", "*.parquet"):
                try:
                    removed[table] += _rewrite(archive, key, worker_ids)
                except ArchiveError as error:
                    failures.append(str(error))
    if failures:
        raise ArchiveError("\n".join(["Erased from every file but these:", *failures]))
    return removed


def _rewrite(archive: Archive, key: str, worker_ids: Sequence[str]) -> int:
    with archive.opened(key) as file:
        names = file.read(["worker_id"])
        if count := len(names) - len(_without(names, worker_ids)):
            scratch = archive.scratch_file()
            with pq.ParquetWriter(scratch, file.schema_arrow) as writer:
                for group in range(file.num_row_groups):
                    writer.write_table(_without(file.read_row_group(group), worker_ids))
            archive.storage.put(scratch, key)
    return count


def _without(rows: pa.Table, worker_ids: Sequence[str]) -> pa.Table:
    return rows.filter(pc.invert(pc.is_in(rows["worker_id"], pa.array(worker_ids, pa.string()))))


def _digest(worker_id: str) -> str:
    return sha256(worker_id.encode()).hexdigest()
