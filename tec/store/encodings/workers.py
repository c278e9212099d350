"""A worker's candidates and favorites, as packed bytes. All numbers are little-endian."""

import struct
from typing import NamedTuple, Self

import numpy as np

from tec.algorithms import rank_candidates
from tec.algorithms.arrays import Floats, Integers
from tec.store.encodings import probabilities

# The catalog's version when written, and the length of the market's name, which follows.
_HEADER = struct.Struct("<IH")
_INDEX = np.dtype("<u4")
_CODE = np.dtype("<u2")
# Written by the scripts replace_workers and change_favorites.
_FAVORITE = np.dtype([("template", "<u4"), ("favorite", "?"), ("order", "<f8")])
_NO_FAVORITES = np.empty(0, _INDEX)


class Candidates(NamedTuple):
    """A worker's candidate templates, as catalog indexes, most probable first.

    `codes` holds their encoded probabilities. `catalog_version` is the catalog's version when the
    candidates were written.
    """

    market: str
    catalog_version: int
    templates: Integers
    codes: probabilities.Codes

    @classmethod
    def ranked(cls, market: str, catalog_version: int, templates: Integers, values: Floats) -> Self:
        """Sort `templates` by their probabilities, `values`, and then encode the probabilities.

        Sorting comes first so that rounding cannot change the order. Pass `templates` in id order,
        because ties keep the order given.
        """
        order = rank_candidates(values)
        return cls(market, catalog_version, templates[order], probabilities.encode(values[order]))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read candidates from the bytes that `pack` returned."""
        catalog_version, length = _HEADER.unpack_from(packed)
        market = packed[_HEADER.size : _HEADER.size + length].decode()
        start = _aligned(_HEADER.size + length)
        count = (len(packed) - start) // 6
        templates = np.frombuffer(packed, _INDEX, count, start)
        codes = np.frombuffer(packed, _CODE, count, start + 4 * count)
        return cls(market, catalog_version, templates, codes)

    def pack(self) -> bytes:
        """Return the candidates as bytes: a header with the market, then indexes, then codes."""
        name = self.market.encode()
        header = _HEADER.pack(self.catalog_version, len(name)) + name
        padded = header.ljust(_aligned(len(header)), b"\0")
        return padded + pack_indexes(self.templates) + self.codes.tobytes()


def pack_indexes(templates: Integers) -> bytes:
    """Return catalog indexes as four bytes each."""
    return templates.astype(_INDEX, copy=False).tobytes()


def unpack_favorites(packed: bytes | None) -> Integers:
    """Return the catalog indexes of the worker's current favorites.

    The bytes also hold removed favorites, so that an older event that arrives late cannot add them
    back.
    """
    if not packed:
        return _NO_FAVORITES
    entries = np.frombuffer(packed, _FAVORITE)
    favorites: Integers = entries["template"][entries["favorite"]]
    return favorites


def _aligned(size: int) -> int:
    return (size + 3) & ~3
