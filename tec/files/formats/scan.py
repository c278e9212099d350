"""The state that the reader of each file format works with."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from tec.algorithms.arrays import Integers
from tec.files.columns import Column
from tec.files.columns.cancellations import Cancellations
from tec.files.columns.headers import Listed, find, locate
from tec.files.options import ReadOptions

Cells = Iterator[tuple[Integers, dict[str, pa.Array]]]
"""Batches of line numbers, with the cells of each wanted column that the file has."""

RECORD = "#record"
"""The one column of JSON that is read whole. It holds the text of each object."""

Row = tuple[int, list[str]]
"""The line on which a row starts, and the row's cells."""


@dataclass
class Scan:
    """One pass over a file or other rows: what is wanted, and what the reader learns of them.

    Attributes:
        notes: Notices for the user about what was guessed or ignored.
        semicolons: Whether semicolons separate the cells, which suggests a decimal comma.
        unit: What messages call a row of this file: "line", "row" or "item".
        share_read: How much of the file has been read, from 0 to 1.
    """

    columns: Sequence[Column]
    options: ReadOptions
    refuse: Callable[[int, str], None]
    """Called with the number of a row that cannot be split into cells, and the reason."""
    notes: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    """The names of the file's columns that are not among `columns`."""
    found: set[str] = field(default_factory=set)
    """The names of those of `columns` that the file has."""
    semicolons: bool = False
    unit: str = "line"
    share_read: float = 0.0
    names: dict[str, str] = field(default_factory=dict)
    """The file's own name for each of `columns` that it has."""
    whole: bool = False
    """Whether to read every column, for a query. `columns` then only help to find the header."""
    is_typed: bool = False
    """Whether the cells have types of their own, and are not all text."""
    empty: dict[str, pa.Array] = field(default_factory=dict)
    """If `whole` is set, every column with no cells."""

    def __post_init__(self) -> None:
        self.cancellations = Cancellations(() if self.whole else self.columns)

    @property
    def listed(self) -> list[str]:
        """The names of the wanted columns that may be given as one list for each worker."""
        return [c.name for c in self.columns if isinstance(c, Listed) and not self.whole]

    def locate(self, header: Sequence[str], inner: Sequence[str] = ()) -> dict[str, int]:
        """Return the position of each column to read, and add a notice that names the others."""
        if self.whole and any(map(str.strip, header)):
            return self._every_column(header)
        positions = locate(header, self.columns, self.options, inner)
        self.names = {name: header[position].strip() for name, position in positions.items()}
        self.found, used = set(positions), set(positions.values())
        self.others = [n.strip() for p, n in enumerate(header) if p not in used and n.strip()]
        if extra := [repr(name[:40]) for name in self.others[:20]]:
            self.notes.append(f"Ignored columns: {', '.join(extra)}.")
        return positions | {
            name: position
            for position, name in enumerate(map(str.strip, header))
            if position not in used and name not in positions and self.cancellations.watch(name)
        }

    def _every_column(self, header: Sequence[str]) -> dict[str, int]:
        find(header, self.columns, self.options)  # This refuses a name that the query has twice.
        positions: dict[str, int] = {}
        for position, name in enumerate(map(str.strip, header)):
            if name:
                positions[f"{name}_{position + 1}" if name in positions else name] = position
        self.empty = dict.fromkeys(positions, pa.array([], pa.string()))
        return positions
