"""Temporary disk storage for rows, so that a file of any size can be checked before it is used."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager
from tempfile import TemporaryFile

import numpy as np
import pyarrow as pa

from tec.files.sources.temporary import using_temporary_folder

_PARTS = 256
_BYTE_HASHES = np.random.default_rng(0).permutation(_PARTS).astype(np.uint8).tobytes()


class Spill(AbstractContextManager["Spill"]):
    """Stores batches of rows in a temporary file. Iterating yields the rows again, in parts.

    Within a part, rows keep the order in which they were added. `len` gives the number of parts.

    Args:
        by: A column of non-empty strings. Rows with the same value in this column go to the same
            part. Without `by`, each added batch is one part.
    """

    def __init__(self, *, by: str | None = None) -> None:
        self._by = by
        with using_temporary_folder():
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
        with using_temporary_folder():
            while packed:
                packed = packed[self._file.write(packed) :]

    def _read(self, start: int, size: int) -> pa.RecordBatch:
        self._file.seek(start)
        return pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), self._schema)


def _parts_of(texts: pa.StringArray) -> np.ndarray:
    """Hash each non-empty string to a part number. Summing hashed bytes is even enough here."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    hashes = np.frombuffer(data.to_pybytes().translate(_BYTE_HASHES), np.uint8, bounds[-1])
    return np.add.reduceat(hashes, bounds[:-1], dtype=np.uint8)
