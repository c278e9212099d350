"""The archive's folder: where each file goes, and reading, expiring and locking it."""

import fcntl
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from hashlib import sha256
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from tec.archive.schemas import SCHEMAS
from tec.errors import ArchiveError, NotFoundError
from tec.schemas.rollouts import Rollout

_DAY = "????-??-??"


def safe_name(text: str) -> str:
    """Return a file name for an id. No two ids share one, even where case is ignored."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", text):
        return text
    readable = re.sub(r"[\W_]+", "-", text)[:40].strip("-")
    return f"{readable}+{sha256(text.encode()).hexdigest()[:12]}"


class Archive:
    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        self._scratch = self.folder / ".unfinished"

    def day_folder(self, table: str, market: str, day: date) -> Path:
        return self.folder / table / safe_name(market) / day.isoformat()

    def read(
        self,
        table: str,
        markets: Sequence[str],
        *,
        first: date = date.min,
        last: date = date.max,
        columns: Sequence[str] | None = None,
    ) -> Iterator[pa.Table]:
        """Yield the rows of these markets and days, a file at a time."""
        for market in markets:
            for path in sorted((self.folder / table / safe_name(market)).glob(f"{_DAY}/*.parquet")):
                if first.isoformat() <= path.parent.name <= last.isoformat():
                    with opened(path) as file:
                        yield file.read(columns)

    def rollout(self, name: str) -> Rollout:
        path = self._rollout_path(name)
        try:
            return Rollout.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            raise NotFoundError(
                f"The archive at {self.folder} has no rollout {name!r}. Check the name and "
                "--archive-dir. The scorer copies a rollout there when it next closes a round."
            ) from None
        except (OSError, ValidationError):
            raise ArchiveError(f"{path} cannot be read as a rollout.") from None

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Yield whether we are the one writer. Everything below needs that."""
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
        """Return a new place to write, which readers pass over since it is hidden."""
        return self._scratch / secrets.token_hex(8)

    def put(self, scratch: Path, path: Path) -> None:
        """Move a finished file into place, so that it is whole there even after a power cut."""
        new = [parent for parent in path.parents if not parent.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        _sync(scratch)
        scratch.replace(path)
        for changed in (path, *new):
            _sync(changed.parent)

    def put_text(self, text: str, path: Path) -> None:
        if not path.exists() or path.read_text("utf-8") != text:
            (scratch := self.scratch_file()).write_text(text, "utf-8")
            self.put(scratch, path)

    def put_rollouts(self, rollouts: Iterable[Rollout]) -> None:
        for rollout in rollouts:
            self.put_text(rollout.model_dump_json(indent=2), self._rollout_path(rollout.name))

    def expire(self, *, before: date) -> None:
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
    try:
        with pq.ParquetFile(path) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise ArchiveError(f"{path}: {error}") from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
