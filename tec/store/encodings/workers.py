"""A worker's candidates, as packed bytes. All numbers are little-endian.

The oldest release counts candidates by dividing the length by six, and so ignores up to five last
bytes. Four of them hold the checksum. The time of loading needs more room, so it poses as one more
candidate, with an index beyond any catalog, which that release skips. The index holds the low 31
bits of the epoch seconds, and the code holds the milliseconds. The fifth byte holds the other bits,
and shows that there is a time.
"""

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
_BEYOND_ANY_CATALOG = 2**31
_WORD = struct.Struct("<I")


class Candidates(NamedTuple):
    """A worker's candidate templates, as catalog indexes, most probable first.

    `codes` holds their encoded probabilities. `catalog_version` is the catalog's version when the
    candidates were written, and `checksum` is what `Catalog.checksum_of` gave for them then.
    `loaded_at` is that time in epoch seconds, if it was stored.
    """

    market: str
    catalog_version: int
    templates: Integers
    codes: probabilities.Codes
    checksum: int = 0
    loaded_at: float | None = None

    @classmethod
    def ranked(cls, market: str, catalog_version: int, templates: Integers, values: Floats) -> Self:
        """Sort `templates` by their probabilities, `values`, and then encode the probabilities.

        Sorting comes first so that rounding cannot change the order. Pass `templates` in id order,
        because ties keep the order given.
        """
        order = rank_candidates(values)
        ranked = templates[order].astype(_INDEX, copy=False)
        return cls(market, catalog_version, ranked, probabilities.encode(values[order]))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read candidates from the bytes that `pack` returned."""
        catalog_version, length = _HEADER.unpack_from(packed)
        market = packed[_HEADER.size : _HEADER.size + length].decode()
        start = _aligned(_HEADER.size + length)
        count, rest = divmod(len(packed) - start, 6)
        codes_start, checksum, loaded_at = start + 4 * count, 0, None
        if rest:
            [checksum] = _WORD.unpack_from(packed, -rest)
        if rest == 5:
            count -= 1
            [index] = _WORD.unpack_from(packed, codes_start - 4)
            loaded_at = (packed[-1] - 1) * _BEYOND_ANY_CATALOG + index
            loaded_at += (packed[-7] + 256 * packed[-6]) / 1000
        templates = np.frombuffer(packed, _INDEX, count, start)
        codes = np.frombuffer(packed, _CODE, count, codes_start)
        return cls(market, catalog_version, templates, codes, checksum, loaded_at)

    def pack(self, catalog: Catalog, now: float) -> bytes:
        """Return a header with the market, then the indexes, the codes and the checksum.

        `now`, in epoch seconds, is stored as the time of loading.
        """
        name = self.market.encode()
        header = _HEADER.pack(self.catalog_version, len(name)) + name
        padded = header.ljust(_aligned(len(header)), b"\0")
        high, low = divmod(int(now), _BEYOND_ANY_CATALOG)
        indexes = pack_indexes(self.templates) + _WORD.pack(_BEYOND_ANY_CATALOG + low)
        codes = self.codes.tobytes() + int(now % 1 * 1000).to_bytes(2, "little")
        checksum = _WORD.pack(catalog.checksum_of(self.templates))
        return padded + indexes + codes + checksum + bytes([high])

    def agree_with(self, catalog: Catalog) -> bool:
        """Return whether the indexes still stand for the templates that were loaded."""
        return catalog.agrees(self.templates, self.checksum)


def pack_indexes(templates: Integers) -> bytes:
    """Return catalog indexes as four bytes each."""
    return templates.astype(_INDEX, copy=False).tobytes()


def _aligned(size: int) -> int:
    return (size + 3) & ~3
