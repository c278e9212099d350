"""Which of a market's templates have a free slot ahead, and when. It is as of the last close."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.schemas.limits import MAX_DAYS_AHEAD
from tec.store.encodings.ledger import Rows
from tec.store.encodings.tables import Table


class OpenSlots:
    """The free slots of the shifts that have not started at one moment.

    Attributes:
        capacity: By catalog index, the number of free slots. One extra entry at the end stands for
            any index that the catalog does not have.
        next_start: Likewise, when the first of those slots starts, in epoch seconds.
    """

    def __init__(self, rows: Rows, size: int) -> None:
        self._templates, self._starts, free = np.ascontiguousarray(rows.T)
        self.capacity: Integers = np.bincount(self._templates, free, size + 1).astype(np.int64)
        self.next_start: Integers = np.full(size + 1, 2**62)
        np.minimum.at(self.next_start, self._templates, self._starts)

    def starting_on(self, days: Iterable[date], zone: ZoneInfo) -> Integers:
        """Return the templates with a free slot that starts on one of these days. Some repeat."""
        found = [self._templates[:0]]
        for day in set(days):
            # A day has 23 or 25 hours when the clocks change.
            ends = [
                datetime.combine(d, time.min, zone).timestamp() for d in (day, day + timedelta(1))
            ]
            first, last = self._starts.searchsorted(np.array(ends, np.int64))
            found.append(self._templates[first:last])
        return np.concatenate(found)


class Availability:
    """The free slots in a market's ledger, from which those of started shifts drop out."""

    def __init__(self, upcoming: Rows, table: Table, size: int, *, has_offerings: bool) -> None:
        self._is_known = has_offerings or len(upcoming) > 0
        # The table has no open capacity for a template that has retired or moved since the close.
        is_open = np.isin(upcoming[:, 0], table.templates[table["open_capacity"] > 0])
        rows = upcoming[is_open & (upcoming[:, 4] > 0)][:, [0, 1, 4]]
        self._rows, self._size = rows[rows[:, 1].argsort()], size
        self._starts = self._rows[:, 1].copy()
        self._latest: tuple[int, OpenSlots] | None = None

    def at(self, now: float) -> OpenSlots | None:
        """Return the slots that start after the epoch time, or None if there were no offerings."""
        if not self._is_known:
            return None
        started = int(self._starts.searchsorted(int(now), "right"))
        if not self._latest or self._latest[0] != started:
            self._latest = started, OpenSlots(self._rows[started:], self._size)
        return self._latest[1]


def check_days(days: Iterable[date], now: float, zone: ZoneInfo) -> None:
    """Raise `InputError` for a day of `open_on` that is past, or too far ahead."""
    today = datetime.fromtimestamp(now, zone).date()
    for day in days:
        if not 0 <= (day - today).days <= MAX_DAYS_AHEAD:
            raise InputError(
                f"open_on: {day} is out of range. In the market's time zone, {zone.key}, give a "
                f"day from {today} to {today + timedelta(MAX_DAYS_AHEAD)}."
            )
