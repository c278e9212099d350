"""The cells of a Parquet file."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tec.errors import InputError
from tec.files.columns.cells import as_text
from tec.files.formats import nested
from tec.files.formats.parquet_checks import is_joined, safe_batch_rows
from tec.files.formats.source import Cells, Source


def parquet_cells(source: Source) -> Cells:
    """Yield the wanted columns in batches."""
    source.unit = "row"
    try:
        with pq.ParquetFile(
            source.path, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        ) as file:
            if is_joined(source.path, file.metadata):
                raise InputError(
                    "this is several Parquet files run together, of which only one could be read. "
                    "Give the original files, or their folder."
                )
            header = nested.flat_schema(file.schema_arrow, source.columns)
            positions = source.locate([name for name, _, _ in header])
            wanted = {name: header[position][1] for name, position in positions.items()}
            in_utc = _int96_columns(file)
            done, at_once = 0, safe_batch_rows(source.path, file.metadata, wanted.values())
            for batch in file.iter_batches(at_once, columns=list(set(wanted.values()))):
                lines = np.arange(done + 1, (done := done + len(batch)) + 1)
                source.share_read = done / max(file.metadata.num_rows, 1)
                cells = {
                    name: nested.field_lists(batch[own], header[positions[name]][2])
                    for name, own in wanted.items()
                }
                for rows, pairs in nested.pair_cells(source, lines, cells):
                    yield (
                        rows,
                        {n: _plain(own, utc=wanted.get(n) in in_utc) for n, own in pairs.items()},
                    )
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}") from None


def _int96_columns(file: pq.ParquetFile) -> set[str]:
    """Return the columns of INT96 times. Spark and Hive write these in UTC, and name no zone."""
    return {column.path for column in file.schema if column.physical_type == "INT96"}


def _plain(cells: pa.Array, *, utc: bool = False) -> pa.Array:
    """Convert Parquet's variants of text and timestamp types to the plain Arrow types."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("us", "UTC" if utc else cells.type.tz), safe=False)
    if isinstance(cells.type, pa.BaseExtensionType):
        return pa.array(map(as_text, cells.to_pylist()), pa.string())
    return cells
