"""A worker's favorites, as packed bytes. Their blocks have the same form, under another key.

An entry is 13 bytes: a catalog index, whether the template is a favorite, and its entry in
`Catalog.check_numbers`. If an event wrote the entry, an entry with the index 0xFFFFFFFF follows it,
and holds the event's order in place of a check number. Removed favorites are kept, so that an older
event that arrives late cannot add them back.

Entries without a checksum also occur. Their number is the event's order, or -1 after an import.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Floats, Integers
from tec.schemas.limits import MAX_FAVORITES
from tec.store.encodings.catalog import Catalog

_ENTRY = np.dtype([("template", "<u4"), ("favorite", "u1"), ("number", "<f8")])
_SINGLE = struct.Struct("<I?d")
_ORDER = 0xFFFFFFFF
_CHANGE = struct.Struct("<I?dI?d")
_NO_FAVORITES = np.empty(0, "<u4")


def pack_favorites(templates: Integers, catalog: Catalog, order: int | None = None) -> bytes:
    """Return the entries that make these templates favorites.

    With `order`, only an event of a higher order can change them. Without it, any event can.
    """
    entries: NDArray[Any] = np.empty((len(templates), 1 if order is None else 2), _ENTRY)
    entries[:, 1:] = (_ORDER, True, order or 0)
    own = entries[:, 0]
    own["template"], own["favorite"] = templates, True
    own["number"] = catalog.check_numbers[templates]
    return entries.tobytes()


def pack_change(template: int, added: bool, check_number: float, order: int) -> bytes:
    """Return the two entries with which an event adds or removes a favorite."""
    return _CHANGE.pack(template, added, check_number, _ORDER, True, order)


def unpack_favorites(packed: bytes | None, catalog: Catalog) -> Integers:
    """Return the catalog indexes of the favorites, except those that meant another template.

    Indexes beyond the catalog may be among them.
    """
    if not packed or not len(catalog):
        return _NO_FAVORITES
    entries = np.frombuffer(packed, _ENTRY, len(packed) // _ENTRY.itemsize)
    templates, numbers = entries["template"].astype(np.intp), entries["number"].copy()
    meant = numbers == catalog.check_numbers.take(templates, None, None, "clip")
    meant |= numbers >= -1.0
    favorites: Integers = templates[np.logical_and(meant, entries["favorite"])]
    return favorites


def times_of_changes(packed: bytes | None) -> Floats:
    """Return when each event occurred that wrote one of the entries, in epoch seconds."""
    numbers = np.frombuffer(packed or b"", _ENTRY)["number"]
    seconds: Floats = numbers[numbers >= 0] / 2e6  # An order is twice a time in microseconds.
    return seconds


def read_favorites(packed: bytes, check_numbers: Sequence[float]) -> dict[int, tuple[bool, float]]:
    """Return, by catalog index, whether it is a favorite, and the epoch time of its event or 0."""
    entries: dict[int, tuple[bool, float]] = {}
    last = None
    for template, added, number in _SINGLE.iter_unpack(packed):
        if template == _ORDER:
            if last is not None:
                entries[last] = entries[last][0], number / 2e6
        elif number >= -1 or (template < len(check_numbers) and number == check_numbers[template]):
            entries[last := template] = added, max(number, 0) / 2e6
        else:
            last = None
    return entries


def edit_favorites(
    packed: bytes, changes: Mapping[int, bool], check_numbers: Sequence[float], at: float | None
) -> bytes:
    """Return the entries after adding and removing these templates, as by events at an epoch time.

    Without `at`, any event can undo the changes.
    """
    kept: list[bytes] = []
    is_kept = False
    for entry in _SINGLE.iter_unpack(packed):
        if entry[0] != _ORDER and (is_kept := entry[0] not in changes):
            kept.append(_SINGLE.pack(*entry))
        elif is_kept:
            kept[-1] += _SINGLE.pack(*entry)
    for template, added in changes.items():
        entries = pack_change(template, added, check_numbers[template], 2 * round((at or 0) * 1e6))
        kept.append(entries if at else entries[: _SINGLE.size])
    if len(kept) > MAX_FAVORITES:  # The removed ones make room.
        kept = [entry for entry in kept if entry[4]]
    return b"".join(kept)
