"""Each market's log of events that wait to be counted or archived, and the event ids seen."""

import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import NamedTuple

import orjson

from tec.errors import StoreMovingError, StoreRefusedError
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.offerings import OfferingChange
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script
from tec.store.redis.scanning import scan_stream

MAX_BATCHES_PER_ROUND = 10_000_000
NOT_SCORED = -1
"""A catalog version from before every template. Events that are logged with it score nothing."""

_APPEND = Script("append_events")
_FIND = Script("find_entry")
_MARK = Script("mark_log")
_TRIM = Script("trim_log")

LoggedEvent = tuple[str, str, int, int | str, int]
"""Event id, type, catalog index, the capacity or the worker id, and `occurred_at` in epoch ms."""

NewEvent = tuple[str, LoggedEvent, str, str]
"""The market, the event, its template's id, and a note that `seen` returns for the event."""


class LoggedBatch(NamedTuple):
    """One entry of a market's log: the events, or the offerings, that arrived together."""

    entry_id: str
    catalog_version: int
    received_at_ms: int
    events: list[LoggedEvent]
    stored_ids: list[str] | None
    offerings: list[OfferingChange]

    def template_ids(self, catalog: Catalog) -> Sequence[str | None]:
        """Return each event's template id. An entry that stores no ids depends on the catalog."""
        ids = catalog.ids
        return self.stored_ids or [ids[e[2]] if e[2] < len(ids) else None for e in self.events]


def log_is_full() -> StoreRefusedError:
    """Return the error for a log that has reached `MAX_BATCHES_PER_ROUND`."""
    return StoreRefusedError(
        f"A market has {MAX_BATCHES_PER_ROUND:,} event batches waiting. Start the scorer."
    )


class EventLog:
    """One Redis stream for each market. An event id is logged once within `dedupe_seconds`."""

    def __init__(self, redis: Connection, keys: Keys, *, dedupe_seconds: int) -> None:
        self._redis = redis
        self._keys = keys
        self.dedupe_seconds = dedupe_seconds

    async def seen(self, event_ids: Sequence[str]) -> dict[str, str]:
        """Return the note of each of these events that was logged within the dedupe window."""
        keys = [self._keys.seen_event(name) for name in event_ids]
        marks = await self._redis.get_many(keys)
        if self._redis.waits and any(marks):  # To call an event a duplicate is to acknowledge it.
            marks = await self._redis.get_many(keys, wait=True)
        pairs = zip(event_ids, marks, strict=True)
        return {name: mark.decode().partition(" ")[2] for name, mark in pairs if mark}

    async def append(self, events: Sequence[NewEvent], *, catalog_version: int, now: float) -> int:
        """Log the events whose ids are new, and mark those ids as seen, in one atomic step.

        While a Cluster moves the hash slot of the logs, that step is impossible. The events are
        then parked under a key of their own until `take_in_parked`, and all count as new here.

        Args:
            events: At most 1,000 events.
            catalog_version: The version of the catalog in which the templates were looked up.
            now: The time of arrival, in epoch seconds.

        Returns:
            The number of events that were new.

        Raises:
            StoreRefusedError: A market's log is full. No event was logged.
        """
        try:
            return await self._append(events, catalog_version, now)
        except StoreMovingError:
            await self.park("append", [events, catalog_version, now])
            return len(events)

    async def park(self, kind: str, arguments: object) -> None:
        """Keep the arguments of a write to the logs, until their hash slot has stopped moving."""
        await self._redis.call("XADD", self._keys.parked_events, "*", kind, orjson.dumps(arguments))

    async def take_in_parked(self, **writers: Callable[..., Awaitable[object]]) -> None:
        """Carry out the parked writes. `writers` has a function for each kind other than events.

        Raises:
            StoreMovingError: The writes must wait longer.
        """
        writers["append"] = self._append
        async for entry_id, fields in scan_stream(self._redis, self._keys.parked_events):
            for kind, arguments in fields.items():
                await writers[kind.decode()](*orjson.loads(arguments))
            await self._redis.call("XDEL", self._keys.parked_events, entry_id)

    async def parked(self) -> int:
        """Return how many batches are parked."""
        count: int = await self._redis.call("XLEN", self._keys.parked_events)
        return count

    async def mark(self, market: str) -> str:
        """Add a marker to the log, after all events so far, and return the marker's stream id."""
        key = self._keys.event_log(market)
        marker: bytes = await self._redis.run(_MARK, [key], [secrets.randbits(48)])
        return marker.decode()

    async def first_held(self, market: str, entry_ids: Sequence[str]) -> str:
        """Return the first of these stream ids that the log holds, or else the log's start."""
        found: bytes = await self._redis.run(_FIND, [self._keys.event_log(market)], entry_ids)
        return found.decode()

    async def read(self, market: str, *, after: str, until: str) -> AsyncIterator[LoggedBatch]:
        """Yield the batches after stream id `after`, up to and including stream id `until`."""
        key = self._keys.event_log(market)
        async for entry_id, fields in scan_stream(self._redis, key, after=after, until=until):
            if b"batch" in fields:
                yield LoggedBatch(
                    entry_id.decode(),
                    int(fields.get(b"catalog", 0)),
                    int(fields[b"at"]),
                    orjson.loads(fields.get(b"events", b"[]")),
                    orjson.loads(fields.get(b"templates", b"null")),
                    orjson.loads(fields.get(b"offerings", b"[]")),
                )

    async def trim(self, market: str, *, before: str) -> None:
        """Delete the entries before the marker `before`, in small steps that do not block Redis."""
        while await self._redis.run(_TRIM, [self._keys.event_log(market)], [before], wait=False):
            pass

    async def _append(self, events: Sequence[NewEvent], catalog_version: int, now: float) -> int:
        numbers = {market: n for n, market in enumerate(dict.fromkeys(e[0] for e in events), 1)}
        keys = [self._keys.event_batches, *map(self._keys.event_log, numbers)]
        keys += (self._keys.seen_event(event[0]) for _, event, _, _ in events)
        lines = b"\n".join(
            b"%d\t%b\t%b\t%b"
            % (numbers[market], orjson.dumps(event), orjson.dumps(template_id), note.encode())
            for market, event, template_id, note in events
        )
        args: list[Argument] = [len(numbers), MAX_BATCHES_PER_ROUND, self.dedupe_seconds]
        args += [catalog_version, round(now * 1000), secrets.randbits(48), lines]
        accepted: int = await self._redis.run(_APPEND, keys, args, outlasts_move=False)
        if accepted < 0:
            raise log_is_full()
        return accepted
