"""Accepting a batch of events: find each event's market, update favorites, and log it once."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta

from tec.schemas import CapacityEvent, Event, EventReceipt, Rejection, WorkerEvent
from tec.schemas.events import EFFECTS
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.event_log import EventLog, LoggedEvent
from tec.store.repositories.templates import Templates
from tec.store.repositories.workers import FavoriteChange, Workers

_EVENTS_PER_WRITE = 2000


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
        # A duplicate must not register a template or undo a later change of favorites.
        seen = await self._log.seen([event.event_id for event in events.values()])
        events = {index: event for index, event in events.items() if event.event_id not in seen}
        catalog = await self._templates.register(_named_markets(events))

        now = self._clock()
        arrival = datetime.fromtimestamp(now, UTC)
        logged: list[tuple[str, LoggedEvent]] = []
        changes: list[FavoriteChange] = []
        for position, (index, event) in enumerate(events.items()):
            if event.event_id in seen:
                continue
            template, market = _find(catalog, event.template_id)
            problem = placement_problem(event, market)
            if problem or market is None:
                receipt.rejected.append(Rejection(index=index, reason=str(problem)))
                continue
            seen.add(event.event_id)
            # Events with no time of their own keep the order in which they were sent.
            occurred_at = event.occurred_at or arrival + timedelta(microseconds=position)
            value = event.capacity if isinstance(event, CapacityEvent) else event.worker_id
            at_ms = round(occurred_at.timestamp() * 1000)
            logged.append((market, (event.event_id, event.type, template, value, at_ms)))
            favorite = EFFECTS[event.type].favorite
            if favorite is not None and isinstance(event, WorkerEvent):
                changes.append(FavoriteChange(event.worker_id, template, favorite, occurred_at))

        await self._workers.change_favorites(changes)
        if logged:
            version = catalog.version
            receipt.accepted += await self._log.append(logged, catalog_version=version, now=now)


def _named_markets(events: Mapping[int, Event]) -> dict[str, str]:
    """Return, for each template, the first market that any of its events names."""
    return {
        event.template_id: event.market for event in reversed([*events.values()]) if event.market
    }


def _find(catalog: Catalog, template_id: str) -> tuple[int, str | None]:
    index = catalog.indexes.get(template_id)
    return (-1, None) if index is None else (index, catalog.market_of(index))
