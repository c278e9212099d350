"""The cells of a Parquet file."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tec.errors import InputError
from tec.files import nested
from tec.files.columns import as_text
from tec.files.source import Cells, Source

_PARQUET_ROWS = 1_000_000


def parquet_cells(source: Source) -> Cells:
    """Yield the wanted columns in batches."""
    source.unit = "row"
    try:
        with pq.ParquetFile(source.path, buffer_size=2**20, pre_buffer=False) as file:
            header = nested.flat_schema(file.schema_arrow, source.columns)
            positions = source.locate([name for name, _, _ in header])
            wanted = {name: header[position][1] for name, position in positions.items()}
            done = 0
            for batch in file.iter_batches(_PARQUET_ROWS, columns=list(set(wanted.values()))):
                lines = np.arange(done + 1, (done := done + len(batch)) + 1)
                source.share_read = done / max(file.metadata.num_rows, 1)
                cells = {
                    name: nested.field_lists(batch[own], header[positions[name]][2])
                    for name, own in wanted.items()
                }
                for rows, pairs in nested.pair_cells(source, lines, cells):
                    yield rows, {name: _plain(own) for name, own in pairs.items()}
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}") from None


def _plain(cells: pa.Array) -> pa.Array:
    """Convert Parquet's variants of text and timestamp types to the plain Arrow types."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
    if isinstance(cells.type, pa.BaseExtensionType):
        return pa.array(map(as_text, cells.to_pylist()), pa.string())
    return cells
