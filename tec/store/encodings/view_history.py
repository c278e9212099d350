"""On how many days a worker was shown each template, as packed bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Integers

MOST_TEMPLATES = 1000
REMEMBERED_DAYS = 60

# In the order of templates. `days` counts `last_day` too.
_ENTRY = np.dtype([("template", "<u4"), ("last_day", "<u4"), ("days", "u1")])


class ViewHistory:
    """One worker's entries, as of one day. Being shown today changes nothing until tomorrow."""

    def __init__(self, packed: bytes | None, today: int) -> None:
        entries: NDArray[Any] = np.frombuffer(packed or b"", _ENTRY)
        self._entries = entries[entries["last_day"] >= today - REMEMBERED_DAYS]
        self._today = today

    def repeats(self, templates: Integers) -> Integers:
        """Return the earlier days on which each was shown."""
        entries = self._entries
        if not len(entries):
            return np.zeros(len(templates), np.int64)
        found = entries.take(entries["template"].searchsorted(templates), mode="clip")
        earlier = found["days"].astype(np.int64) - (found["last_day"] >= self._today)
        return np.where(found["template"] == templates, earlier, 0)

    def after_showing(self, templates: Integers) -> bytes | None:
        """Return the entries to store, or None if they are the same."""
        entries = self._entries
        today = entries["template"][entries["last_day"] >= self._today]
        if not len(templates := templates[~np.isin(templates, today)]):
            return None
        new: NDArray[Any] = np.empty(len(templates), _ENTRY)
        new["template"], new["last_day"] = templates, self._today
        new["days"] = np.minimum(self.repeats(templates) + 1, 255)
        entries = np.concatenate([entries[~np.isin(entries["template"], templates)], new])
        latest = entries[entries["last_day"].argsort(kind="stable")[-MOST_TEMPLATES:]]
        return latest[latest["template"].argsort()].tobytes()
