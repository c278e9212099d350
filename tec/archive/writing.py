"""Writing one round to the archive. File names are fixed, so a retry replaces the same files."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tec.archive.erasure import Erasures
from tec.archive.folder import ROWS_PER_GROUP, Archive, round_key
from tec.archive.offerings import Spans
from tec.archive.schemas import SCHEMAS, TIME, TIME_COLUMNS
from tec.schemas import RoundSummary

_OPEN_FILES = 64
_QUARTER_HOUR_MS = 900_000

_Part = tuple[str, date]


class RoundWriter(ExitStack):
    """Writes one closed round. Call `add` for its rows, then `commit` to make them visible.

    Use it as a context manager, inside `Archive.locked`.

    Args:
        archive: The archive to write to.
        summary: The round's summary, which gives its market, number and times.
        timezone: The name of the market's time zone, which decides each row's day.
    """

    def __init__(self, archive: Archive, summary: RoundSummary, timezone: str) -> None:
        super().__init__()
        self._archive = archive
        self._summary = summary
        self._zone = ZoneInfo(timezone)
        self._erasures = Erasures(archive)
        self._waiting: defaultdict[_Part, list[pa.Table]] = defaultdict(list)
        self._sizes: Counter[_Part] = Counter()
        self._finished: defaultdict[_Part, list[Path]] = defaultdict(list)
        self._files: dict[_Part, tuple[Path, pq.ParquetWriter]] = {}
        # One row group is encoded on another core while the caller gathers the next.
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def __exit__(self, *error: Any) -> bool | None:
        self._thread.shutdown()
        return super().__exit__(*error)

    def add(self, name: str, columns: Mapping[str, Any]) -> None:
        """Add rows to a table, leaving out those from before their worker's erasure.

        Args:
            name: The table, a key of `SCHEMAS`.
            columns: The values of every column except `market`, `day` and `round`.
        """
        times = pa.array(columns[TIME_COLUMNS[name]], TIME)
        constants = {"market": self._summary.market, "round": self._summary.round}
        repeated = {column: pa.repeat(value, len(times)) for column, value in constants.items()}
        days = self._days(times)
        rows = pa.table({**columns, **repeated, "day": days}, SCHEMAS[name])
        rows = self._erasures.apply(rows)
        for day in (distinct := days.unique()):
            part = (name, day.as_py())
            own = rows if len(distinct) == 1 else rows.filter(pc.equal(rows["day"], day))
            self._waiting[part].append(own)
            self._sizes[part] += len(own)
        while self._sizes.total() >= ROWS_PER_GROUP:
            self._flush(self._sizes.most_common(1)[0][0])

    def commit(self) -> None:
        """Finish the round's files, and move each into the archive. That of `rounds` goes last."""
        for part in list(self._waiting):
            self._flush(part)
            self._close(part)
        for part in list(self._files):
            self._close(part)
        for table, day in sorted(self._finished, key=lambda part: part[0] == "rounds"):
            for number, scratch in enumerate(self._finished[table, day]):
                key = round_key(table, self._summary, day, number)
                if table == "offerings":
                    Spans(self._archive, key.rsplit("/", 2)[0]).forget(key.rpartition("/")[0])
                if not self._archive.has_merged(key):  # From an attempt that was interrupted.
                    self._archive.storage.put(scratch, key)

    def _flush(self, part: _Part) -> None:
        if part not in self._files:
            if len(self._files) >= _OPEN_FILES:  # A round may hold years of old events.
                self._close(next(iter(self._files)))
            scratch = self._archive.scratch_file()
            writer = self.enter_context(pq.ParquetWriter(scratch, SCHEMAS[part[0]]))
            self._files[part] = scratch, writer
        rows = pa.concat_tables(self._waiting.pop(part))
        del self._sizes[part]
        self._wait()
        self._writing = self._thread.submit(self._files[part][1].write_table, rows)

    def _close(self, part: _Part) -> None:
        self._wait()
        scratch, writer = self._files.pop(part)
        writer.close()
        self._finished[part].append(scratch)

    def _wait(self) -> None:
        """Let the last write finish, and raise its error if it had one."""
        if self._writing:
            self._writing.result()

    def _days(self, times: pa.Array) -> pa.Array:
        """Return the day of each time in the market's time zone.

        Python converts the times, because Arrow would need the system's time zone files, which a
        slim container image lacks.
        """
        quarters = pa.array(np.asarray(times.cast(pa.int64())) // _QUARTER_HOUR_MS)
        encoded = quarters.dictionary_encode()
        days = [
            datetime.fromtimestamp(quarter * _QUARTER_HOUR_MS / 1000, self._zone).date()
            for quarter in encoded.dictionary.to_pylist()
        ]
        return pa.array(days, pa.date32()).take(encoded.indices)
