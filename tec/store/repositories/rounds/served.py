"""The lists that were served or reported in a round, from which the scorer counts exposure."""

from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass

from tec.errors import StoreChangedError, StoreRefusedError
from tec.store.encodings.served import ServedList
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script, in_chunks
from tec.store.redis.scanning import scan_hash
from tec.store.repositories.identity import Identity

MAX_LISTS_PER_ROUND = 10_000_000

_LISTS_PER_CALL = 1000
_RECORD = Script("record_lists")


@dataclass
class Served:
    """Records served lists, and reads them back when their round closes.

    Each distinct list is one field of a Redis hash, so a refresh or a retry that serves the same
    list again adds nothing.
    """

    _redis: Connection
    _keys: Keys
    _identity: Identity

    async def record(self, lists: Mapping[str, Sequence[ServedList]], *, now: float) -> None:
        """Record each market's lists in its open round, as served at `now` (epoch seconds).

        Raises:
            StoreRefusedError: A market's open round already holds `MAX_LISTS_PER_ROUND` lists.
        """
        await self._record(lists, now=now, wait=False)

    async def report(self, lists: Mapping[str, Sequence[ServedList]], *, now: float) -> None:
        """Do what `record` does for reported lists, and wait for replicas as other writes do."""
        await self._identity.need_format(2)  # Format 1 would take them for served lists.
        await self._record(lists, now=now, wait=True)

    async def _record(
        self, lists: Mapping[str, Sequence[ServedList]], *, now: float, wait: bool
    ) -> None:
        now_ms = round(now * 1000)
        calls: list[Call] = [
            (
                [self._keys.served(market)],
                [MAX_LISTS_PER_ROUND, now_ms, len(served), *map(ServedList.pack, served)],
            )
            for market, every in lists.items()
            for served in in_chunks(every, _LISTS_PER_CALL)
        ]
        if not all(await self._redis.run_each(_RECORD, calls, wait=wait)):
            raise StoreRefusedError(
                f"A market has {MAX_LISTS_PER_ROUND:,} lists waiting. Start the scorer."
            )

    async def read(self, market: str, round_number: int) -> AsyncIterator[dict[ServedList, int]]:
        """Yield pages of the lists of a round that has been cut.

        Each page maps a list to the time when it was first served, in epoch milliseconds.

        Raises:
            StoreChangedError: Redis restarted or failed over during the read.
        """
        key, count = self._keys.served_in(market, round_number), 0
        async for page in scan_hash(self._redis, key):
            yield {ServedList.unpack(packed): int(at_ms) for packed, at_ms in page.items()}
            count += len(page)
        # The hash no longer changes, so each list comes once. Another scorer may delete the hash.
        if await self._redis.call("HLEN", key) not in (0, count):
            raise StoreChangedError("Redis changed while a round's lists were being read.")
