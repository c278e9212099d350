"""Turns a call's arguments into path segments, lists of ids and request bodies."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote

import numpy as np
from pydantic_core import to_json

from tec.client.values import plain
from tec.schemas import canonical_id
from tec.schemas.limits import MAX_BODY_BYTES

AnyId = str | int | np.integer[Any]
Ids = AnyId | Iterable[AnyId]
"""One id or tag, or any number of them."""

_ROOM_BYTES = MAX_BODY_BYTES - 100  # Leaves room for an object around the array.


def segment(value: AnyId) -> str:
    """Return the id as one segment of a URL's path."""
    # Escape dots too, or the ids "." and ".." would be read as relative path segments.
    return quote(canonical_id(plain(value)), safe="").replace(".", "%2E")


def id_list(ids: Ids) -> list[AnyId]:
    """Return the ids as a list. A string is one id, and never its characters."""
    if isinstance(ids, Mapping):
        ids = list(ids)
    if isinstance(ids, bytes | bytearray):
        raise TypeError("An id must be a string or an integer, not bytes.")
    values = plain(ids)
    return values if isinstance(values, list) else [values]


def optional_ids(ids: Ids | None) -> list[AnyId] | None:
    """Return the ids as a list, or None for None, NaN or NA."""
    values = plain(ids)
    return None if values is None else id_list(values)


def json_arrays(rows: Iterable[object], most: int) -> Iterator[tuple[int, bytes]]:
    """Split rows into JSON arrays that each fit a request. Yield each with its first row's index.

    Every row is encoded before the first array is yielded, so one that cannot be encoded stops the
    call before anything is sent.
    """
    encoded = [to_json(row) for row in rows]
    start = size = 0
    for index, row in enumerate(encoded):
        if index > start and (index - start == most or size + len(row) > _ROOM_BYTES):
            yield start, b"[%b]" % b",".join(encoded[start:index])
            start, size = index, 0
        size += len(row) + 1
    if encoded:
        yield start, b"[%b]" % b",".join(encoded[start:])
