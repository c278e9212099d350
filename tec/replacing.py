"""Writing a user's file whole or not at all, by way of a hidden file in the same folder."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO, cast

from tec.buckets import BucketPath
from tec.errors import InputError


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


@contextmanager
def replacing(path: Path, *, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a new file, which is synced and takes the place of `path` if the block succeeds."""
    if isinstance(path, BucketPath):
        path.check_bucket()
        with NamedTemporaryFile(prefix="tec-") as local:
            yield cast(BinaryIO, local.file)
            local.flush()
            path.upload(Path(local.name), path.parent)
        return
    with unfinished_file(path.parent, mode=mode) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        Path(file.name).replace(path)


@contextmanager
def unfinished_file(folder: Path, *, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a hidden file in `folder`, and delete it afterwards unless the block renames it.

    The file is locked while in use. Any unlocked one was left by a killed run, and is deleted.
    """
    for left in folder.glob(f".tec-{'[0-9a-f]' * 16}.part"):
        with suppress(OSError), left.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            left.unlink()
    while True:
        path = folder / f".tec-{secrets.token_hex(8)}.part"
        try:
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as new:
                with suppress(OSError):  # On a file system without locks, no run deletes any.
                    fcntl.flock(new, fcntl.LOCK_EX)
                if path.exists():  # Another run may have deleted it just before it was locked.
                    yield new
                    return
        finally:
            path.unlink(missing_ok=True)
