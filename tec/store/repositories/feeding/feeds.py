"""When each market last received demand, so that a feed that has stopped can be noticed."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

from tec.errors import StoreError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection

Feed = Literal["offerings", "events"]
FEEDS: tuple[Feed, ...] = get_args(Feed)


@dataclass
class Feeds:
    """The arrival times, in epoch seconds, of offerings and of capacity events."""

    _redis: Connection
    _keys: Keys

    async def note(self, feed: Feed, markets: Collection[str], now: float) -> None:
        """Record an arrival. It is stored already, so a failure here is not the caller's."""
        if fields := [part for market in markets for part in (f"{feed}:{market}", repr(now))]:
            with suppress(StoreError):
                await self._redis.call("HSET", self._keys.feeds, *fields, wait=False)

    async def read(self, market: str) -> dict[Feed, float]:
        """Return the last arrival of each feed that the market has ever had."""
        times = await self._redis.call("HMGET", self._keys.feeds, *(f"{f}:{market}" for f in FEEDS))
        return {feed: float(at) for feed, at in zip(FEEDS, times, strict=True) if at}

    async def forget(self, market: str) -> None:
        """Delete the market's times."""
        await self._redis.call("HDEL", self._keys.feeds, *(f"{feed}:{market}" for feed in FEEDS))
