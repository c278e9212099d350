"""What all databases share: checking a query, streaming its rows, and explaining a failure."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, ClassVar
from uuid import UUID

import pyarrow as pa

from tec.errors import InputError
from tec.files.columns.cells import as_text, cell_array
from tec.files.formats.arrow import arrow_cells
from tec.files.formats.scan import Cells, Scan
from tec.files.sources import Part, RowSource, naming

CONNECT_SECONDS = 10
_BATCH_ROWS = 20_000

Result = tuple[pa.Schema, Iterator[pa.RecordBatch]]


@dataclass
class Snapshot(ABC):
    """One read-only transaction. Each kind of database has a subclass."""

    timeout_seconds: float
    secrets: list[str] = field(repr=False)
    age_seconds: float = 0
    """How far the data may be behind the call of `open_snapshot`. It is 0 on a primary."""
    unfinished: str | None = None
    """The name of a query that was started, and not read to its end."""

    errors: ClassVar[tuple[type[Exception], ...]]
    """What the driver raises."""
    comments: ClassVar[str]
    quotes: ClassVar[str]
    """Patterns of the dialect's comments, and of its strings and quoted names."""
    since_pattern: ClassVar[str] = r"(?<![:\w]):since\b"

    def rows(self, name: str, query: str, *, since: datetime) -> RowSource:
        """Return the query's rows. Read them to the end before those of another query.

        `since` is the value of `:since`. Its zone is also that of the times that name none.
        """
        return _Rows(name, self, query, since)

    @abstractmethod
    def begin(self, address: str, stack: ExitStack) -> float:
        """Connect until `stack` closes, start the transaction, and return the age of its data."""

    @abstractmethod
    def execute(self, query: str, since: datetime) -> AbstractContextManager[Result]:
        """Bind `since`, and start a query that `prepare` returned."""

    @abstractmethod
    def since_sql(self, found: re.Match[str]) -> str:
        """Return the SQL that stands for a match of `since_pattern`. It holds no value."""

    def describe(self, error: Exception) -> str:
        """Return the cause of a failure in words."""
        return str(error)

    def prepare(self, query: str) -> str:
        """Return the query with each `:since` replaced. Refuse anything but a single SELECT."""
        code = re.sub(
            f"(?P<comment>{self.comments})|{self.quotes}",
            lambda found: (" " if found["comment"] else "'") * len(found[0]),
            query,
            flags=re.DOTALL,
        )
        code, _, rest = code.partition(";")
        if rest.replace(";", "").strip():
            raise InputError("the query has several statements. Write a single SELECT.")
        if not re.match(r"(?is)(?!.*(?<!\.)\bINTO\b)[\s(]*(SELECT|WITH|VALUES|TABLE)\b", code):
            raise InputError("the query must be a SELECT, which only reads.")
        query = query[: len(code)]
        for found in reversed(list(re.finditer(self.since_pattern, code))):
            query = query[: found.start()] + self.since_sql(found) + query[found.end() :]
        return query


@dataclass
class _Rows(Part):
    snapshot: Snapshot
    query: str
    since: datetime

    def batches(self, scan: Scan) -> Cells:
        snapshot = self.snapshot
        if snapshot.unfinished is not None:
            raise InputError(f"not read, because the query of {snapshot.unfinished} did not end.")
        query = snapshot.prepare(self.query)
        snapshot.unfinished = self.name
        with explaining(self.name, snapshot), snapshot.execute(query, self.since) as result:
            yield from arrow_cells(scan, result[0], lambda names: result[1])
        snapshot.unfinished = None


@contextmanager
def explaining(name: str, snapshot: Snapshot) -> Iterator[None]:
    """Raise a driver's error as an `InputError` that starts with `name`, and has no password."""
    expected: tuple[type[Exception], ...]
    expected = (*snapshot.errors, OSError, ValueError, pa.ArrowException)
    with naming(name):
        try:
            yield
        except expected as error:
            cause = snapshot.describe(error)
            for secret in snapshot.secrets:
                cause = cause.replace(secret, "***")
            raise InputError(" ".join(cause.split())) from None


def fetched(names: list[str], fetch: Callable[[int], Sequence[Sequence[Any]]]) -> Result:
    """Stream the rows of a Python driver. A column's type may differ from batch to batch."""

    def batches() -> Iterator[pa.RecordBatch]:
        while rows := fetch(_BATCH_ROWS):
            yield pa.record_batch(list(map(_array, zip(*rows, strict=True))), names=names)

    return pa.schema([(name, pa.string()) for name in names]), batches()


def _array(cells: Sequence[Any]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({str}, {float}, {bytes}):
        return pa.array(cells)
    if bytes in kinds:
        return pa.array(map(_as_bytes, cells), pa.binary())
    return cell_array(list(map(as_text, cells)))


def _as_bytes(cell: object) -> bytes:
    """Return a cell of a column that mixes blobs with other types, as only SQLite allows."""
    if not isinstance(cell, bytes):
        return as_text(cell).encode()
    if len(cell) == 16 and not cell.decode(errors="surrogateescape").isprintable():
        return str(UUID(bytes=cell)).encode()
    return cell
