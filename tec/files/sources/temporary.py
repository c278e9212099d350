"""Temporary files, and one message for a temporary folder that is missing, read-only or full."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from tec.errors import InputError

_KEEP_FREE = 32 * 2**20


@contextmanager
def using_temporary_folder() -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names the temporary folder as the cause."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The temporary folder cannot hold the rows: {error.strerror}. "
            "Point TMPDIR at a writable folder with more free space."
        ) from None


@contextmanager
def scratch_copy(blocks: Iterable[bytes]) -> Iterator[Path]:
    """Yield the path of a temporary file that holds `blocks`. Stop before the disk is full."""
    with ExitStack() as stack:
        with using_temporary_folder():
            file = stack.enter_context(NamedTemporaryFile(prefix="tec-", buffering=0))
        for block in blocks:
            with using_temporary_folder():
                if shutil.disk_usage(file.name).free < min(file.tell(), _KEEP_FREE):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                rest = memoryview(block)
                while rest:
                    rest = rest[file.write(rest) :]
        yield Path(file.name)
