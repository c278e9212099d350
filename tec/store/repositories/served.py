"""The lists that were served in a round, from which the scorer counts exposure."""

import struct
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import NamedTuple

from tec.errors import StoreRefusedError, StoreUnavailableError
from tec.schemas import Policy
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script

MAX_LISTS_PER_ROUND = 10_000_000

_RECORD = Script("record_lists")
# Round, `reset_version`, policy, personalized, fallbacks and length; then the templates and the worker.
_HEADER = struct.Struct("<IIB?BB")
_POLICIES: tuple[Policy, ...] = ("tec", "greedy", "price")


class ServedList(NamedTuple):
    worker_id: str
    round: int
    """The round whose table chose it."""
    reset_version: int
    """The highest `Catalog.reset_versions` in the market at the time."""
    policy: Policy
    personalized: bool
    fallbacks: int
    templates: bytes
    """Packed catalog indexes, in rank order."""

    @property
    def size(self) -> int:
        return len(self.templates) // 4

    def pack(self) -> bytes:
        worker_id, round_number, reset_version, policy, personalized, fallbacks, templates = self
        number = _POLICIES.index(policy)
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
            _POLICIES[policy],
            personalized,
            fallbacks,
            templates,
        )


class Served:
    """Each distinct list is one field of a hash, so a refresh or a retry adds nothing."""

    def __init__(self, redis: Connection, keys: Keys) -> None:
        self._redis = redis
        self._keys = keys

    async def record(self, lists: Mapping[str, Sequence[ServedList]], *, now: float) -> None:
        """Record each market's lists in its open round."""
        now_ms = round(now * 1000)
        calls: list[Call] = [
            (
                [self._keys.served(market)],
                [MAX_LISTS_PER_ROUND, now_ms, len(served), *map(ServedList.pack, served)],
            )
            for market, served in lists.items()
        ]
        if not all(await self._redis.run_each(_RECORD, calls)):
            raise StoreRefusedError(
                f"A market has {MAX_LISTS_PER_ROUND:,} lists waiting. Start the scorer."
            )

    async def read(self, market: str, round_number: int) -> AsyncIterator[dict[ServedList, int]]:
        """Yield pages of a cut round's lists, each with when it was first served, in epoch ms."""
        key, seen = self._keys.served_in(market, round_number), set[bytes]()
        async for page in self._redis.scan_hash(key):
            yield {ServedList.unpack(p): int(at_ms) for p, at_ms in page.items() if p not in seen}
            seen.update(page)
        # A restarted Redis lays the hash out anew, so a scan that goes on there may miss some.
        if len(seen) < await self._redis.call("HLEN", key):
            raise StoreUnavailableError("Redis restarted while a round's lists were being read.")
