"""The rows of a file of events, as the events that HTTP would carry."""

from collections.abc import Iterator

import pyarrow as pa

from tec.errors import InputError
from tec.files.reading import LINE
from tec.schemas import Event, parse_event


def parse_events(batch: pa.RecordBatch) -> Iterator[tuple[int, Event | InputError]]:
    """Yield each row's line, with its event or with why it is none."""
    for row in batch.to_pylist():
        line = row.pop(LINE)
        # One table holds every type, so a row may fill a column that its own type has no use for.
        del row["worker_id" if row["type"] in ("posted", "unfilled") else "capacity"]
        try:
            yield line, parse_event({name: cell for name, cell in row.items() if cell is not None})
        except InputError as error:
            yield line, error
