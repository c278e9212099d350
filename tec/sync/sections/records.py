"""The sections that have one row for each id: templates, offerings and bookings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar
from zlib import crc32

from tec.errors import InputError
from tec.files import LINE, Column, layouts
from tec.schemas import DEFAULT_MARKET, Offering, Template, WorkerEvent, parse_offering
from tec.schemas.fields import validated
from tec.store.encodings.offerings import OfferingState, life_of
from tec.store.repositories.feeding.events import locate
from tec.store.repositories.templates import describe
from tec.sync.sections import Run, Source

Row = TypeVar("Row")
Fields = dict[str, Any]

_ROWS_PER_STEP = 10_000


def read_keyed(
    source: Source, layout: Sequence[Column], parse: Callable[[Fields], Row]
) -> dict[str, tuple[Row, bytes]]:
    """Return the good rows by their first column, each with a digest of its cells.

    `parse` may raise `InputError` for a bad row.
    """
    reading, bad, key = source.reading, source.bad, layout[0].name
    good: dict[str, tuple[Row, bytes]] = {}
    reading.on_bad_cells = lambda rows: bad.update(rows[key].drop_null().to_pylist())
    for batch in reading.batches(layout):
        for fields in batch.to_pylist():
            line, name = fields.pop(LINE), fields[key]
            digest = b"%x" % crc32(repr(fields.values()).encode())
            try:
                if good.setdefault(name, (parse(fields), digest))[1] != digest:
                    raise InputError(f"{key} {name!r} has another row, with other values")
            except InputError as error:
                reading.refuse(line, str(error))
                bad.add(name)
    source.outcome.rows = reading.rows
    return {name: row for name, row in good.items() if name not in bad}


class Difference(NamedTuple):
    """How a row differs from the store, and the epoch time of the store's last write to it."""

    what: str
    written_at: float = 0


class Records(ABC, Generic[Row]):
    """One such section. Creating it reads the rows, `plan` writes nothing, and `apply` writes.

    The store remembers the ids that the section returned, with a digest of each row. That tells
    what has gone, and whether a difference from the store comes from the row or from the app.
    """

    kind: ClassVar[str]
    layout: ClassVar[Sequence[Column]]

    def __init__(self, run: Run, source: Source) -> None:
        self._run, self._store, self._source = run, run.store, source
        self._outcome = source.outcome
        self._rows = read_keyed(source, self.layout, self._parse)
        self._writes: list[Row] = []
        self._digests: dict[str, bytes] = {}
        self._gone: list[str] = []

    async def plan(self) -> None:
        """Find and count what `apply` must write."""
        self._catalog = await self._store.templates.catalog()
        self._remembered = remembered = await self._store.synced.digests(self.kind)
        await self._load()
        present = set(self._source.bad)
        for name, (row, digest) in self._rows.items():
            if (template_id := self._unknown_template(row)) is not None:
                self._outcome.count("ignored", template_id)
                continue
            present.add(name)
            if is_news := remembered.get(name) != digest:
                self._digests[name] = digest
            if (found := self._compare(name, row)) and self._outcome.decide(
                found.what, name, written_at=found.written_at, is_news=is_news
            ):
                self._writes.append(row)
        self._outcome.held = len(remembered)
        for name in sorted(remembered.keys() - present) if self._source.is_whole else ():
            if ending := self._ending(name):
                if not self._outcome.decide("removed", name, written_at=ending[1]):
                    continue
                self._writes.append(ending[0])
            self._gone.append(name)
        self._rows.clear()  # The next section needs the memory.

    async def apply(self) -> None:
        """Write the plan. Ids are claimed first, so that a killed run leaves nothing unclaimed."""
        synced = self._store.synced
        await synced.remember(
            self.kind, dict.fromkeys(self._digests.keys() - self._remembered, b"")
        )
        for start in range(0, len(self._writes), _ROWS_PER_STEP):
            await self._write(self._writes[start : start + _ROWS_PER_STEP])
            self._source.reading.progress(
                "Storing", min((start + _ROWS_PER_STEP) / len(self._writes), 1)
            )
        await synced.remember(self.kind, self._digests)
        await synced.forget(self.kind, self._gone)

    @abstractmethod
    def _parse(self, fields: Fields) -> Row: ...

    async def _load(self) -> None:
        """Read from the store what `_compare` and `_ending` need."""

    def _unknown_template(self, row: Row) -> str | None:
        """Return the id of the row's template, if the row must wait for that template."""
        return None

    @abstractmethod
    def _compare(self, name: str, row: Row) -> Difference | None: ...

    def _ending(self, name: str) -> tuple[Row, float] | None:
        """Return any row that ends what has gone, and the time of the store's last write to it."""
        return None

    @abstractmethod
    async def _write(self, rows: list[Row]) -> None: ...


