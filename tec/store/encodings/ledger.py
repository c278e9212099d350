"""A market's ledger: counts by template and time, which the scorer carries from round to round."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Integers

Rows = NDArray[np.int64]
"""A row is a catalog index, a time in epoch seconds, and three counts."""

NO_ROWS: Rows = np.empty((0, 5), np.int64)

_STORED: np.dtype[Any] = np.dtype([("key", "<u4", 2), ("counts", "<i4", 3)])
_ROWS_PER_PART = 50_000


class Ledger(NamedTuple):
    """Two sets of `Rows`."""

    upcoming: Rows
    """By the time at which they start, offerings' capacity, filled slots and free slots."""
    recent: Rows
    """By the hour in which rounds opened, the last day's posted, unfilled and exposure."""

    @classmethod
    def unpack(cls, parts: Mapping[str, bytes]) -> Self:
        """Read what `pack` returned."""
        packed = (b"".join(v for k, v in parts.items() if k.startswith(n)) for n in cls._fields)
        stored = (np.frombuffer(each, _STORED) for each in packed)
        return cls(*(np.hstack([each["key"], each["counts"]], dtype=np.int64) for each in stored))

    def pack(self) -> dict[str, bytes]:
        """Return the rows in named parts of a megabyte at most, so that no command is slow."""
        parts = {}
        for name, rows in zip(self._fields, self, strict=True):
            stored = np.empty(len(rows), _STORED)
            stored["key"], stored["counts"] = rows[:, :2], rows[:, 2:].clip(-(2**31), 2**31 - 1)
            for start in range(0, len(rows), _ROWS_PER_PART):
                parts[f"{name}:{start}"] = stored[start : start + _ROWS_PER_PART].tobytes()
        return parts


def merged(parts: Iterable[Rows]) -> Rows:
    """Add up the rows that share a template and a time, and leave out those that come to 0."""
    rows = np.concatenate([NO_ROWS, *parts])
    keys = rows[:, 0] << 32 | rows[:, 1]
    order = keys.argsort()
    [firsts] = np.diff(keys[order], prepend=-1).nonzero()
    sums = rows[order[firsts]]
    sums[:, 2:] = np.add.reduceat(rows[order, 2:], firsts)
    kept: Rows = sums[sums[:, 2:].any(axis=1)]
    return kept


def by_template(rows: Rows, size: int) -> Integers:
    """Return the totals of each of the three counts, by catalog index below `size`."""
    return np.array([np.bincount(rows[:, 0], counts, size) for counts in rows.T[2:]], np.int64)
