"""What a format is given to read a file with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tec.files.columns import Column
from tec.files.headers import locate
from tec.files.options import ReadOptions

Row = tuple[int, list[str]]
"""A line number, and the cells that start on that line."""


@dataclass
class Source:
    """One file being read: what is wanted of it, and what its format finds out on the way."""

    path: Path
    columns: Sequence[Column]
    options: ReadOptions
    refuse: Callable[[int, str], None]
    """Called with the number of a row that cannot be split into cells, and why."""
    notes: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    """The names of the columns that are not wanted."""
    semicolons: bool = False
    unit: str = "line"
    share_read: float = 0.0

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        positions = locate(header, self.columns)
        used = set(positions.values())
        self.others = [n.strip() for p, n in enumerate(header) if p not in used and n.strip()]
        if extra := [repr(name[:40]) for name in self.others[:20]]:
            self.notes.append(f"Ignored columns: {', '.join(extra)}.")
        return positions
