"""The archive's folder: its layout, and reading, writing, expiring and locking its files."""

import fcntl
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, timedelta
from hashlib import sha256
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from tec.archive.schemas import SCHEMAS
from tec.errors import ArchiveError, NotFoundError
from tec.schemas import RoundSummary
from tec.schemas.rollouts import Rollout

_DAY = "????-??-??"


def safe_name(text: str) -> str:
    """Return a file name for an id. Different ids get different names, even if case is ignored."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", text):
        return text
    readable = re.sub(r"[\W_]+", "-", text)[:40].strip("-")
    return f"{readable}+{sha256(text.encode()).hexdigest()[:12]}"


def round_name(summary: RoundSummary) -> str:
    """Return the stem of a round's files. It has the time, since numbers repeat after a restore."""
    return f"{summary.round:08}-{summary.closed_at:%Y%m%dT%H%M%S%f}"


class Archive:
    """The Parquet archive in `folder`.

    Reading needs no lock. Call the methods that write or delete only inside `locked`.
    """

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self._scratch = self.folder / ".unfinished"

    def day_folder(self, table: str, market: str, day: date) -> Path:
        """Return the folder that holds a table's files for one market and day."""
        return self.folder / table / safe_name(market) / day.isoformat()

    def files(self, table: str, market: str | None = None) -> list[Path]:
        """Return a table's files of one market, or of all. Each lies in the folder of its day."""
        name = "*" if market is None else safe_name(market)
        return sorted((self.folder / table).glob(f"{name}/{_DAY}/*.parquet"))

    def holds(self, summary: RoundSummary) -> bool:
        """Return whether all of this round is archived. Its file in `rounds` is written last."""
        # That file is under the local day on which the round opened, within a day of the UTC day.
        opened_on, name = summary.opened_at.astimezone(UTC).date(), f"{round_name(summary)}.parquet"
        days = (opened_on + timedelta(shift) for shift in (-1, 0, 1))
        return any((self.day_folder("rounds", summary.market, day) / name).exists() for day in days)

    def markets(self, table: str) -> list[str]:
        """Return the markets that have rows in a table, or raise `ArchiveError`."""

        def names(folder: Path) -> Iterator[str]:
            # A folder's name may be a shortened form of the market's, so one row is read.
            for path in sorted(folder.glob(f"{_DAY}/*.parquet"), reverse=True):
                with opened(path) as file:
                    for batch in file.iter_batches(1, columns=["market"]):
                        yield batch["market"][0].as_py()

        return sorted({next(names(path), "") for path in (self.folder / table).glob("*/")} - {""})

    def read(
        self,
        table: str,
        markets: Sequence[str],
        *,
        first: date = date.min,
        last: date = date.max,
        columns: Sequence[str] | None = None,
    ) -> Iterator[pa.Table]:
        """Yield a table's rows, one file at a time.

        Args:
            table: A key of `SCHEMAS`.
            markets: The markets to read.
            first: The first day to read.
            last: The last day to read, inclusive.
            columns: The columns to read. All of them if None. A column is null in files that were
                written before it was added.

        Raises:
            ArchiveError: A file cannot be read.
        """
        for market in markets:
            for path in self.files(table, market):
                if first.isoformat() <= path.parent.name <= last.isoformat():
                    with opened(path) as file:
                        yield _with_all(file.read(columns), table, columns)

    def rollout(self, name: str) -> Rollout:
        """Return the archive's copy of a rollout.

        Raises:
            NotFoundError: The archive has no rollout of this name.
            ArchiveError: The rollout's file cannot be read.
        """
        path = self._rollout_path(name)
        try:
            return _read_rollout(path)
        except FileNotFoundError:
            raise NotFoundError(
                f"The archive at {self.folder} has no rollout {name!r}. Check the name and "
                "--archive-dir. The scorer copies a rollout there when it next closes a round."
            ) from None

    def rollouts(self) -> list[Rollout]:
        """Return every rollout in the archive, or raise `ArchiveError` if one cannot be read."""
        return [_read_rollout(path) for path in sorted((self.folder / "rollouts").glob("*.json"))]

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Take the lock that allows one writer at a time, and yield whether it was taken.

        The lock's holder deletes unfinished files at the start and at the end of the block.

        Args:
            wait: If another writer holds the lock, wait for it instead of yielding False.

        Raises:
            ArchiveError: An `OSError` occurred, either here or inside the block.
        """
        try:
            self._scratch.mkdir(parents=True, exist_ok=True)
            with (self.folder / ".lock").open("a") as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                except BlockingIOError:
                    yield False
                    return
                try:
                    self._clear_scratch()
                    yield True
                finally:
                    self._clear_scratch()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise ArchiveError(
                f"The archive at {self.folder} cannot be written: {cause}."
            ) from None

    def scratch_file(self) -> Path:
        """Return a path for a new temporary file, in a hidden folder that readers ignore."""
        return self._scratch / secrets.token_hex(8)

    def put(self, scratch: Path, path: Path) -> None:
        """Move the finished file `scratch` to `path` atomically, and sync it to disk."""
        new = [parent for parent in path.parents if not parent.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        _sync(scratch)
        scratch.replace(path)
        for changed in (path, *new):
            _sync(changed.parent)

    def put_text(self, text: str, path: Path) -> None:
        """Write a text file atomically, unless it already holds this text."""
        if not path.exists() or path.read_text("utf-8") != text:
            (scratch := self.scratch_file()).write_text(text, "utf-8")
            self.put(scratch, path)

    def put_rollouts(self, rollouts: Iterable[Rollout]) -> None:
        """Save each rollout as a JSON file, replacing any earlier copy."""
        for rollout in rollouts:
            self.put_text(rollout.model_dump_json(indent=2), self._rollout_path(rollout.name))

    def expire(self, *, before: date) -> None:
        """Delete every table's files for the days earlier than `before`."""
        for table in SCHEMAS:
            for folder in list((self.folder / table).glob(f"*/{_DAY}")):
                if folder.name < before.isoformat():
                    shutil.rmtree(folder)

    def _rollout_path(self, name: str) -> Path:
        return self.folder / "rollouts" / f"{safe_name(name)}.json"

    def _clear_scratch(self) -> None:
        for path in self._scratch.iterdir():
            path.unlink(missing_ok=True)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file. An Arrow or OS error, even inside the block, becomes `ArchiveError`."""
    try:
        with pq.ParquetFile(path) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise ArchiveError(f"{path}: {error}") from None


def _with_all(rows: pa.Table, table: str, columns: Sequence[str] | None) -> pa.Table:
    for field in SCHEMAS[table]:
        if field.name not in rows.column_names and (columns is None or field.name in columns):
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_rollout(path: Path) -> Rollout:
    try:
        return Rollout.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        raise
    except (OSError, ValidationError):
        raise ArchiveError(f"{path} cannot be read as a rollout.") from None
