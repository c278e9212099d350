"""A worker's view history, as packed bytes: on how many days each template was shown to them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Integers
from tec.store.encodings.catalog import Catalog

MOST_TEMPLATES = 1000
REMEMBERED_DAYS = 60

# Entries are sorted by template. `days` is the number of days shown, including `last_day`.
_ENTRY = np.dtype([("template", "<u4"), ("last_day", "<u4"), ("days", "u1")])
# A last entry with this index holds, in place of a day, the checksum of the entries before it.
_CHECKSUM = 0xFFFFFFFF


class ViewHistory:
    """One worker's view history as of the day number `today`.

    A template shown today counts as a repeat only from tomorrow. A template is forgotten if it was
    last shown more than `REMEMBERED_DAYS` days ago.
    """

    def __init__(self, packed: bytes | None, today: int, catalog: Catalog) -> None:
        entries: NDArray[Any] = np.frombuffer(packed or b"", _ENTRY)
        if len(entries) and entries[-1]["template"] == _CHECKSUM:
            agrees = catalog.agrees(entries["template"][:-1], int(entries[-1]["last_day"]))
            entries = entries[: -1 if agrees else 0]
        entries = entries[entries["template"] < len(catalog)]
        self._catalog = catalog
        self._entries = entries[entries["last_day"] >= today - REMEMBERED_DAYS]
        self._today = today

    def repeats(self, templates: Integers) -> Integers:
        """Return, for each template, the number of days before today on which it was shown."""
        entries = self._entries
        if not len(entries):
            return np.zeros(len(templates), np.int64)
        found = entries.take(entries["template"].searchsorted(templates), mode="clip")
        earlier = found["days"].astype(np.int64) - (found["last_day"] >= self._today)
        return np.where(found["template"] == templates, earlier, 0)

    def new_today(self, templates: Integers) -> Integers:
        """Return those of `templates` that have not been shown today."""
        today = self._entries["template"][self._entries["last_day"] >= self._today]
        new: Integers = templates[~np.isin(templates, today)]
        return new

    def after_showing(self, templates: Integers) -> bytes | None:
        """Return the packed history with `templates` shown today, or None if nothing changes.

        Only the `MOST_TEMPLATES` most recently shown templates are kept.
        """
        entries = self._entries
        if not len(templates := self.new_today(templates)):
            return None
        new: NDArray[Any] = np.empty(len(templates), _ENTRY)
        new["template"], new["last_day"] = templates, self._today
        new["days"] = np.minimum(self.repeats(templates) + 1, 255)
        entries = np.concatenate([entries[~np.isin(entries["template"], templates)], new])
        latest = entries[entries["last_day"].argsort(kind="stable")[-MOST_TEMPLATES:]]
        last = np.array([(_CHECKSUM, self._catalog.checksum_of(latest["template"]), 0)], _ENTRY)
        return latest[latest["template"].argsort()].tobytes() + last.tobytes()
