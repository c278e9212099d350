"""A served list, as packed bytes."""

import struct
from typing import NamedTuple

from tec.policies import POLICIES, PolicyName

# Round, reset version, policy code, personalized, fallbacks and the list's length.
_HEADER = struct.Struct("<IIB?BB")
_POLICY_NAMES = {policy.code: name for name, policy in POLICIES.items()}


class ServedList(NamedTuple):
    """A list served to a worker. `fallbacks` counts the positions that the fallback filled."""

    worker_id: str
    round: int
    """The round whose table was used to choose the list."""
    reset_version: int
    """The highest reset version among the market's templates when the list was served."""
    policy: PolicyName
    personalized: bool
    fallbacks: int
    templates: bytes
    """Packed catalog indexes, in rank order."""

    @property
    def size(self) -> int:
        """The number of templates in the list."""
        return len(self.templates) // 4

    def pack(self) -> bytes:
        """Return the list as bytes: the header, then the templates, then the worker id."""
        numbers = (self.round, self.reset_version, POLICIES[self.policy].code)
        header = _HEADER.pack(*numbers, self.personalized, self.fallbacks, self.size)
        return header + self.templates + self.worker_id.encode()

    @classmethod
    def unpack(cls, packed: bytes) -> "ServedList":
        """Read a list from the bytes that `pack` returned."""
        number, version, code, personal, fallbacks, length = _HEADER.unpack_from(packed)
        end = _HEADER.size + 4 * length
        worker_id, templates = packed[end:].decode(), packed[_HEADER.size : end]
        return cls(worker_id, number, version, _POLICY_NAMES[code], personal, fallbacks, templates)
