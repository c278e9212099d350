"""A worker's candidates, as packed bytes. All numbers are little-endian."""

import struct
from typing import NamedTuple, Self

import numpy as np

from tec.algorithms import rank_candidates
from tec.algorithms.arrays import Floats, Integers
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog

# The catalog's version when written, and the length of the market's name, which follows.
_HEADER = struct.Struct("<IH")
_INDEX = np.dtype("<u4")
_CODE = np.dtype("<u2")


class Candidates(NamedTuple):
    """A worker's candidate templates, as catalog indexes, most probable first.

    `codes` holds their encoded probabilities. `catalog_version` is the catalog's version when the
    candidates were written, and `checksum` is what `Catalog.checksum_of` gave for them then.
    """

    market: str
    catalog_version: int
    templates: Integers
    codes: probabilities.Codes
    checksum: int = 0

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
        checksum = int.from_bytes(packed[start + 6 * count :], "little")
        return cls(market, catalog_version, templates, codes, checksum)

    def pack(self, catalog: Catalog) -> bytes:
        """Return a header with the market, then the indexes, the codes and the checksum."""
        name = self.market.encode()
        header = _HEADER.pack(self.catalog_version, len(name)) + name
        padded = header.ljust(_aligned(len(header)), b"\0")
        checksum = catalog.checksum_of(self.templates).to_bytes(4, "little")
        return padded + pack_indexes(self.templates) + self.codes.tobytes() + checksum

    def agree_with(self, catalog: Catalog) -> bool:
        """Return whether the indexes still stand for the templates that were loaded."""
        return catalog.agrees(self.templates, self.checksum)


def pack_indexes(templates: Integers) -> bytes:
    """Return catalog indexes as four bytes each."""
    return templates.astype(_INDEX, copy=False).tobytes()


def _aligned(size: int) -> int:
    return (size + 3) & ~3