class TemplateSection(Records[Template]):
    """A template that has gone is retired. An empty cell removes the stored value."""

    kind, layout = "templates", layouts.TEMPLATES

    def _parse(self, fields: Fields) -> Template:
        fields |= {
            "market": fields["market"] or self._source.market,
            "active": fields["active"] is not False,
        }
        return validated(Template, fields)

    async def _load(self) -> None:
        self._written_at = await self._store.templates.written_at()
        absent = {column.name for column in self.layout} - self._source.reading.found
        for row, _ in self._rows.values():
            row.model_fields_set.difference_update(n for n in absent if getattr(row, n) is None)

    async def plan(self) -> None:
        """Also tell the other sections which templates start or end a life in this run."""
        await super().plan()
        for row in self._writes:
            index, market = locate(self._catalog, row.template_id)
            new = (row.market or market or DEFAULT_MARKET) if row.active else None
            if market is None or new != (market if self._catalog.active[index] else None):
                self._run.planned[row.template_id] = new

    def _compare(self, name: str, row: Template) -> Difference | None:
        if name not in self._catalog.indexes:
            return Difference("added")
        stored = describe(self._catalog, name)
        wanted = {n: getattr(row, n) for n in row.model_fields_set}
        wanted |= {n: sorted(set(wanted[n] or ())) for n in ("tags", "requires") if n in wanted}
        wanted |= {"market": row.market or stored.market}
        if "paused" in wanted:
            wanted["paused"] = bool(row.paused)
        is_same = all(getattr(stored, field) == value for field, value in wanted.items())
        return None if is_same else Difference("changed", self._written_at.get(name, 0))

    def _ending(self, name: str) -> tuple[Template, float] | None:
        index, market = locate(self._catalog, name)
        if market is None or not self._catalog.active[index]:
            return None
        return Template(template_id=name, active=False), self._written_at.get(name, 0)

    async def _write(self, rows: list[Template]) -> None:
        await self._store.templates.upsert(rows, as_of=self._outcome.as_of)


@dataclass(slots=True)
class _Shift:
    """An offering's row. This takes a quarter of the memory of an `Offering`."""

    offering_id: str
    market: str | None
    state: OfferingState


class OfferingSection(Records[_Shift]):
    """An offering that has gone is cancelled, if it starts after `:since`.

    Each state is dated by the run, not by a column: a booking changes `filled` and seldom touches a
    shift's own time of change. The offerings of a retired template count as gone.
    """

    kind = "offerings"
    layout = tuple(column for column in layouts.OFFERINGS if column.name != "updated_at")

    def _parse(self, fields: Fields) -> _Shift:
        row = parse_offering(fields)
        return _Shift(row.offering_id, row.market, OfferingState.of(row, "", self._store.clock()))

    async def _load(self) -> None:
        self._states = await self._store.offerings.all()
        self._lives = {state.market: state.life async for state in self._store.markets.read_all()}
        self._markets: set[str] = set()

    def _unknown_template(self, row: _Shift) -> str | None:
        index, market = locate(self._catalog, name := row.state.template_id)
        if market and not self._catalog.active[index]:
            market = None
        elif not market and not self._run.lists_templates:
            market = row.market = row.market or self._source.market or DEFAULT_MARKET
            self._run.planned.setdefault(name, market)
        if not (market := self._run.planned.get(name, market)):
            return name
        row.market = market if index < 0 and not self._run.lists_templates else None
        self._markets.add(market)
        return None

    def _compare(self, name: str, row: _Shift) -> Difference | None:
        new, old = row.state, self._states.get(name)
        life = ""  # That of no stored state, so a template that starts a new life counts anew.
        if new.template_id not in self._run.planned:
            index, market = locate(self._catalog, new.template_id)
            life = life_of(
                self._lives.get(market or "", ""), self._catalog.reset_versions.item(index)
            )
        if old is None:
            is_swept = new.is_history and name not in self._digests
            return None if is_swept else Difference("added")
        if old.content() != new.content():
            return Difference("changed", int(old.updated_at_us) / 1e6)
        return None if new.is_history or old.life == life else Difference("changed")

    def _ending(self, name: str) -> tuple[_Shift, float] | None:
        old = self._states.get(name)
        if not old or old.cancelled or old.starts_at_ms <= self._run.since * 1000:
            return None
        return _Shift(name, None, old._replace(cancelled=True)), int(old.updated_at_us) / 1e6

    async def plan(self) -> None:
        """Count as held only the offerings that could still be cancelled."""
        await super().plan()
        states = filter(None, map(self._states.get, self._remembered))
        self._outcome.held = sum(state.starts_at_ms > self._run.since * 1000 for state in states)
        self._states.clear()

    async def apply(self) -> None:
        """Also note that demand has arrived, even if none of it has changed."""
        await super().apply()
        await self._store.feeds.note("offerings", self._markets, self._store.clock())

    async def _write(self, rows: list[_Shift]) -> None:
        as_of, offerings = datetime.fromtimestamp(self._outcome.as_of, UTC), {}
        for number, row in enumerate(rows):
            fields = dict(row.state.describe(row.offering_id))
            if row.state.posted_at_ms is None:
                del fields["posted_at"]
            offerings[number] = Offering(**fields | {"updated_at": as_of, "market": row.market})
        # Only the cancellation of a shift whose market was deleted can be rejected here.
        await self._store.offerings.put(offerings)


class BookingSection(Records[WorkerEvent]):
    """Each booking becomes one `matched` event, whose id is `booking:` and the booking's id."""

    kind, layout = "bookings", layouts.BOOKINGS

    def _parse(self, fields: Fields) -> WorkerEvent:
        event_id = f"booking:{fields.pop('booking_id')}"
        return validated(WorkerEvent, fields | {"event_id": event_id, "type": "matched"})

    async def _load(self) -> None:
        self._run.named[self.kind] = {row.worker_id for row, _ in self._rows.values()}

    def _unknown_template(self, row: WorkerEvent) -> str | None:
        name = row.template_id
        return None if name in self._catalog.indexes or name in self._run.planned else name

    def _compare(self, name: str, row: WorkerEvent) -> Difference | None:
        return None if self._remembered.get(name) else Difference("added")

    async def _write(self, rows: list[WorkerEvent]) -> None:
        await self._store.intake.accept(dict(enumerate(rows)))
