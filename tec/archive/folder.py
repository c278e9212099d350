"""The archive's layout, and reading, writing and expiring its files in a `Storage`."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, timedelta
from fnmatch import fnmatchcase
from hashlib import sha256
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from tec.archive.bucket import BucketFolder
from tec.archive.offerings import Spans, expire_offerings
from tec.archive.schemas import SCHEMAS
from tec.archive.storage import LocalFolder, Storage
from tec.buckets import BucketPath, data_path
from tec.errors import ArchiveError, NotFoundError
from tec.schemas import RoundSummary
from tec.schemas.rollouts import Rollout

DAY = "????-??-??"
MERGED = "merged-"
"""How the name of a merged file starts."""
SOURCES = b"tec_sources"
"""The entry in a merged file's metadata that names the files whose rows it took."""
ROWS_PER_GROUP = 500_000
_RETRIES = 4

Keep = Callable[[pa.Table], pa.Table]


def safe_name(text: str) -> str:
    """Return a file name for an id. Different ids get different names, even if case is ignored."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", text):
        return text
    readable = re.sub(r"[\W_]+", "-", text)[:40].strip("-")
    return f"{readable}+{sha256(text.encode()).hexdigest()[:12]}"


def round_key(table: str, summary: RoundSummary, day: date, number: int = 0) -> str:
    """Return the key of a round's file. It has the time, since rounds repeat after a restore."""
    name = f"{summary.round:08}-{summary.closed_at:%Y%m%dT%H%M%S%f}"
    ending = f"-{number}.parquet" if number else ".parquet"
    return f"{_day_key(table, summary.market, day)}/{name}{ending}"


