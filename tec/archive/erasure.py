"""Erasing workers from the archive, and from rounds that are not yet archived."""

import json
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import TypeAdapter, ValidationError

from tec.archive.folder import Archive
from tec.errors import ArchiveError
from tec.schemas.workers import worker_digest

_RECORD = ".erasures.json"
_TIMES = TypeAdapter(dict[str, float])


class Erasures:
    """The archive's record of erasures, which outlasts Redis. No entry is ever dropped.

    Attributes:
        times: For each `worker_digest`, the epoch time of that worker's latest erasure.
        exists: Whether the archive had a record, even an empty one.

    Raises:
        ArchiveError: The record cannot be read.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        try:
            self.exists = archive.storage.exists(_RECORD)
            self.times = _TIMES.validate_json(archive.load(_RECORD)) if self.exists else {}
        except (OSError, ValidationError) as error:
            cause = error if isinstance(error, OSError) else "it is damaged"
            address = archive.storage.address(_RECORD)
            raise ArchiveError(f"{address} cannot be read: {cause}.") from None

    def add(self, times: Mapping[str, float]) -> None:
        """Add erasures by digest, keeping any later time. Hold the archive's lock."""
        self.times |= {key: max(at, self.times.get(key, at)) for key, at in times.items()}
        self._archive.save(json.dumps(self.times), _RECORD)

    def apply(self, rows: pa.Table) -> pa.Table:
        """Return `rows` of any table, without those from before their worker's erasure."""
        if not self.times or "worker_id" not in rows.column_names:
            return rows
        # An event may be sent again after the erasure, or be dated in the future.
        columns = (column for column in rows.columns if pa.types.is_timestamp(column.type))
        dated_ms = pc.min_element_wise(*(column.cast(pa.int64()) for column in columns))
        names = rows["worker_id"].unique().drop_null()
        times = [self.times.get(worker_digest(name)) for name in names.to_pylist()]
        erased_ms = pc.ceil(pc.multiply(pa.array(times, pa.float64()), 1000)).cast(pa.int64())
        own = erased_ms.take(pc.index_in(rows["worker_id"], names))
        return rows.filter(pc.greater(dated_ms, own).fill_null(True))


def erase_workers(archive: Archive, worker_ids: Sequence[str], *, now: float) -> dict[str, int]:
    """Remove the workers' impressions and events from the archive. Totals are not changed.

    Waits for the archive's lock. The erasure is recorded at `now`, in epoch seconds, so that it
    also applies to rounds that are not yet archived, and to restores.

    Returns:
        The number of rows removed, under the keys "impressions" and "events".

    Raises:
        ArchiveError: The archive cannot be written, or some files cannot be rewritten. In the
            second case the message names those files, and all other files have been handled.
    """
    removed, failures = {"impressions": 0, "events": 0}, []
    with archive.locked(wait=True):
        Erasures(archive).add(dict.fromkeys(map(worker_digest, worker_ids), now))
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
