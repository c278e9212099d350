"""The cells of a Parquet file, once it is known to be one file that does not expand too far."""

import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tec.errors import InputError
from tec.files.formats.arrow import arrow_cells
from tec.files.formats.parquet_pages import delta_prefixes
from tec.files.formats.refusals import FREE_BYTES, STRONG_RATIO
from tec.files.formats.scan import Cells, Scan

_BATCH_VALUES = 1_000_000
_BATCH_BYTES = 64 * 10**6
_CELL_BYTES = 1000
"""The most that the cells of a column may hold on average, over `_BATCH_BYTES`."""
_SHORT_BYTES = _BATCH_BYTES // _BATCH_VALUES
_FEW_VALUES = _BATCH_BYTES // _CELL_BYTES
# The end of a footer, the footer's length, the mark that ends a file and the one that starts one.
_SEAM = re.compile(rb"\0...\0PAR1PAR1", re.DOTALL)


def parquet_cells(path: Path, scan: Scan) -> Cells:
    """Yield the wanted columns in batches."""
    try:
        with pq.ParquetFile(
            path, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        ) as file:
            if _is_joined(path, file.metadata):
                raise InputError(
                    "this is several Parquet files run together, of which only one could be read. "
                    "Give the original files, or their folder."
                )

            def read(names: list[str]) -> Any:
                return file.iter_batches(
                    _safe_batch_rows(path, file.metadata, names), columns=names
                )

            # Spark and Hive write INT96 times in UTC, and name no zone.
            in_utc = {column.path for column in file.schema if column.physical_type == "INT96"}
            rows = file.metadata.num_rows
            yield from arrow_cells(scan, file.schema_arrow, read, total_rows=rows, in_utc=in_utc)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}") from None


def is_empty_parquet(path: Path) -> bool:
    """Return whether this is one sound Parquet file with no rows."""
    try:
        metadata = pq.read_metadata(path)
    except (pa.ArrowException, OSError):
        return False
    return not metadata.num_rows and not _is_joined(path, metadata)


def _is_joined(path: Path, metadata: pq.FileMetaData) -> bool:
    """Return whether several files were run together, as by `cat`.

    The last footer then describes only one of them, and the others fit in the bytes that it does
    not account for. A single file has only its indexes there, so little is searched.
    """
    described = sum(chunk.total_compressed_size for _, _, chunk in _chunks(metadata))
    spare = path.stat().st_size - described
    with path.open("rb") as file:
        block = b""
        while (left := spare - file.tell()) > 0 and (more := file.read(min(left, 2**20))):
            if b"PAR1PAR1" in (block := block[-16:] + more) and _SEAM.search(block):
                return True
    return False


def _safe_batch_rows(path: Path, metadata: pq.FileMetaData, columns: Collection[str]) -> int:
    """Return how many rows of these columns fit in memory at once.

    Raises:
        InputError: The columns expand beyond the limits.
    """
    wanted = [
        (group, leaf, chunk)
        for group, leaf, chunk in _chunks(metadata)
        if chunk.num_values and any(f"{chunk.path_in_schema}.".startswith(f"{c}.") for c in columns)
    ]
    texts = {leaf for _, leaf, chunk in wanted if chunk.physical_type == "BYTE_ARRAY"}
    rows, left = _BATCH_VALUES, FREE_BYTES + STRONG_RATIO * path.stat().st_size
    with pq.ParquetFile(
        path,
        metadata=metadata,
        read_dictionary=sorted(texts),
        buffer_size=2**16,
        pre_buffer=False,
        arrow_extensions_enabled=False,
    ) as file:
        for group, leaf, chunk in wanted:
            name, values = chunk.path_in_schema, chunk.num_values
            size = max(chunk.total_uncompressed_size, values * metadata.schema.column(leaf).length)
            _check_cells(name, size, values)
            per_row = values / max(metadata.row_group(group).num_rows, 1)
            longest = size / values
            if leaf in texts and chunk.has_dictionary_page:
                few = max(int(_FEW_VALUES / per_row), 1)
                decoded, longest_entry = _decoded_size(file, group, chunk, few)
                size, longest = max(size, decoded), max(longest, longest_entry)
            if leaf in texts and "DELTA_BYTE_ARRAY" in chunk.encodings:
                prefixes = delta_prefixes(path, metadata, group, leaf)
                while size <= left and (some := list(islice(prefixes, _FEW_VALUES))):
                    _check_cells(name, sum(some), len(some))
                    size, longest = size + sum(some), max(longest, *some)
            fitting = _BATCH_BYTES / min(max(longest, _SHORT_BYTES), _CELL_BYTES)
            rows = min(rows, max(int(fitting / per_row), 1))
            if (left := left - size - 8 * values) < 0 or 8 * per_row > _BATCH_BYTES:
                raise InputError(
                    f"this Parquet file expands to over {STRONG_RATIO:,} times its size, or has "
                    "millions of values in a row. If it is a real export, write it as CSV."
                )
    return rows


def _chunks(metadata: pq.FileMetaData) -> Iterator[tuple[int, int, Any]]:
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        for leaf in range(group.num_columns):
            yield number, leaf, group.column(leaf)


def _decoded_size(file: pq.ParquetFile, group: int, chunk: Any, rows: int) -> tuple[int, int]:
    """Return about how many bytes a dictionary's cells take, and the length of its longest entry.

    The first row brings the whole dictionary, unless it is an empty list. The other rows are read
    only in that case, or if an entry is long.
    """

    def batches(size: int) -> Iterator[Any]:
        for batch in file.iter_batches(size, [group], [chunk.path_in_schema], use_threads=False):
            cells = batch.column(0)
            while pa.types.is_nested(cells.type):
                cells = cells.field(0) if pa.types.is_struct(cells.type) else cells.values
            if pa.types.is_dictionary(cells.type):
                yield cells

    if (first := next(batches(1), None)) is None:
        return 0, 0
    lengths = pc.binary_length(first.dictionary)
    longest = pc.max(lengths).as_py() or 0
    # Arrow cannot keep the dictionary of a chunk that goes on in a delta encoding.
    if 0 < longest <= _SHORT_BYTES or any("DELTA" in encoding for encoding in chunk.encodings):
        return int(chunk.num_values * (pc.mean(lengths).as_py() or 0)), longest
    total = 0
    for cells in batches(rows):
        size = pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
        _check_cells(chunk.path_in_schema, size, len(cells))
        total += size
        longest = max(longest, size // max(len(cells), 1))
    return total, longest


def _check_cells(name: str, size: int, values: int) -> None:
    if size > max(_BATCH_BYTES, _CELL_BYTES * values):
        raise InputError(
            f"the column {name} expands to {size // values:,} bytes a cell, and the limit is an "
            f"average of {_CELL_BYTES:,}. Check that it is the right column."
        )
