"""Temporary files of rows and of bytes, so that input of any size can be checked before use."""

import errno
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory, TemporaryFile
from typing import IO

import numpy as np
import pyarrow as pa

from tec.errors import InputError

_KEEP_FREE = 32 * 2**20
_PARTS = 256
_BYTE_HASHES = np.random.default_rng(0).permutation(_PARTS).astype(np.uint8).tobytes()


class TemporaryRows(AbstractContextManager["TemporaryRows"]):
    """Stores batches of rows in a temporary file. Iterating yields the rows again, in parts.

    Within a part, rows keep the order in which they were added. `len` gives the number of parts.

    Args:
        by: A column of non-empty strings. Rows with the same value in this column go to the same
            part. Without `by`, each added batch is one part.
    """

    def __init__(self, *, by: str | None = None) -> None:
        self._by = by
        with _using_temporary_folder():
            self._file = TemporaryFile(prefix="tec-", buffering=0)  # noqa: SIM115
        self._schema: pa.Schema = None
        self._extents: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._extents)

    def add(self, batch: pa.RecordBatch) -> None:
        """Write a batch to disk. Raise `InputError` if the temporary folder cannot hold it."""
        self._schema = batch.schema
        if self._by is None:
            return self._write(len(self), batch)
        parts = _parts_of(batch[self._by])
        batch, start = batch.take(np.argsort(parts, kind="stable")), 0
        for part, size in enumerate(np.bincount(parts).tolist()):
            if size:
                self._write(part, batch.slice(start, size))
                start += size
        return None

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        for _, extents in sorted(self._extents.items()):
            yield pa.concat_batches([self._read(*extent) for extent in extents])

    def _write(self, part: int, batch: pa.RecordBatch) -> None:
        packed = memoryview(batch.serialize())
        self._extents[part].append((self._file.seek(0, 2), len(packed)))
        with _using_temporary_folder():
            _write_all(self._file, packed)

    def _read(self, start: int, size: int) -> pa.RecordBatch:
        self._file.seek(start)
        return pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), self._schema)


def _parts_of(texts: pa.StringArray) -> np.ndarray:
    """Hash each non-empty string to a part number. Summing hashed bytes is even enough here."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    hashes = np.frombuffer(data.to_pybytes().translate(_BYTE_HASHES), np.uint8, bounds[-1])
    return np.add.reduceat(hashes, bounds[:-1], dtype=np.uint8)


@contextmanager
def _using_temporary_folder() -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names the temporary folder as the cause."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The temporary folder cannot hold the rows: {error.strerror}. "
            "Point TMPDIR at a writable folder with more free space."
        ) from None


@contextmanager
def temporary_copy(blocks: Iterable[bytes]) -> Iterator[Path]:
    """Yield the path of a temporary file that holds `blocks`. Stop before the disk is full."""
    with ExitStack() as stack:
        with _using_temporary_folder():
            file = stack.enter_context(NamedTemporaryFile(prefix="tec-", buffering=0))
        for block in blocks:
            with _using_temporary_folder():
                if shutil.disk_usage(file.name).free < min(file.tell(), _KEEP_FREE):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                _write_all(file, memoryview(block))
        yield Path(file.name)


def temporary_folder() -> TemporaryDirectory[str]:
    """Make a folder that is removed at the end of a `with` block."""
    with _using_temporary_folder():
        return TemporaryDirectory(prefix="tec-")


def _write_all(file: IO[bytes], data: memoryview) -> None:
    while data:
        data = data[file.write(data) :]
