"""Converting the rows of a file to the same events and offerings that the HTTP API accepts."""

from collections.abc import Iterator
from typing import get_args

import pyarrow as pa

from tec.errors import InputError
from tec.files.reading import LINE
from tec.schemas import CapacityEvent, Event, Offering, parse_event, parse_offering

_CAPACITY_TYPES = get_args(CapacityEvent.model_fields["type"].annotation)


def parse_events(batch: pa.RecordBatch) -> Iterator[tuple[int, Event | InputError]]:
    """Yield each row's line number with its event, or with the error if the row is invalid."""
    for row in batch.to_pylist():
        line = row.pop(LINE)
        # All event types share the file's columns, so drop the column that this type does not use.
        del row["worker_id" if row["type"] in _CAPACITY_TYPES else "capacity"]
        try:
            yield line, parse_event(row)
        except InputError as error:
            yield line, error


def parse_offerings(batch: pa.RecordBatch) -> Iterator[tuple[int, Offering | InputError]]:
    """Yield each row's line number with its offering, or with the error if the row is invalid."""
    for row in batch.to_pylist():
        line = row.pop(LINE)
        try:
            yield line, parse_offering(row)
        except InputError as error:
            yield line, error
