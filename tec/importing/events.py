"""Importing events and offerings, which both go into the event log."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from datetime import time
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from tec.errors import InputError
from tec.files import LINE, Column, Reading, layouts
from tec.files.temporary import TemporaryRows
from tec.importing.loss import Counts, checked_for_loss, report_erased
from tec.importing.repeats import CAPACITY_TYPES, refuse_repeated_events, refuse_repeated_offerings
from tec.importing.times import check_zone, note_bare_dates
from tec.schemas import CapacityEvent, Event, Offering, OfferingReceipt, parse_event, parse_offering
from tec.schemas.offerings import HISTORY_HOURS
from tec.store import Store
from tec.store.encodings.notices import OLD_EVENT_HOURS
from tec.store.repositories.feeding.events import placement_problem
from tec.store.repositories.feeding.offerings import offering_problem

Row = TypeVar("Row", bound=Event | Offering)

_EVENTS_PER_STEP = 10_000


@checked_for_loss
async def import_events(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Add the file's events to the open round.

    An unknown template joins the market that its first event names, or else `market`.

    Returns:
        The numbers of `accepted` events, `duplicates` and `new_templates`, and of any `too_old`.
    """
    counts, old, total, erased = Counter[str](), 0, 0, dict[str, float]()
    old_before = store.clock() - OLD_EVENT_HOURS * 3600
    new: dict[str, str] = {}
    kind = layouts.EVENTS, parse_event, placement_problem, refuse_repeated_events
    async for events in _checked_rows(store, reading, *kind, market, new):
        receipt = await store.intake.accept(events)
        counts.update(
            accepted=receipt.accepted, duplicates=receipt.duplicates, too_old=receipt.too_old
        )
        for rejection in receipt.rejected:  # A block found no room, or its template has moved.
            reading.refuse(rejection.index, rejection.reason)
        named = {e.worker_id for e in events.values() if not isinstance(e, CapacityEvent)}
        erased |= await store.erasures.among(named)
        times = [e.occurred_at for e in events.values() if isinstance(e, CapacityEvent)]
        if receipt.accepted:
            old += sum(at is not None and at.timestamp() < old_before for at in times)
            total += len(times)
    _fail_if_rejected(reading)
    if (scored := min(old, counts["accepted"]) - counts["too_old"]) > total / 2:
        reading.notes.append(
            f"{scored:,} of the {total:,} capacity events are over {OLD_EVENT_HOURS} hours old, "
            "and will count as this round's demand. If this is a back-fill, run `tec score --now`, "
            "then POST /markets/{market}/reset. To archive old events without scoring them, set "
            "the market's max_event_age_hours before importing."
        )
    shown = {name: counts[name] for name in ("accepted", "duplicates")} | +counts
    return shown | {"new_templates": len(new)} | report_erased(reading, erased)


@checked_for_loss
async def import_offerings(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Store the file's offerings. Those that it leaves out stay as they are.

    An unknown template joins the market that its first offering names, or else `market`.

    Returns:
        The numbers in an `OfferingReceipt`, and that of `new_templates`.
    """
    counts = Counter(OfferingReceipt().model_dump(exclude={"rejected"}))
    new: dict[str, str] = {}
    problem, has_filled, has_hours = partial(offering_problem, now=store.clock()), False, False
    kind = layouts.OFFERINGS, parse_offering, problem, refuse_repeated_offerings
    async for offerings in _checked_rows(store, reading, *kind, market, new):
        has_filled |= any("filled" in row.model_fields_set for row in offerings.values())
        has_hours = has_hours or any(
            row.starts_at.astimezone(reading.options.timezone).time() != time.min
            for row in offerings.values()
        )
        receipt = await store.offerings.put(offerings)
        counts.update(receipt.model_dump(exclude={"rejected"}))
        for rejection in receipt.rejected:
            reading.refuse(rejection.index, rejection.reason)
    _fail_if_rejected(reading)
    if counts.total() and not has_filled:
        reading.notes.append("No row has a value for filled, so every slot counts as free.")
    if counts.total() and not has_hours and "starts_at" in reading.zoneless:
        note_bare_dates(reading)
    if counts["history"]:
        reading.notes.append(
            f"{counts['history']:,} offerings started over {HISTORY_HOURS} hours ago. They score "
            "nothing, and are archived again every few days if you keep sending them, so leave "
            "them out of a regular export."
        )
    return {**counts, "new_templates": len(new)}


def _fail_if_rejected(reading: Reading) -> None:
    """Raise `InputError` for rows that the store rejected, unless bad rows may be skipped."""
    if reading.bad_rows and not reading.options.skip_bad_rows:
        heading = f"{reading.name}: these rows were rejected, and all others were stored."
        raise InputError("\n  ".join([heading, *reading.reasons]))


async def _checked_rows(
    store: Store,
    reading: Reading,
    layout: Sequence[Column],
    parse: Callable[[dict[str, Any]], Row],
    problem: Callable[[Row, str | None], str | None],
    refuse_repeats: Callable[[Reading, Iterable[pa.RecordBatch]], set[int]],
    market: str | None,
    new: dict[str, str],
) -> AsyncIterator[dict[int, Row]]:
    """Check a whole file and register its templates, then yield its good rows, keyed by line.

    Args:
        store: The store whose templates the rows must name.
        reading: The file.
        layout: Its columns.
        parse: Turns a row into an event or an offering.
        problem: Says why a row must be rejected, given the market of its template.
        refuse_repeats: Refuses the rows that misuse an id, which is the layout's first column.
        market: The market for an unknown template whose row names none.
        new: Is filled with the market of each template that was unknown.
    """
    catalog = await store.templates.catalog()

    def market_of(row: Row) -> str | None:
        if (index := catalog.indexes.get(row.template_id)) is not None:
            return catalog.market_of(index)
        if named := row.market or market:
            new.setdefault(row.template_id, named)
        return new.get(row.template_id)

    homes: set[str | None] = set()
    with TemporaryRows() as checked, TemporaryRows(by=layout[0].name) as by_id:
        for batch in reading.batches(layout):
            good = []
            for line, row in parse_rows(batch, parse):
                if isinstance(row, InputError):
                    reason: str | None = str(row)
                else:
                    homes.add(home := market_of(row))
                    reason = problem(row, home)
                good.append(reason is None)
                if reason:
                    reading.refuse(line, reason)
            if len(batch := batch.filter(good)):
                by_id.add(batch)
            for start in range(0, len(batch), _EVENTS_PER_STEP):
                checked.add(batch[start : start + _EVENTS_PER_STEP])
        refused = refuse_repeats(reading, by_id)
        reading.check()
        await check_zone(store, reading, homes)

        await store.templates.register(new)
        for done, batch in enumerate(checked, 1):
            rows = (own for own in parse_rows(batch, parse) if own[0] not in refused)
            yield {line: row for line, row in rows if not isinstance(row, InputError)}
            reading.progress("Storing", done / len(checked))


def parse_rows(
    batch: pa.RecordBatch, parse: Callable[[dict[str, Any]], Row]
) -> Iterator[tuple[int, Row | InputError]]:
    """Yield each row's line number with its event or offering, or with the error of a bad row."""
    for row in batch.to_pylist():
        line = row.pop(LINE)
        if "type" in row:  # All event types share the columns. Drop the one that this type lacks.
            del row["worker_id" if row["type"] in CAPACITY_TYPES else "capacity"]
        try:
            yield line, parse(row)
        except InputError as error:
            yield line, error
