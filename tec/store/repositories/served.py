"""The lists that were served in a round, from which the scorer counts exposure."""

from collections.abc import AsyncIterator, Mapping, Sequence

from tec.errors import StoreRefusedError, StoreUnavailableError
from tec.store.encodings.served import ServedList
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script

MAX_LISTS_PER_ROUND = 10_000_000

_RECORD = Script("record_lists")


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
