"""Accepting a batch of events: find each one's market, change favorites and blocks, log it once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from zlib import crc32

from tec.schemas import CapacityEvent, Event, EventReceipt, Offering, Rejection, WorkerEvent
from tec.schemas.events import EFFECTS
from tec.schemas.limits import MAX_BLOCKS, MIN_EVENT_AGE_HOURS
from tec.store.encodings.catalog import Catalog
from tec.store.pacing import paced
from tec.store.redis.connection import in_chunks
from tec.store.repositories.feeding.event_log import NOT_SCORED, EventLog, NewEvent
from tec.store.repositories.feeding.feeds import Feeds
from tec.store.repositories.feeding.synced import Synced
from tec.store.repositories.markets import Markets
from tec.store.repositories.templates import Templates
from tec.store.repositories.workers import Changed, PairChange, Workers

_EVENTS_PER_WRITE = 200  # Lists wait while Redis runs a write.
_CHANGES_PER_WRITE = 100  # Lists wait while Redis runs a script.


def placement_problem(event: Event | Offering, market: str | None) -> str | None:
    """Return why the event or offering must be rejected, or None if it can be counted.

    `market` is the market of its template, or None if the template is unknown.
    """
    if market is None:
        return (
            f"template_id: {event.template_id!r} is an unknown template. "
            "Register it first, or give its market."
        )
    if event.market not in (None, market):
        return (
            f"market: template {event.template_id!r} is in {market!r}, not {event.market!r}. "
            "Leave market out, or move the template first."
        )
    return None


@dataclass
class Intake:
    """Accepts events, both from the API and from imported files."""

    _log: EventLog
    _templates: Templates
    _workers: Workers
    _markets: Markets
    _feeds: Feeds
    _synced: Synced
    _clock: Callable[[], float]

    async def accept(self, events: Mapping[int, Event]) -> EventReceipt:
        """Log the new events for counting, and apply their changes to favorites and blocks.

        Logging an event is the last step, and the one that marks its id as seen. So if a batch
        fails part of the way through, sending it again completes it.

        Args:
            events: The events, keyed by their positions in the caller's batch.

        Returns:
            The numbers of accepted and duplicate events, and the position of each rejected event
            with the reason.
        """
        receipt = EventReceipt()
        for chunk in in_chunks(list(events.items()), _EVENTS_PER_WRITE):
            await self._accept(dict(chunk), receipt)
        receipt.rejected.sort(key=lambda rejection: rejection.index)
        receipt.duplicates = len(events) - receipt.accepted - len(receipt.rejected)
        return receipt

    async def _accept(self, events: dict[int, Event], receipt: EventReceipt) -> None:
        notes = await self._log.seen([event.event_id for event in events.values()])
        resent = await self._resent_changes(events, notes)
        # Any other duplicate may be a different event with the same id, and must change nothing.
        events = {n: e for n, e in events.items() if e.event_id not in notes or n in resent}
        catalog = await self._templates.register(named_markets(events.values()))

        now = self._clock()
        logged: dict[str, NewEvent] = {}
        changes: dict[int, PairChange] = {}
        async for position, (index, event) in paced(events.items()):
            if event.event_id in logged:
                continue
            template, market = locate(catalog, event.template_id)
            problem = placement_problem(event, market)
            if market is None or (problem and index not in resent):
                receipt.rejected.append(Rejection(index=index, reason=str(problem)))
                continue
            # Events with no time of their own keep the order in which they were sent.
            at_us = arrival_us = round(now * 1e6) + position
            if event.occurred_at:
                at_us = round(event.occurred_at.timestamp() * 1e6)
            effect, note = EFFECTS[event.type], ""
            is_block = effect.blocked is not None
            added = effect.blocked if is_block else effect.favorite
            if added is not None and isinstance(event, WorkerEvent):
                # A change that is dated in the future must not outrank those that follow it.
                order_us = resent.get(index, min(at_us, arrival_us))
                changes[index] = PairChange(event.worker_id, template, is_block, added, order_us)
                note = f"{_content_hash(event)} {order_us}"
            if index not in resent:
                value = event.capacity if isinstance(event, CapacityEvent) else event.worker_id
                row = (event.event_id, event.type, template, value, round(at_us / 1000))
                logged[event.event_id] = (market, row, event.template_id, note)

        outcomes = await self._change_pairs(changes, catalog)
        for rejection in _without_room(outcomes, changes, events):
            logged.pop(events[rejection.index].event_id, None)
            receipt.rejected.append(rejection)
        idle = [n for n in changes if outcomes[n] is Changed.NO and not changes[n].is_block]
        counted = await self._synced.has_counted([changes[n] for n in idle])
        for index, is_counted in zip(idle, counted, strict=True):
            if is_counted:  # Sync saw the change in the platform's database before this event came.
                logged.pop(events[index].event_id, None)
        if too_old := [logged.pop(name) for name in await self._too_old(logged, now)]:
            count = await self._log.append(too_old, catalog_version=NOT_SCORED, now=now)
            receipt.accepted, receipt.too_old = receipt.accepted + count, receipt.too_old + count
        if new := list(logged.values()):
            receipt.accepted += await self._log.append(
                new, catalog_version=catalog.version, now=now
            )
            fed = {market for market, (*_, value, _), _, _ in new if isinstance(value, int)}
            await self._feeds.note("events", fed, now)

    async def _change_pairs(
        self, changes: dict[int, PairChange], catalog: Catalog
    ) -> dict[int, Changed]:
        outcomes: list[Changed] = []
        for chunk in in_chunks(list(changes.values()), _CHANGES_PER_WRITE):
            outcomes += await self._workers.change_pairs(chunk, catalog)
        return dict(zip(changes, outcomes, strict=True))

    async def _too_old(self, events: dict[str, NewEvent], now: float) -> list[str]:
        """Return the ids of the capacity events that are older than their market scores."""
        limits: dict[str, float | None] = {}
        too_old = []
        for market, (event_id, _, _, value, at_ms), _, _ in events.values():
            hours = (now - at_ms / 1000) / 3600
            if hours > MIN_EVENT_AGE_HOURS and isinstance(value, int):
                if market not in limits:
                    limits[market] = (await self._markets.read(market)).settings.max_event_age_hours
                if hours > (limits[market] or hours):
                    too_old.append(event_id)
        return too_old

    async def _resent_changes(
        self, events: dict[int, Event], notes: dict[str, str]
    ) -> dict[int, int]:
        """Return, by position, the first time (epoch µs) of each resent favorite or block.

        In a Cluster, a failover can lose such a change and keep the event's id. So the change is
        applied again, at its first time, which cannot undo a later change.
        """
        resent: dict[int, tuple[str, int]] = {}
        for index, event in events.items():
            if (note := notes.get(event.event_id)) and isinstance(event, WorkerEvent):
                content, at_us = note.split()
                if content == _content_hash(event):
                    resent[index] = (event.worker_id, int(at_us))
        erased = await self._workers.lately_erased([name for name, _ in resent.values()])
        return {index: at_us for index, (name, at_us) in resent.items() if name not in erased}


def _without_room(
    outcomes: dict[int, Changed], changes: dict[int, PairChange], events: dict[int, Event]
) -> list[Rejection]:
    """Reject each block that found no room, with its repeats."""
    refused = {events[n].event_id: n for n in changes if outcomes[n] is Changed.NO_ROOM}
    return [
        Rejection(
            index=index,
            reason=f"worker_id: {changes[first].worker_id!r} has {MAX_BLOCKS:,} blocks, which "
            "is the limit. Unblock a template, and send this event again.",
        )
        for index, event in events.items()
        if (first := refused.get(event.event_id)) is not None
        and (index == first or event == events[first])
    ]


def _content_hash(event: WorkerEvent) -> str:
    return f"{crc32(repr((event.type, event.worker_id, event.template_id)).encode()):x}"


def named_markets(rows: Iterable[Event | Offering]) -> dict[str, str]:
    """Return, for each template, the first market that any of its events or offerings names."""
    return {row.template_id: row.market for row in reversed([*rows]) if row.market}


def locate(catalog: Catalog, template_id: str) -> tuple[int, str | None]:
    """Return the template's catalog index and market, or -1 and None if it is unknown."""
    index = catalog.indexes.get(template_id)
    return (-1, None) if index is None else (index, catalog.market_of(index))