class Archive:
    """The Parquet archive in `folder`, which is a path or a `Storage`.

    Reading needs no lock. Call the methods that write or delete only inside `locked`.
    """

    def __init__(self, folder: Path | str | Storage) -> None:
        if isinstance(folder, str | os.PathLike):
            path = data_path(folder)
            folder = BucketFolder(path) if isinstance(path, BucketPath) else LocalFolder(path)
        self.storage = folder

    def __str__(self) -> str:
        return self.storage.address()

    def exists(self) -> bool:
        """Return whether a round has been archived here, even if it has expired since."""
        with self.reading():
            return self.storage.exists("rounds")

    def find(self, prefix: str, *patterns: str) -> list[str]:
        """Return the keys under `prefix` that match a wildcard pattern at each level, sorted."""
        keys = [prefix]
        for pattern in patterns:
            with self.reading():
                listed = [(key, name) for key in keys for name in self.storage.names(key)]
            keys = [f"{key}/{name}" for key, name in listed if fnmatchcase(name, pattern)]
        return keys

    def day_keys(self, table: str, market: str | None = None) -> list[str]:
        """Return the keys of a table's folders of days, for one market or for all."""
        if market is None:
            return self.find(table, "*", DAY)
        return self.find(f"{table}/{safe_name(market)}", DAY)

    def merged_sources(self, keys: Iterable[str]) -> set[str]:
        """Return the keys of the files whose rows are in the merged files among `keys`."""
        sources: set[str] = set()
        for key in filter(_is_merged, keys):
            with self.opened(key) as file:
                sources |= _sources(key, file)
        return sources

    def has_merged(self, key: str) -> bool:
        """Return whether a merged file has the rows of the file with this key."""
        return key in self.merged_sources(self.find(key.rpartition("/")[0], f"{MERGED}*"))

    def row_count(self, key: str) -> int:
        """Return the number of rows in a file."""
        with self.opened(key) as file:
            return int(file.metadata.num_rows)

    def read_file(self, key: str) -> pa.Table:
        """Return all of a file."""
        with self.opened(key) as file:
            return file.read()

    def write_file(self, rows: pa.Table, key: str) -> None:
        """Write a Parquet file atomically."""
        pq.write_table(rows, scratch := self.scratch_file(), row_group_size=ROWS_PER_GROUP)
        self.storage.put(scratch, key)

    @contextmanager
    def opened(self, key: str) -> Iterator[pq.ParquetFile]:
        """Open a Parquet file. An Arrow or OS error, even in the block, becomes `ArchiveError`."""
        try:
            with self.storage.open(key) as source, pq.ParquetFile(source) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise ArchiveError(f"{self.storage.address(key)}: {error}") from None

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn an `OSError` in the block into an `ArchiveError`."""
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise ArchiveError(f"The archive at {self} cannot be read: {cause}.") from None

    def holds(self, summary: RoundSummary) -> bool:
        """Return whether all of this round is archived. Its file in `rounds` is written last."""
        # That file is under the local day on which the round opened, within a day of the UTC day.
        opened_on = summary.opened_at.astimezone(UTC).date()
        days = (opened_on + timedelta(shift) for shift in (-1, 0, 1))
        keys = (round_key("rounds", summary, day) for day in days)
        return any(self.storage.exists(key) or self.has_merged(key) for key in keys)

    def markets(self, table: str) -> list[str]:
        """Return the markets that have rows in a table, or raise `ArchiveError`."""

        def names(prefix: str) -> Iterator[str]:
            # A key may hold a shortened form of the market's name, so one row is read.
            for day in reversed(self.find(prefix, DAY)):
                for rows in self.read_day(day, ["market"], lambda rows: rows[:1]):
                    yield from rows["market"].to_pylist()

        return sorted({next(names(prefix), "") for prefix in self.find(table, "*")} - {""})

    def read(
        self,
        table: str,
        markets: Sequence[str],
        *,
        first: date = date.min,
        last: date = date.max,
        columns: Sequence[str] | None = None,
        keep: Keep | None = None,
        by_start: bool = False,
    ) -> Iterator[pa.Table]:
        """Yield a table's rows, one file at a time.

        Args:
            table: A key of `SCHEMAS`.
            markets: The markets to read.
            first: The first day to read.
            last: The last day to read, inclusive.
            columns: The columns to read. All of them if None. A column is null in files that were
                written before it was added.
            keep: Picks from each file's rows, before the next file is read.
            by_start: For `offerings`, read the days that bear on the shifts which are posted or
                start from `first` to `last`, whenever their rows arrived.

        Raises:
            ArchiveError: A file cannot be read.
        """
        for market in markets:
            days = self.day_keys(table, market)
            if by_start:
                days = Spans(self, f"{table}/{safe_name(market)}").needed(days, first, last)
            else:
                days = [day for day in days if first <= day_of(day) <= last]
            for day in days:
                yield from self.read_day(day, columns, keep)

    def read_day(
        self, prefix: str, columns: Sequence[str] | None = None, keep: Keep | None = None
    ) -> list[pa.Table]:
        """Return each row in a day's folder once, even while it is being merged. See `read`."""

        def attempt() -> list[pa.Table]:
            keys, tables, taken = self.find(prefix, "*.parquet"), [], set[str]()
            for key in sorted(keys, key=lambda key: not _is_merged(key)):
                if key not in taken:
                    with self.opened(key) as file:
                        taken |= _sources(key, file)
                        rows = _with_all(file.read(columns), prefix.partition("/")[0], columns)
                    tables.append(keep(rows) if keep else rows)
            # A listing that ran during a merge can miss both a file and the one that took it in.
            if not set(keys).issuperset(self.find(prefix, f"{MERGED}*.parquet")):
                raise ArchiveError(f"{self.storage.address(prefix)} keeps changing. Try again.")
            return tables

        for _ in range(_RETRIES):
            with suppress(ArchiveError):
                return attempt()
        return attempt()

    def rollout(self, name: str) -> Rollout:
        """Return the archive's copy of a rollout.

        Raises:
            NotFoundError: The archive has no rollout of this name.
            ArchiveError: The rollout's file cannot be read.
        """
        try:
            return self._read_rollout(_rollout_key(name))
        except FileNotFoundError:
            raise NotFoundError(
                f"The archive at {self} has no rollout {name!r}. Check the name and "
                "--archive-dir. The scorer copies a rollout there when it next closes a round."
            ) from None

    def rollouts(self) -> list[Rollout]:
        """Return every rollout in the archive, or raise `ArchiveError` if one cannot be read."""
        return [self._read_rollout(key) for key in self.find("rollouts", "*.json")]

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Take the lock that allows one writer at a time, and yield whether it was taken.

        Args:
            wait: If another writer holds the lock, wait for it instead of yielding False.

        Raises:
            ArchiveError: An `OSError` occurred, either here or inside the block.
        """
        try:
            with self.storage.locked(wait=wait) as ours:
                yield ours
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise ArchiveError(f"The archive at {self} cannot be written: {cause}.") from None

    def load(self, key: str) -> bytes:
        """Return a small file's content, or raise `OSError`."""
        with self.storage.open(key) as file:
            return bytes(file.read())

    def save(self, text: str, key: str) -> None:
        """Write a text file atomically, unless it already holds this text."""
        if not self.storage.exists(key) or self.load(key) != text.encode():
            (scratch := self.scratch_file()).write_bytes(text.encode())
            self.storage.put(scratch, key)

    def scratch_file(self) -> Path:
        """Return a path for a new temporary file, which readers ignore."""
        return self.storage.scratch_file()

    def put_rollouts(self, rollouts: Iterable[Rollout]) -> None:
        """Save each rollout as a JSON file, replacing any earlier copy."""
        for rollout in rollouts:
            self.save(rollout.model_dump_json(indent=2), _rollout_key(rollout.name))

    def days(self, table: str) -> set[date]:
        """Return the days for which any market has files in a table."""
        return set(map(day_of, self.day_keys(table)))

    def expire(self, *, before: date) -> None:
        """Delete the days earlier than `before`, but keep the offerings that start later."""
        # Offerings come last, since rewriting a file needs the space that the others free.
        for table in sorted(SCHEMAS, key=lambda name: name == "offerings"):
            for market in self.find(table, "*"):
                old = [day for day in self.find(market, DAY) if day_of(day) < before]
                if table == "offerings":
                    expire_offerings(self, old, before)
                else:
                    for day in old:
                        self.storage.delete(day)

    def _read_rollout(self, key: str) -> Rollout:
        try:
            return Rollout.model_validate_json(self.load(key))
        except FileNotFoundError:
            raise
        except (OSError, ValidationError) as error:
            cause = error.strerror or error if isinstance(error, OSError) else "it is damaged"
            address = self.storage.address(key)
            raise ArchiveError(f"{address} cannot be read as a rollout: {cause}.") from None

    # The rest is for users' programs, and only for an archive in a local folder.

    @property
    def folder(self) -> Path:
        """The archive's folder."""
        return Path(self.storage.address())

    def day_folder(self, table: str, market: str, day: date) -> Path:
        """Return the folder that holds a table's files for one market and day."""
        return self.folder / _day_key(table, market, day)

    def files(self, table: str, market: str | None = None) -> list[Path]:
        """Return a table's files of one market, or of all. Each lies in the folder of its day."""
        keys = [key for day in self.day_keys(table, market) for key in self.find(day, "*.parquet")]
        taken = self.merged_sources(keys)
        return [self.folder / key for key in keys if key not in taken]

    def put(self, scratch: Path, path: Path) -> None:
        """Move the finished file `scratch` to `path` atomically, and sync it to disk."""
        self.storage.put(scratch, self._key_of(path))

    def put_text(self, text: str, path: Path) -> None:
        """Write a text file atomically, unless it already holds this text."""
        self.save(text, self._key_of(path))

    def _key_of(self, path: Path) -> str:
        return os.path.relpath(path.parent.resolve() / path.name, self.folder.resolve())


def day_of(prefix: str) -> date:
    """Return the day of a folder from `Archive.day_keys`."""
    return date.fromisoformat(prefix[-len(DAY) :])


def _is_merged(key: str) -> bool:
    return key.rpartition("/")[2].startswith(MERGED)


def _sources(key: str, file: pq.ParquetFile) -> set[str]:
    names = json.loads((file.metadata.metadata or {}).get(SOURCES, "[]"))
    return {f"{key.rpartition('/')[0]}/{name}" for name in names}


def _day_key(table: str, market: str, day: date) -> str:
    return f"{table}/{safe_name(market)}/{day.isoformat()}"


def _rollout_key(name: str) -> str:
    return f"rollouts/{safe_name(name)}.json"


def _with_all(rows: pa.Table, table: str, columns: Sequence[str] | None) -> pa.Table:
    for field in SCHEMAS[table]:
        if field.name not in rows.column_names and (columns is None or field.name in columns):
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows
