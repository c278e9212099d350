"""Converting the rows of an events file to the same events that the HTTP API accepts."""

from collections.abc import Iterator

import pyarrow as pa

from tec.errors import InputError
from tec.files.reading import LINE
from tec.schemas import Event, parse_event


def parse_events(batch: pa.RecordBatch) -> Iterator[tuple[int, Event | InputError]]:
    """Yield each row's line number with its event, or with the error if the row is invalid."""
    for row in batch.to_pylist():
        line = row.pop(LINE)
        # All event types share the file's columns, so drop the column that this type does not use.
        del row["worker_id" if row["type"] in ("posted", "unfilled") else "capacity"]
        try:
            yield line, parse_event({name: cell for name, cell in row.items() if cell is not None})
        except InputError as error:
            yield line, error
