"""Closed rounds that wait for the archive. Their lists and events stay in Redis until then."""

from dataclasses import dataclass
from typing import Self

import orjson

from tec.schemas import RoundSummary
from tec.store.encodings.tables import Table
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script
from tec.store.repositories.event_log import EventLog

MAX_BACKLOG = 100_000

_RELEASE = Script("release_round")


@dataclass(frozen=True)
class ClosedRound:
    summary: RoundSummary
    timezone: str
    events_after: str
    events_until: str
    table: Table
    """The scores and thresholds that the round served, with its counts."""

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        head, _, table = packed.partition(b"\n")
        summary, timezone, after, until = orjson.loads(head)
        return cls(RoundSummary(**summary), timezone, after, until, Table.unpack(table))

    def pack(self) -> bytes:
        head = [self.summary.model_dump(), self.timezone, self.events_after, self.events_until]
        return orjson.dumps(head) + b"\n" + self.table.pack()


class Backlog:
    def __init__(self, redis: Connection, keys: Keys, log: EventLog) -> None:
        self._redis = redis
        self._keys = keys
        self._log = log

    async def rounds(self, market: str) -> list[int]:
        """Return the waiting rounds, oldest first."""
        return sorted(map(int, await self._redis.call("HKEYS", self._keys.backlog(market))))

    async def read(self, market: str, round_number: int) -> ClosedRound | None:
        packed = await self._redis.call("HGET", self._keys.backlog(market), round_number)
        return ClosedRound.unpack(packed) if packed else None

    async def holds(self, market: str, round_number: int) -> bool:
        """While this is true, none of the round's lists or events has been dropped."""
        return bool(await self._redis.call("HEXISTS", self._keys.backlog(market), round_number))

    async def release(self, closed: ClosedRound) -> None:
        """Drop the oldest waiting round."""
        market, number = closed.summary.market, closed.summary.round
        keys = [self._keys.backlog(market), self._keys.served_in(market, number)]
        await self._redis.run(_RELEASE, keys, [number])
        await self._log.trim(market, before=closed.events_until)
