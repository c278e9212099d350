"""Each market's log of events that wait to be counted or archived, and the event ids seen."""

from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

import orjson

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script

MAX_BATCHES_PER_ROUND = 10_000_000

_APPEND = Script("append_events")
_MARK = Script("mark_log")

LoggedEvent = tuple[str, str, int, int | str, int]
"""Event id, type, catalog index, the capacity or the worker id, and `occurred_at` in epoch ms."""


class LoggedBatch(NamedTuple):
    """One entry of a market's log: the events that were accepted together."""

    catalog_version: int
    received_at_ms: int
    events: list[LoggedEvent]


class EventLog:
    """One Redis stream for each market. An event id is logged once within `dedupe_seconds`."""

    def __init__(self, redis: Connection, keys: Keys, *, dedupe_seconds: int) -> None:
        self._redis = redis
        self._keys = keys
        self.dedupe_seconds = dedupe_seconds

    async def seen(self, event_ids: Sequence[str]) -> set[str]:
        """Return the ids among `event_ids` that were already logged within the dedupe window."""
        marks = await self._redis.get_many([self._keys.seen_event(name) for name in event_ids])
        return {name for name, mark in zip(event_ids, marks, strict=True) if mark}

    async def append(
        self, events: Sequence[tuple[str, LoggedEvent]], *, catalog_version: int, now: float
    ) -> int:
        """Log the events whose ids are new, and mark those ids as seen, in one atomic step.

        Args:
            events: Pairs of a market and an event for that market's log.
            catalog_version: The version of the catalog in which the templates were looked up.
            now: The time of arrival, in epoch seconds.

        Returns:
            The number of events that were new.

        Raises:
            StoreRefusedError: A market's log is full. No event was logged.
        """
        numbers = {market: n for n, market in enumerate(dict.fromkeys(m for m, _ in events), 1)}
        keys = [self._keys.event_batches, *map(self._keys.event_log, numbers)]
        keys += (self._keys.seen_event(event[0]) for _, event in events)
        lines = b"\n".join(b"%d %b" % (numbers[market], orjson.dumps(e)) for market, e in events)
        args: list[Argument] = [len(numbers), MAX_BATCHES_PER_ROUND, self.dedupe_seconds]
        args += [catalog_version, round(now * 1000), lines]
        accepted: int = await self._redis.run(_APPEND, keys, args)
        if accepted < 0:
            raise StoreRefusedError(
                f"A market has {MAX_BATCHES_PER_ROUND:,} event batches waiting. Start the scorer."
            )
        return accepted

    async def mark(self, market: str) -> str:
        """Add a marker to the log, after all events so far, and return the marker's stream id."""
        place: bytes = await self._redis.run(_MARK, [self._keys.event_log(market)])
        return place.decode()

    async def read(self, market: str, *, after: str, until: str) -> AsyncIterator[LoggedBatch]:
        """Yield the batches after stream id `after`, up to and including stream id `until`."""
        key = self._keys.event_log(market)
        async for _, fields in self._redis.scan_stream(key, after=after, until=until):
            if b"events" in fields:
                events = orjson.loads(fields[b"events"])
                yield LoggedBatch(int(fields[b"catalog"]), int(fields[b"at"]), events)

    async def trim(self, market: str, *, before: str) -> None:
        """Delete the entries before stream id `before`, in small steps that do not block Redis."""
        key = self._keys.event_log(market)
        while await self._redis.call("XTRIM", key, "MINID", "~", before, "LIMIT", 200):
            pass
        await self._redis.call("XTRIM", key, "MINID", before)
