"""Reading one table from files and folders: its good rows in batches, and its bad rows."""

import os
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.files.columns import Column, Dialect, Id
from tec.files.formats import read_cells
from tec.files.formats.source import Source
from tec.files.options import ReadOptions
from tec.files.sources.partitions import PartitionColumns
from tec.files.sources.parts import Part, naming, open_parts

LINE = "#line"
"""The name of a column that is added to each batch. It holds each row's line or row number.

The bits above `_LINE_BITS` hold the number of the row's part, so later rows have higher values.
"""

Progress = Callable[[str, float], None]
"""Called with the name of a stage, and the share of the stage that is done, from 0 to 1."""

_LINE_BITS = 40
_MOST_REASONS = 20
_IDS_TO_SAMPLE = 10_000


class Reading:
    """Reads files and folders as one table, and keeps count of its bad rows.

    Iterate over `batches`, call `refuse` for rows that fail your own checks, then call `check`.

    Args:
        path: A file, a folder, "-" for standard input, or several of these. The attribute
            `path` holds the first, and `paths` all of them.
        options: How to read ambiguous content, and whether to skip bad rows.
        progress: Called after each batch.
    """

    def __init__(
        self,
        path: Path | str | Sequence[Path | str],
        options: ReadOptions | None = None,
        *,
        progress: Progress = lambda stage, share: None,
    ) -> None:
        self.paths = [Path(path)] if isinstance(path, str | os.PathLike) else list(map(Path, path))
        if not self.paths:
            raise InputError("No file was given.")
        self.path = self.paths[0]
        self.options = options or ReadOptions()
        self.progress = progress
        self.bad_rows = 0
        self.on_bad_cells: Callable[[pa.RecordBatch], None] = lambda rows: None
        """Called with the rows that `batches` leaves out because a cell is invalid."""
        self._reasons: list[tuple[int, str]] = []
        self._notes: list[str] = []
        self._places: list[str] = []
        """For each part so far, how a message refers to a row, with # for the row's number."""

    @property
    def name(self) -> str:
        """How a message refers to the whole table."""
        more = len(self.paths) - 1
        return f"{self.path} (with {more:,} more)" if more else str(self.path)

    @property
    def notes(self) -> list[str]:
        """Notices for the user about what was guessed or ignored."""
        return self._notes

    @property
    def reasons(self) -> list[str]:
        """A message for each of the first bad rows, followed by a count of any others."""
        first = sorted(self._reasons)[:_MOST_REASONS]
        reasons = [f"{self.place(line)}: {reason}" for line, reason in first]
        more = self.bad_rows - len(first)
        return reasons + [f"and {more:,} more"] * (more > 0)

    @property
    def remarks(self) -> list[str]:
        """The notes and any skipped rows, as finished messages that start with the table's name."""
        skipped = "\n  ".join([f"Skipped bad rows: {self.bad_rows:,}.", *self.reasons])
        return [f"{self.name}: {note}" for note in self.notes + [skipped] * bool(self.bad_rows)]

    def place(self, line: int) -> str:
        """Return how a message refers to a row, such as "line 7" or "row 7 of out/part-1"."""
        part, number = divmod(int(line), 1 << _LINE_BITS)
        return (self._places[part] if self._places else "line #").replace("#", str(number), 1)

    def batches(self, columns: Sequence[Column]) -> Generator[pa.RecordBatch, None, None]:
        """Yield the good rows in batches, and count the bad rows.

        Each batch has `LINE` and all of `columns`. An optional column that the file lacks is null.

        Raises:
            InputError: The file cannot be read, or lacks a required column.
        """
        self._places.clear()
        parts_with = defaultdict[str, list[Path]](list)  # The parts that gave each notice.
        found: dict[Path, set[str]] = {}
        has_rows = False
        with closing(open_parts(self.paths, self.notes)) as parts:
            for part in parts:
                source, partition = self._open(part, columns)
                for batch in self._read(part, source, partition, columns):
                    has_rows = True
                    yield batch
                if source.found:
                    found[part.name] = source.found | partition.names
                for note in dict.fromkeys(source.notes):
                    parts_with[note].append(part.name)

        anywhere = set[str]().union(*found.values())
        for name, own in found.items():
            for lacking in sorted(anywhere - own):
                note = f"Only some parts have the column {lacking}. It is empty in the others."
                parts_with[note].append(name)
        for note, names in parts_with.items():
            more = f" and {len(names) - 1:,} more" * (len(names) > 1)
            where = f" See {names[0]}{more}." * (len(names) < len(self._places))
            self.notes.append(note + where)
        if not has_rows and not self.bad_rows:
            self.notes.append("There are no rows to read.")
        self.notes[:] = dict.fromkeys(self.notes)

    def table(self, columns: Sequence[Column]) -> pa.Table:
        """Read the whole file into one table, then call `check`."""
        schema = pa.schema([(LINE, pa.int64()), *((c.name, c.type) for c in columns)])
        table = pa.Table.from_batches(self.batches(columns), schema)
        self.check()
        return table

    def other_columns(self, columns: Sequence[Column]) -> list[str]:
        """Return the names of the file's columns other than `columns`. This reopens the file."""
        first_look, others = Reading(self.paths, self.options), []
        with closing(open_parts(self.paths, [])) as parts:
            for part in parts:
                source, partition = first_look._open(part, columns)
                next(first_look._read(part, source, partition, columns), None)
                others += source.others + partition.others
        return list(dict.fromkeys(others))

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
                f"{self.name} has {count}, so none of it was used. Fix the file, or give "
                "--skip-bad-rows.\n" + "\n".join(f"  {reason}" for reason in self.reasons)
            )

    def _open(self, part: Part, columns: Sequence[Column]) -> tuple[Source, PartitionColumns]:
        """Give the part its number, and prepare to read it."""
        first = len(self._places) << _LINE_BITS
        self._places.append("line #")

        def refuse(line: int, reason: str) -> None:
            self._note_place(part, source)
            self.refuse(first + line, reason)

        with naming(part.name):
            partition = PartitionColumns(part.partition, columns, self.options)
        source = Source(part.path, partition.columns, partition.options, refuse)
        if partition.others:
            source.notes.append(f"Ignored partitions: {', '.join(map(repr, partition.others))}.")
        if part.alone and partition.names:
            names = " and ".join(sorted(partition.names))
            source.notes.append(f"The name of the file's folder gives {names}.")
        return source, partition

    def _read(
        self, part: Part, source: Source, partition: PartitionColumns, columns: Sequence[Column]
    ) -> Iterator[pa.RecordBatch]:
        first = (len(self._places) - 1) << _LINE_BITS
        with naming(part.name):
            for lines, cells in read_cells(source):
                self._note_place(part, source)
                if len(lines) and len(
                    batch := self._convert(first + lines, cells, columns, source, partition)
                ):
                    yield batch
                self.progress("Reading", part.start + part.share * source.share_read)

    def _note_place(self, part: Part, source: Source) -> None:
        self._places[-1] = f"{source.unit} #" + f" of {part.name}" * (not part.alone)

    def _convert(
        self,
        lines: Integers,
        cells: dict[str, pa.Array],
        columns: Sequence[Column],
        source: Source,
        partition: PartitionColumns,
    ) -> pa.RecordBatch:
        dialect = Dialect(self.options, source.semicolons)
        values, reasons = {LINE: pa.array(lines, pa.int64())}, {}
        for column in columns:
            values[column.name], flaws = partition.convert(
                column, cells.get(column.name), len(lines), dialect, source.notes
            )
            if flaws is not None:
                reasons[column.name] = flaws
            if isinstance(column, Id):
                self._note_odd_ids(column.name, values[column.name])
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

    def _note_odd_ids(self, name: str, ids: pa.Array) -> None:
        """Add a notice if the ids look like lists, or like 7.0, as pandas saves some integers.

        Ids are opaque text, so they are not corrected.
        """
        first, notes = ids[:_IDS_TO_SAMPLE].drop_null(), []
        if pc.all(pc.match_substring_regex(first, r"^\d+\.0$")).as_py():
            notes.append(
                f"The ids in {name} end in .0, and 7.0 is not the id 7. "
                "If they should be the same, save that column as text."
            )
        if pc.any(pc.match_substring_regex(first, r"^[\[({].*,.*[\])}]$")).as_py():
            notes.append(
                f"Some cells in {name} look like lists, but each was read as one id. "
                'If they are lists, write every cell as a JSON array, such as ["a","b"].'
            )
        self.notes.extend(note for note in notes if note not in self.notes)
