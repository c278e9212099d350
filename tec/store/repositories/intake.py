"""Accepting a batch of events: find each event's market, update favorites, and log it once."""

from collections.abc import Callable, Mapping
from zlib import crc32

from tec.schemas import CapacityEvent, Event, EventReceipt, Rejection, WorkerEvent
from tec.schemas.events import EFFECTS
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.event_log import EventLog, NewEvent
from tec.store.repositories.templates import Templates
from tec.store.repositories.workers import FavoriteChange, Workers

_EVENTS_PER_WRITE = 1000


def placement_problem(event: Event, market: str | None) -> str | None:
    """Return why the event must be rejected, or None if it can be counted.

    `market` is the market of the event's template, or None if the template is unknown.
    """
    if market is None:
        return (
            f"template_id: {event.template_id!r} is an unknown template. "
            "Register it first, or name its market in the event."
        )
    if event.market not in (None, market):
        return (
            f"market: template {event.template_id!r} is in {market!r}, not {event.market!r}. "
            "Leave market out, or move the template first."
        )
    return None


class Intake:
    """Accepts events, both from the API and from imported files."""

    def __init__(
        self, log: EventLog, templates: Templates, workers: Workers, clock: Callable[[], float]
    ) -> None:
        self._log = log
        self._templates = templates
        self._workers = workers
        self._clock = clock

    async def accept(self, events: Mapping[int, Event]) -> EventReceipt:
        """Log the new events for counting, and apply their changes to favorites.

        Logging an event is the last step, and the one that marks its id as seen. So if a batch
        fails part of the way through, sending it again completes it.

        Args:
            events: The events, keyed by their positions in the caller's batch.

        Returns:
            The numbers of accepted and duplicate events, and the position of each rejected event
            with the reason.
        """
        receipt = EventReceipt()
        numbered = list(events.items())
        for start in range(0, len(numbered), _EVENTS_PER_WRITE):
            await self._accept(dict(numbered[start : start + _EVENTS_PER_WRITE]), receipt)
        receipt.duplicates = len(events) - receipt.accepted - len(receipt.rejected)
        return receipt

    async def _accept(self, events: dict[int, Event], receipt: EventReceipt) -> None:
        notes = await self._log.seen([event.event_id for event in events.values()])
        resent = await self._resent_favorites(events, notes)
        # Any other duplicate may be a different event with the same id, and must change nothing.
        events = {n: e for n, e in events.items() if e.event_id not in notes or n in resent}
        catalog = await self._templates.register(_named_markets(events))

        now = self._clock()
        logged: dict[str, NewEvent] = {}
        changes: list[FavoriteChange] = []
        for position, (index, event) in enumerate(events.items()):
            if event.event_id in logged:
                continue
            template, market = _find(catalog, event.template_id)
            problem = placement_problem(event, market)
            if market is None or (problem and index not in resent):
                receipt.rejected.append(Rejection(index=index, reason=str(problem)))
                continue
            # Events with no time of their own keep the order in which they were sent.
            at_us, note = resent.get(index, round(now * 1e6) + position), ""
            if event.occurred_at and index not in resent:
                at_us = round(event.occurred_at.timestamp() * 1e6)
            favorite = EFFECTS[event.type].favorite
            if favorite is not None and isinstance(event, WorkerEvent):
                changes.append(FavoriteChange(event.worker_id, template, favorite, at_us))
                note = f"{_content_hash(event)} {at_us}"
            if index not in resent:
                value = event.capacity if isinstance(event, CapacityEvent) else event.worker_id
                row = (event.event_id, event.type, template, value, round(at_us / 1000))
                logged[event.event_id] = (market, row, event.template_id, note)

        await self._workers.change_favorites(changes, catalog)
        if logged:
            new, version = list(logged.values()), catalog.version
            receipt.accepted += await self._log.append(new, catalog_version=version, now=now)

    async def _resent_favorites(
        self, events: dict[int, Event], notes: dict[str, str]
    ) -> dict[int, int]:
        """Return, by position, the first time (epoch µs) of each resent change of favorites.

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


def _content_hash(event: WorkerEvent) -> str:
    return f"{crc32(repr((event.type, event.worker_id, event.template_id)).encode()):x}"


def _named_markets(events: Mapping[int, Event]) -> dict[str, str]:
    """Return, for each template, the first market that any of its events names."""
    return {
        event.template_id: event.market for event in reversed([*events.values()]) if event.market
    }


def _find(catalog: Catalog, template_id: str) -> tuple[int, str | None]:
    index = catalog.indexes.get(template_id)
    return (-1, None) if index is None else (index, catalog.market_of(index))
