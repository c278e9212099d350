"""Closed rounds that wait for the archive. Their lists and events stay in Redis meanwhile."""

from dataclasses import dataclass
from typing import Self

import orjson

from tec.schemas import RoundSummary
from tec.store.encodings.tables import Table
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script
from tec.store.repositories.feeding.event_log import EventLog

MAX_BACKLOG = 100_000

_RELEASE = Script("release_round")


@dataclass(frozen=True)
class ClosedRound:
    """What the archive needs to know about a closed round, apart from its lists and events.

    The round's events lie between the stream ids `events_after` and `events_until` in the market's
    event log.
    """

    summary: RoundSummary
    timezone: str
    events_after: str
    events_until: str
    table: Table
    """The scores and thresholds that the round served, with its counts."""
    settings: str | None = None
    """The market's settings at the close, as JSON. None if an earlier release closed the round."""

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read a round from the bytes that `pack` returned."""
        head, _, table = packed.partition(b"\n")
        summary, timezone, after, until = orjson.loads(head)
        settings = summary.pop("settings", None)
        return cls(RoundSummary(**summary), timezone, after, until, Table.unpack(table), settings)

    def pack(self) -> bytes:
        """Return the round as a line of JSON followed by the packed table."""
        # Inside the summary, a scorer of an earlier release ignores the settings.
        summary = self.summary.model_dump() | {"settings": self.settings}
        head = [summary, self.timezone, self.events_after, self.events_until]
        return orjson.dumps(head) + b"\n" + self.table.pack()


@dataclass
class Backlog:
    """Each market's closed rounds that are not yet archived."""

    _redis: Connection
    _keys: Keys
    _log: EventLog

    async def rounds(self, market: str, *, wait: bool = False) -> list[int]:
        """Return the numbers of the waiting rounds, oldest first. See `Connection` for `wait`."""
        return sorted(
            map(int, await self._redis.call("HKEYS", self._keys.backlog(market), wait=wait))
        )

    async def read(self, market: str, round_number: int) -> ClosedRound | None:
        """Return a waiting round, or None if the round is not in the backlog."""
        packed = await self._redis.call("HGET", self._keys.backlog(market), round_number, wait=True)
        return ClosedRound.unpack(packed) if packed else None

    async def holds(self, market: str, round_number: int) -> bool:
        """Return whether the round still waits. If so, Redis still has all its lists and events."""
        return bool(
            await self._redis.call("HEXISTS", self._keys.backlog(market), round_number, wait=True)
        )

    async def release(self, closed: ClosedRound) -> None:
        """Delete an archived round from Redis, with its lists and events.

        `closed` must be the oldest waiting round, because all earlier events are deleted too.
        """
        market, number = closed.summary.market, closed.summary.round
        keys = [self._keys.backlog(market), self._keys.served_in(market, number)]
        await self._redis.run(_RELEASE, keys, [number])
        await self._log.trim(market, before=closed.events_until)
