"""The columns that a Hive partition gives in the names of its folders, as in market=north."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from tec.errors import InputError
from tec.files.columns import Column, Dialect
from tec.files.columns.headers import find, header_key
from tec.files.options import ReadOptions

Partition = dict[str, str]
"""The values that the names of a file's folders give, as in market=north. Null is ""."""

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_of(file: PurePath) -> Partition:
    """Return the values in the names of the folders that hold `file`."""
    pairs = (name.partition("=") for name in file.parent.parts)
    try:
        return {
            unquote(key): ""
            if value == _NULL
            else unquote(value, errors="strict").encode().decode()
            for key, equals, value in pairs
            if key and equals
        }
    except UnicodeError:
        raise InputError("the name of a partition's folder is not valid UTF-8.") from None


class PartitionColumns:
    """Adds a partition's values to the rows of one of its files. They are parsed as text cells.

    Attributes:
        cells: The text of each wanted column that the partition gives.
        names: The partition's own name for each of them.
        columns: The columns to read from the file, which need not have those of the partition.
        options: The options to read it with.
        others: The partition's names that are not wanted.
    """

    def __init__(
        self, partition: Partition, columns: Sequence[Column], options: ReadOptions
    ) -> None:
        self.wanted, self.values, names = columns, partition, list(partition)
        self.names = keys = {
            ours: names[place] for ours, place in find(names, columns, options).items()
        }
        self.cells = {ours: partition[key] for ours, key in keys.items()}
        self.others = [name for name in names if name not in keys.values()]

        given = set(map(header_key, keys))
        renames = {n: theirs for n, theirs in options.columns.items() if header_key(n) not in given}
        renamed = {header_key(name) for name in options.columns if name not in renames}
        self.options = replace(options, columns=renames)
        self.columns = [
            replace(column, required=False) if column.name in self.cells else column
            for column in columns
            if header_key(column.name) not in renamed
        ]

    def convert(
        self, column: Column, cells: pa.Array | None, rows: int, dialect: Dialect, notes: list[str]
    ) -> tuple[pa.Array, pa.Array | None]:
        """Do what `Column.convert` does. The partition's value stands in for a missing cell."""
        if column.name not in self.cells:
            if cells is None:
                return pa.nulls(rows, column.type), None
            return column.convert(cells, dialect)

        cell = self.cells[column.name]
        [value], flaw = column.convert(pa.array([cell]), dialect._replace(semicolons=False))
        flaws = None if flaw is None else pa.repeat(flaw[0], rows)
        if cells is None:
            return pa.repeat(value, rows), flaws
        own, own_flaws = replace(column, required=False).convert(cells, dialect)
        if column.type == pa.string() and pc.any(pc.not_equal(own, value)).as_py():
            note = f"Some rows differ from their folder in {column.name}. The rows' own is used."
            notes.append(note)
        if flaws is not None:
            flaws = pc.if_else(own.is_null(), flaws, None)
            own_flaws = flaws if own_flaws is None else pc.coalesce(own_flaws, flaws)
        sound = own_flaws is None or own_flaws.null_count == rows
        return pc.coalesce(own, pa.repeat(value, rows)), None if sound else own_flaws
