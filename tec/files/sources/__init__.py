"""Where rows come from: what a `Reading` needs of a source, and the source of Arrow batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol

import pyarrow as pa

from tec.errors import InputError
from tec.files.formats.arrow import arrow_cells
from tec.files.formats.scan import Cells, Scan


@dataclass
class Part(ABC):
    """Rows that share a header and are numbered together, such as those of one file.

    Attributes:
        name: How a message refers to the part. A zip file counts as a folder.
        partition: The values that the names of its folders give.
        alone: Whether it is all that the user named.
        start: The share of the table that comes before it.
        share: Its own share of the table.
    """

    name: str
    _: KW_ONLY
    partition: dict[str, str] = field(default_factory=dict)
    alone: bool = True
    start: float = 0
    share: float = 1

    @abstractmethod
    def batches(self, scan: Scan) -> Cells:
        """Match the header with `scan.locate`, and yield the wanted columns as Arrow arrays."""

    def parts(self, notes: list[str]) -> Generator["Part", None, None]:
        """Serve as a `RowSource` of one part."""
        yield self


class RowSource(Protocol):
    """The rows of one table, which messages call `name`."""

    name: str

    def parts(self, notes: list[str]) -> Generator[Part, None, None]:
        """Yield the parts from the first, each readable until the next. Add notices to `notes`."""


@dataclass
class ArrowRows(Part):
    """A source of one part: a `RecordBatchReader`, or a function that opens one for each pass."""

    rows: pa.RecordBatchReader | Callable[[], pa.RecordBatchReader]
    _used: bool = field(default=False, init=False)

    def batches(self, scan: Scan) -> Cells:
        """Yield the wanted columns. A used reader is refused, as it would pass for an empty one."""
        if self._used:
            raise InputError("these rows can be read only once, and have been read already.")
        self._used = not callable(self.rows)
        with self.rows() if callable(self.rows) else self.rows as reader:
            yield from arrow_cells(scan, reader.schema, lambda names: reader)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Raise any error of input or of the file system as an `InputError` that starts with `name`."""
    try:
        yield
    except _NamedError:
        raise
    except InputError as error:
        raise _NamedError(f"{name}: {error}") from None
    except OSError as error:
        raise _NamedError(f"{name}: {error.strerror or error}.") from None


class _NamedError(InputError):
    """An error whose message names its part already."""
