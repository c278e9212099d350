"""Reading one table from files or another source: its good rows in batches, and its bad rows."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import repeat
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.files.columns import Column, Dialect, Id
from tec.files.formats.scan import Cells, Scan
from tec.files.options import ReadOptions
from tec.files.query import open_query
from tec.files.sources import Part, RowSource, naming
from tec.files.sources.files import Files
from tec.files.sources.hive import PartitionColumns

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
        path: A file, a folder, "-" for standard input, several of these, or a `RowSource`.
        options: How to read ambiguous content, and whether to skip bad rows.
        progress: Called after each batch.
    """

    def __init__(
        self,
        path: Path | str | Sequence[Path | str] | RowSource,
        options: ReadOptions | None = None,
        *,
        progress: Progress = lambda stage, share: None,
    ) -> None:
        self.source: RowSource = Files(path) if isinstance(path, PathLike | Iterable) else path
        self.paths = self.source.paths if isinstance(self.source, Files) else []
        self.path = self.paths[0] if self.paths else None
        self.options = options or ReadOptions()
        self.progress = progress
        self.rows = 0
        """How many rows have been read, bad ones included."""
        self.bad_rows = 0
        self.unsplit_rows = 0
        """How many of the bad rows could not be split into cells."""
        self.rows_without_id = 0
        """How many of the other bad rows have no value in the first of the wanted columns."""
        self.wanted: Sequence[Column] = ()
        self.found: set[str] = set()
        """Once all batches are read, the wanted columns that every part has."""
        self.names: dict[str, str] = {}
        """Once all batches are read, the file's own name for each wanted column that it has."""
        self.ignored: list[str] = []
        """Once all batches are read, the names of the last part's other columns."""
        self.zoneless: set[str] = set()
        """Once all batches are read, the columns in which a time had no zone."""
        self.on_bad_cells: Callable[[pa.RecordBatch], None] = lambda rows: None
        """Called with the rows that `batches` leaves out because a cell is invalid."""
        self._notes: list[str] = []
        self._reasons: list[tuple[int, str]] = []
        self._places: list[str] = []
        """For each part so far, how a message refers to a row, with # for the row's number."""

    @property
    def name(self) -> str:
        """How a message refers to the whole table."""
        return self.source.name

    @property
    def is_from_query(self) -> bool:
        """Whether the rows are the result of a query, so that advice must not offer --query."""
        return self.options.query is not None or not self.paths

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

    def parts_of(self, lines: Integers) -> Integers:
        """Return the number of the part that each of these values of `LINE` comes from."""
        return lines >> _LINE_BITS

    def batches(self, columns: Sequence[Column]) -> Generator[pa.RecordBatch, None, None]:
        """Yield the good rows in batches, and count the bad rows.

        Each batch has `LINE` and all of `columns`. An optional column that the file lacks is null.

        Raises:
            InputError: The file cannot be read, or lacks a required column. Or the layout is that
                of offerings or templates, and an ignored column says that a row is cancelled.
        """
        self.wanted, self._places = columns, []
        parts_with = defaultdict[str, list[str]](list)  # The parts that gave each notice.
        found: dict[str, set[str]] = {}
        has_rows = False
        with closing(self._parts(columns)) as parts:
            for part in parts:
                scan, partition, batches = self._open(part, columns)
                for batch in batches:
                    has_rows = True
                    yield batch
                self.names, self.ignored = self.names | scan.names | partition.names, scan.others
                with naming(part.name):
                    scan.cancellations.check(scan.unit, self.names, in_query=self.is_from_query)
                if scan.found:
                    found[part.name] = scan.found | partition.cells.keys()
                for note in dict.fromkeys(scan.notes):
                    parts_with[note].append(part.name)

        anywhere = set[str]().union(*found.values())
        self.found = anywhere.intersection(*found.values())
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
        first_look, others = Reading(self.source, self.options), []
        with closing(first_look._parts(columns)) as parts:
            for part in parts:
                scan, partition, batches = first_look._open(part, columns)
                next(batches, None)
                others += scan.others + partition.others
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
            wrong = "the file" if self.paths else "the rows"
            raise InputError(
                f"{self.name} has {count}, so none of it was used. Fix {wrong}, or give "
                "--skip-bad-rows.\n" + "\n".join(f"  {reason}" for reason in self.reasons)
            )

    def _parts(self, columns: Sequence[Column]) -> Generator[Part, None, None]:
        """Yield the source's parts, or with a query, its result over them as the only part."""
        with closing(self.source.parts(self.notes)) as parts:
            if self.options.query is None:
                yield from parts
                return
            with open_query(self.options) as query:
                likely = query.likely_columns(columns)
                for part in parts:
                    _, scan, cells = self._scan(part, likely, self.options, whole=True)
                    query.add(part, scan, cells)
                    self._notes += scan.notes
                yield query

    def _scan(
        self, part: Part, columns: Sequence[Column], options: ReadOptions, *, whole: bool = False
    ) -> tuple[int, Scan, Cells]:
        """Give the part its number. Return what to add to its lines, its scan and its cells."""
        first = len(self._places) << _LINE_BITS
        self._places.append("line #")
        where = "" if part.alone else f" of {part.name}"

        def refuse(line: int, reason: str) -> None:
            self._places[-1] = f"{scan.unit} #{where}"
            self.rows += 1
            self.unsplit_rows += 1
            self.refuse(first + line, reason)

        def batches() -> Cells:
            with naming(part.name):
                for lines, cells in part.batches(scan):
                    self._places[-1] = f"{scan.unit} #{where}"
                    if len(lines):
                        yield lines, cells
                    self.progress("Reading", part.start + part.share * scan.share_read)

        scan = Scan(columns, options, refuse, whole=whole)
        return first, scan, batches()

    def _open(
        self, part: Part, columns: Sequence[Column]
    ) -> tuple[Scan, PartitionColumns, Iterator[pa.RecordBatch]]:
        """Prepare to read the part's good rows."""

        def batches() -> Iterator[pa.RecordBatch]:
            with naming(part.name):
                for lines, own in cells:
                    self.rows += len(lines)
                    if len(batch := self._convert(first, lines, own, scan, partition)):
                        yield batch

        with naming(part.name):
            partition = PartitionColumns(part.partition, columns, self.options)
        first, scan, cells = self._scan(part, partition.columns, partition.options)
        if partition.others:
            scan.notes.append(f"Ignored partitions: {', '.join(map(repr, partition.others))}.")
        if part.alone and partition.cells:
            names = " and ".join(sorted(partition.cells))
            scan.notes.append(f"The name of the file's folder gives {names}.")
        return scan, partition, batches()

    def _convert(
        self,
        first: int,
        numbers: Integers,
        cells: dict[str, pa.Array],
        scan: Scan,
        partition: PartitionColumns,
    ) -> pa.RecordBatch:
        lines = first + numbers
        dialect = Dialect(self.options, scan.semicolons, self.zoneless)
        values, reasons = {LINE: pa.array(lines, pa.int64())}, {}
        for column in partition.wanted:
            values[column.name], flaws = partition.convert(
                column, cells.get(column.name), len(lines), dialect, scan.notes
            )
            if flaws is not None:
                reasons[column.name] = flaws
            if isinstance(column, Id):
                self._note_odd_ids(column.name, values[column.name])
        batch = pa.record_batch(values)
        for name in scan.cancellations.watched:
            if name in cells:
                scan.cancellations.see(name, numbers, cells[name].to_pylist())
        for name in filter(scan.cancellations.watch, partition.others):
            scan.cancellations.see(name, numbers, repeat(partition.values[name]))
        scan.cancellations.compare(numbers, batch)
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
        bad = batch.filter(is_bad)
        self.rows_without_id += bad[partition.wanted[0].name].null_count
        self.on_bad_cells(bad)
        return batch.filter(~is_bad)

    def _note_odd_ids(self, name: str, ids: pa.Array) -> None:
        """Add a notice if the ids look like lists, or like 7.0, as pandas saves some integers.

        Ids are opaque text, so they are not corrected.
        """
        first, notes = ids[:_IDS_TO_SAMPLE].drop_null(), self.notes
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
