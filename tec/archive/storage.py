"""Where the archive's files are kept. A key is a file's name within the archive, such as `a/b`."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

import pyarrow as pa


class Storage(Protocol):
    """Whole files under keys. Failures raise `OSError`. Write or delete only inside `locked`."""

    def address(self, key: str = "") -> str:
        """Return where a user finds the key, or without one the whole archive."""

    def names(self, prefix: str) -> list[str]:
        """Return the names that directly follow `prefix/` in any key, sorted."""

    def exists(self, key: str) -> bool:
        """Return whether there is a file or a prefix of this name."""

    def open(self, key: str) -> pa.NativeFile:
        """Open a file for reading, or raise `FileNotFoundError` if there is none."""

    def scratch_file(self) -> Path:
        """Return a new local path for a file to `put`. The file lasts until `locked` ends."""

    def put(self, scratch: Path, key: str) -> None:
        """Store a finished local file durably. Readers see the earlier file or all of this one."""

    def delete(self, key: str) -> None:
        """Delete the file of this key, or every file under `key/`. There need not be any."""

    def locked(self, *, wait: bool) -> AbstractContextManager[bool]:
        """Keep other writers out, and yield True. Unless `wait`, yield False if one is at work."""


class LocalFolder(Storage):
    """A folder on a disk that has atomic renames and `flock`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._scratch = folder / ".unfinished"

    def address(self, key: str = "") -> str:
        """Return the key's path."""
        return str(self._folder / key)

    def names(self, prefix: str) -> list[str]:
        """List a subfolder. One that cannot be read is an error, and never passes for empty."""
        try:
            return sorted(path.name for path in (self._folder / prefix).iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []

    def exists(self, key: str) -> bool:
        """Return whether the file or subfolder exists."""
        return (self._folder / key).exists()

    def open(self, key: str) -> pa.NativeFile:
        """Open the file."""
        return pa.OSFile(self.address(key))

    def scratch_file(self) -> Path:
        """Return a path in a hidden subfolder, from which `put` can rename the file."""
        return self._scratch / secrets.token_hex(8)

    def put(self, scratch: Path, key: str) -> None:
        """Move the file into place, and sync it and its folders to disk."""
        path = self._folder / key
        new = [parent for parent in path.parents if not parent.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        _sync(scratch)
        scratch.replace(path)
        for changed in (path, *new):
            _sync(changed.parent)

    def delete(self, key: str) -> None:
        """Delete a file or a subfolder."""
        if (path := self._folder / key).is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Lock a hidden file. The holder deletes unfinished files at the start and at the end."""
        self._scratch.mkdir(parents=True, exist_ok=True)
        with (self._folder / ".lock").open("a") as lock:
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

    def _clear_scratch(self) -> None:
        for path in self._scratch.iterdir():
            path.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
