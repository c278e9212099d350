"""Reading one file: its good rows in batches, and a report of its bad rows."""

import gzip
import shutil
import sys
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.files.columns import Column, Dialect, Id
from tec.files.formats import read_cells
from tec.files.options import ReadOptions
from tec.files.source import Source

LINE = "#line"
"""The name of a column that is added to each batch. It holds each row's line or row number."""

Progress = Callable[[str, float], None]
"""Called with the name of a stage, and the share of the stage that is done, from 0 to 1."""

_MOST_REASONS = 20
_IDS_TO_SAMPLE = 10_000


class Reading:
    """Reads one file, and keeps count of its bad rows.

    Iterate over `batches`, call `refuse` for rows that fail your own checks, then call `check`.

    Args:
        path: The file, or "-" for standard input.
        options: How to read ambiguous content, and whether to skip bad rows.
        progress: Called after each batch.
    """

    def __init__(
        self,
        path: Path | str,
        options: ReadOptions | None = None,
        *,
        progress: Progress = lambda stage, share: None,
    ) -> None:
        self.path = Path(path)
        self.options = options or ReadOptions()
        self.progress = progress
        self.bad_rows = 0
        self.on_bad_cells: Callable[[pa.RecordBatch], None] = lambda rows: None
        """Called with the rows that `batches` leaves out because a cell is invalid."""
        self._reasons: list[tuple[int, str]] = []
        self._source = Source(self.path, [], self.options, self.refuse)

    @property
    def notes(self) -> list[str]:
        """Notices for the user about what was guessed or ignored."""
        return self._source.notes

    @property
    def reasons(self) -> list[str]:
        """A message for each of the first bad rows, followed by a count of any others."""
        first = sorted(self._reasons)[:_MOST_REASONS]
        reasons = [f"{self.place(line)}: {reason}" for line, reason in first]
        more = self.bad_rows - len(first)
        return reasons + [f"and {more:,} more"] * (more > 0)

    def place(self, line: int) -> str:
        """Return how a message refers to a row of this file, such as "line 7" or "row 7"."""
        return f"{self._source.unit} {line}"

    def batches(self, columns: Sequence[Column]) -> Generator[pa.RecordBatch, None, None]:
        """Yield the good rows in batches, and count the bad rows.

        Each batch has `LINE` and all of `columns`. An optional column that the file lacks is null.

        Raises:
            InputError: The file cannot be read, or lacks a required column.
        """
        try:
            with _plain_file(self.path) as path:
                self._source = source = Source(path, columns, self.options, self.refuse)
                for lines, cells in read_cells(source):
                    if len(lines) and len(batch := self._convert(lines, cells)):
                        yield batch
                    self.progress("Reading", source.share_read)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror or error}.") from None

    def table(self, columns: Sequence[Column]) -> pa.Table:
        """Read the whole file into one table, then call `check`."""
        schema = pa.schema([(LINE, pa.int64()), *((c.name, c.type) for c in columns)])
        table = pa.Table.from_batches(self.batches(columns), schema)
        self.check()
        return table

    def other_columns(self, columns: Sequence[Column]) -> list[str]:
        """Return the names of the file's columns other than `columns`. This reopens the file."""
        first_look = Reading(self.path, self.options)
        with closing(first_look.batches(columns)) as batches:
            next(batches, None)
        return list(dict.fromkeys(first_look._source.others))

    def refuse(self, line: int, reason: str) -> None:
        """Count the row on `line` as bad, and record the reason."""
        self.refuse_many(np.array([line]), lambda _: reason)

    def refuse_many(self, lines: Integers, reason: Callable[[int], str]) -> None:
        """Count the rows on `lines` as bad.

        Args:
            lines: The line numbers of the bad rows.
            reason: Returns the message for the row at a given position in `lines`. It is called
                only for the first few rows.
        """
        self.bad_rows += len(lines)
        first = np.argsort(lines)[:_MOST_REASONS].tolist()
        self._reasons += ((int(lines[position]), reason(position)) for position in first)
        if len(self._reasons) > 10 * _MOST_REASONS:
            self._reasons = sorted(self._reasons)[:_MOST_REASONS]

    def check(self) -> None:
        """Raise `InputError` if there were bad rows, unless `skip_bad_rows` is set."""
        if self.bad_rows and not self.options.skip_bad_rows:
            count = "1 bad row" if self.bad_rows == 1 else f"{self.bad_rows:,} bad rows"
            raise InputError(
                f"{self.path} has {count}, so none of it was used. Fix the file, or give "
                "--skip-bad-rows.\n" + "\n".join(f"  {reason}" for reason in self.reasons)
            )

    def _convert(self, lines: Integers, cells: dict[str, pa.Array]) -> pa.RecordBatch:
        dialect = Dialect(self.options, self._source.semicolons)
        values, reasons = {LINE: pa.array(lines, pa.int64())}, {}
        for column in self._source.columns:
            if column.name not in cells:
                values[column.name] = pa.nulls(len(lines), column.type)
                continue
            values[column.name], flaws = column.convert(cells[column.name], dialect)
            if flaws is not None:
                reasons[column.name] = flaws
            if isinstance(column, Id):
                self._note_decimal_ids(column.name, values[column.name])
        batch = pa.record_batch(values)
        if not reasons:
            return batch

        is_bad = np.any([np.asarray(flaws.is_valid()) for flaws in reasons.values()], axis=0)
        rows = np.flatnonzero(is_bad)
        self.refuse_many(
            lines[rows],
            lambda position: "; ".join(
                f"{name} {flaw}"
                for name, flaws in reasons.items()
                if (flaw := flaws[rows[position]].as_py())
            ),
        )
        self.on_bad_cells(batch.filter(is_bad))
        return batch.filter(~is_bad)

    def _note_decimal_ids(self, name: str, ids: pa.Array) -> None:
        """Add a notice if the ids look like 7.0, which is how pandas saves some integers.

        Ids are opaque text, so they are not corrected.
        """
        note = (
            f"The ids in {name} end in .0, and 7.0 is not the id 7. "
            "If they should be the same, save that column as text."
        )
        first = ids[:_IDS_TO_SAMPLE].drop_null()
        if pc.all(pc.match_substring_regex(first, r"^\d+\.0$")).as_py() and note not in self.notes:
            self.notes.append(note)


@contextmanager
def _plain_file(path: Path) -> Iterator[Path]:
    """Yield the path of an uncompressed file that can be read more than once.

    Standard input, a pipe or a gzip file is first copied to a temporary file.
    """
    with ExitStack() as stack:

        def copy(stream: IO[bytes] | gzip.GzipFile) -> Path:
            scratch = stack.enter_context(NamedTemporaryFile(prefix="tec-"))
            shutil.copyfileobj(stream, scratch)
            scratch.flush()
            return Path(scratch.name)

        if str(path) == "-":
            path = copy(sys.stdin.buffer)
        elif not path.is_file():
            path = copy(stack.enter_context(path.open("rb")))
        if stack.enter_context(path.open("rb")).read(2) == b"\x1f\x8b":
            try:
                path = copy(stack.enter_context(gzip.open(path)))
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"this gzip file is damaged: {error}.") from None
        yield path
