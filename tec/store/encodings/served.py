"""A served list, as packed bytes."""

import struct
from typing import NamedTuple

from tec.policies import POLICIES, PolicyName

# Round, `reset_version`, policy, personalized, fallbacks and length; then the templates and the worker.
_HEADER = struct.Struct("<IIB?BB")
_POLICY_NAMES = {policy.code: name for name, policy in POLICIES.items()}


class ServedList(NamedTuple):
    worker_id: str
    round: int
    """The round whose table chose it."""
    reset_version: int
    """The highest `Catalog.reset_versions` in the market at the time."""
    policy: PolicyName
    personalized: bool
    fallbacks: int
    templates: bytes
    """Packed catalog indexes, in rank order."""

    @property
    def size(self) -> int:
        return len(self.templates) // 4

    def pack(self) -> bytes:
        worker_id, round_number, reset_version, policy, personalized, fallbacks, templates = self
        number = POLICIES[policy].code
        header = _HEADER.pack(
            round_number, reset_version, number, personalized, fallbacks, self.size
        )
        return header + templates + worker_id.encode()

    @classmethod
    def unpack(cls, packed: bytes) -> "ServedList":
        round_number, reset_version, policy, personalized, fallbacks, length = _HEADER.unpack_from(
            packed
        )
        end = _HEADER.size + 4 * length
        worker_id, templates = packed[end:].decode(), packed[_HEADER.size : end]
        return cls(
            worker_id,
            round_number,
            reset_version,
            _POLICY_NAMES[policy],
            personalized,
            fallbacks,
            templates,
        )
