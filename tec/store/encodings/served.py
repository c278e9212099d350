"""A list that was served, or that the app reported as shown, as packed bytes."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.policies import POLICIES, PolicyName
from tec.store.encodings.catalog import CHECKSUM_BIT, Catalog

# Checksum, reset version, policy code, flags, fallbacks and the list's length.
_HEADER = struct.Struct("<IIBBBB")
_PERSONALIZED, _REPORTED = 1, 2
_POLICY_NAMES = {policy.code: name for name, policy in POLICIES.items()}


class ServedList(NamedTuple):
    """A list served to a worker. `fallbacks` counts the positions that the fallback filled."""

    worker_id: str
    checksum: int
    """What `Catalog.checksum_of` gave for the templates. Below `CHECKSUM_BIT`, there is none."""
    reset_version: int
    """The highest reset version among the market's templates when the list was served."""
    policy: PolicyName
    personalized: bool
    fallbacks: int
    templates: bytes
    """Packed catalog indexes, in rank order."""
    reported: bool = False
    """Whether the app reported the list, which leaves `personalized` and `fallbacks` unknown."""

    @property
    def size(self) -> int:
        """The number of templates in the list."""
        return len(self.templates) // 4

    def pack(self) -> bytes:
        """Return the list as bytes: the header, then the templates, then the worker id."""
        worker_id, check, version, policy, personalized, fallbacks, templates, reported = self
        code, flags = POLICIES[policy].code, _REPORTED if reported else personalized
        header = _HEADER.pack(check, version, code, flags, fallbacks, len(templates) // 4)
        return header + templates + worker_id.encode()

    @classmethod
    def unpack(cls, packed: bytes) -> "ServedList":
        """Read a list from the bytes that `pack` returned."""
        check, version, code, flags, fallbacks, length = _HEADER.unpack_from(packed)
        end = _HEADER.size + 4 * length
        worker_id, templates = packed[end:].decode(), packed[_HEADER.size : end]
        policy, personal, reported = _POLICY_NAMES[code], flags == _PERSONALIZED, flags == _REPORTED
        return cls(worker_id, check, version, policy, personal, fallbacks, templates, reported)


def positions_of(lists: Sequence[ServedList], catalog: Catalog) -> tuple[Integers, Integers]:
    """Return, for every position of these lists, the number of its list and its catalog index.

    The index is `len(catalog)` where the catalog has lost the template that was meant.
    """
    owners = np.repeat(np.arange(len(lists)), [served.size for served in lists])
    templates = np.frombuffer(b"".join(served.templates for served in lists), "<u4")
    highest = np.zeros(len(lists), np.uint32)
    np.maximum.at(highest, owners, templates)
    checksums = np.array([served.checksum for served in lists], np.uint32)
    meant = catalog.agreeing(highest, checksums) | (checksums < CHECKSUM_BIT)
    return owners, np.where(meant[owners], np.minimum(templates, len(catalog)), len(catalog))
