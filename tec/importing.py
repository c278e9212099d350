"""Importing files into the store. A file is read and checked to its end before anything is stored.

If a file has bad rows, each function here raises `InputError` and stores nothing, unless the
reading's `skip_bad_rows` option is set. Every write is idempotent, so an interrupted import is
completed by running it again.
"""

from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from functools import wraps
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pyarrow as pa

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.files import LINE, Column, Reading, layouts
from tec.files.events import parse_events, parse_offerings
from tec.files.pairs import Group, Pairs
from tec.files.spill import Spill
from tec.schemas import CapacityEvent, Event, Offering, OfferingReceipt, Template
from tec.schemas.offerings import HISTORY_HOURS
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.notices import OLD_EVENT_HOURS
from tec.store.encodings.workers import Candidates
from tec.store.repositories.intake import placement_problem
from tec.store.repositories.offerings import offering_problem

Counts = dict[str, int]

Row = TypeVar("Row", bound=Event | Offering)
Importer = Callable[..., Awaitable[Counts]]

_EVENTS_PER_STEP = 10_000
_ATTRIBUTES = ("paused", "default_probability", "tags")


def _checked_for_loss(importer: Importer) -> Importer:
    """Make an import raise `StoreChangedError` if Redis may have lost part of what it stored."""

    @wraps(importer)
    async def checked(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
        async with store.unchanged():
            counts = await importer(store, reading, market=market)
        if counts.get("candidates"):
            await store.identity.note_load()
        return counts

    return checked


@_checked_for_loss
async def import_templates(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Create or change the file's templates. `market` applies to rows that name no market.

    Returns:
        The numbers of templates that were `created`, `updated` and `unchanged`.
    """
    templates: dict[str, tuple[int, Template]] = {}
    for batch in reading.batches(layouts.TEMPLATES):
        for row in batch.to_pylist():
            point = {name: row[name] for name in ("lat", "lon") if row[name] is not None}
            if len(point) == 1:
                reading.refuse(row[LINE], "give both lat and lon, or neither")
                continue
            given = {name: row[name] for name in _ATTRIBUTES if row[name] is not None}
            template = Template(
                template_id=row["template_id"],
                market=row["market"] or market,
                active=row["active"] is not False,
                **point,
                **given,
            )
            line, first = templates.setdefault(template.template_id, (row[LINE], template))
            if first != template:
                place = reading.place(line)
                reading.refuse(row[LINE], f"template {first.template_id!r} differs from {place}")
    reading.check()
    receipt = await store.templates.upsert([template for _, template in templates.values()])
    return receipt.model_dump()


@_checked_for_loss
async def import_candidates(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Replace the candidates of each worker in the file. Other workers stay as they are.

    `market` applies to workers whose rows name no market. Without it, those workers keep their
    current market, and new workers join `default`. An unknown template joins the market of the
    worker in its first row.

    Returns:
        The numbers of `workers`, `candidates` and `new_templates`.
    """
    workers = rows = 0
    with Pairs(reading) as pairs:
        catalog, new = await _check_and_register(store, reading, pairs, market)
        indexes = _indexes(catalog, pairs)
        for group in pairs.groups("Storing"):
            templates, version = indexes[group.templates], catalog.version
            homes = await _homes(store, group, market)
            for home in set(homes):
                await store.markets.create(home)
            ranked = {
                name: Candidates.ranked(home, version, templates[own], group.probabilities[own])
                for (name, own), home in zip(group, homes, strict=True)
            }
            await store.workers.put_candidates(ranked, catalog)
            workers, rows = workers + len(ranked), rows + len(templates)
    return {"workers": workers, "candidates": rows, "new_templates": new}


@_checked_for_loss
async def import_favorites(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Replace the favorites of each worker in the file. Other workers stay as they are.

    An unknown template joins a market as in `import_candidates`, which is all that `market`
    affects.

    Returns:
        The numbers of `workers`, `favorites` and `new_templates`.
    """
    workers = rows = 0
    with Pairs(reading, favorites=True) as pairs:
        catalog, new = await _check_and_register(store, reading, pairs, market)
        indexes = _indexes(catalog, pairs)
        for group in pairs.groups("Storing"):
            templates = indexes[group.templates]
            await store.workers.put_favorites(
                {name: templates[own] for name, own in group}, catalog
            )
            workers, rows = workers + len(group.worker_ids), rows + len(templates)
    return {"workers": workers, "favorites": rows, "new_templates": new}


@_checked_for_loss
async def import_events(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Add the file's events to the open round.

    An unknown template joins the market that its first event names, or else `market`.

    Returns:
        The numbers of `accepted` events, `duplicates` and `new_templates`, and of any `too_old`.
    """
    counts, old, total = Counter[str](), 0, 0
    old_before = store.clock() - OLD_EVENT_HOURS * 3600
    new: dict[str, str] = {}
    rows = _checked_rows(
        store, reading, layouts.EVENTS, parse_events, placement_problem, market, new
    )
    async for events in rows:
        receipt = await store.intake.accept(events)
        counts.update(
            accepted=receipt.accepted, duplicates=receipt.duplicates, too_old=receipt.too_old
        )
        for rejection in receipt.rejected:  # Its template has moved since the check.
            reading.refuse(rejection.index, rejection.reason)
        times = [e.occurred_at for e in events.values() if isinstance(e, CapacityEvent)]
        if receipt.accepted:
            old += sum(at is not None and at.timestamp() < old_before for at in times)
            total += len(times)
    if (scored := min(old, counts["accepted"]) - counts["too_old"]) > total / 2:
        reading.notes.append(
            f"{scored:,} of the {total:,} capacity events are over {OLD_EVENT_HOURS} hours old, "
            "and will count as this round's demand. If this is a back-fill, run `tec score --now`, "
            "then POST /markets/{market}/reset. To archive old events without scoring them, set "
            "the market's max_event_age_hours before importing."
        )
    names = ["accepted", "duplicates", *["too_old"] * bool(counts["too_old"])]
    return {**{name: counts[name] for name in names}, "new_templates": len(new)}


@_checked_for_loss
async def import_offerings(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Store the file's offerings. Those that it leaves out stay as they are.

    An unknown template joins the market that its first offering names, or else `market`.

    Returns:
        The numbers in an `OfferingReceipt`, and that of `new_templates`.

    Raises:
        InputError: Offerings tried to change their template, and `skip_bad_rows` is not set. That
            shows only as they are stored, so the file's other rows are stored by then.
    """
    counts = Counter(OfferingReceipt().model_dump(exclude={"rejected"}))
    new: dict[str, str] = {}
    now, contents, has_filled = store.clock(), dict[int, int](), False

    def problem(row: Offering, home: str | None) -> str | None:
        content = hash((row.starts_at, row.capacity, row.filled, row.cancelled))
        if contents.setdefault(hash((row.offering_id, row.updated_at)), content) != content:
            return "offering_id: an earlier row has another state of it, with the same updated_at"
        return offering_problem(row, home, now)

    async for offerings in _checked_rows(
        store, reading, layouts.OFFERINGS, parse_offerings, problem, market, new
    ):
        has_filled |= any("filled" in row.model_fields_set for row in offerings.values())
        receipt = await store.offerings.put(offerings)
        counts.update(receipt.model_dump(exclude={"rejected"}))
        for rejection in receipt.rejected:
            reading.refuse(rejection.index, rejection.reason)
    if reading.bad_rows and not reading.options.skip_bad_rows:
        heading = f"{reading.path}: these rows were rejected, and all others were stored."
        raise InputError("\n  ".join([heading, *reading.reasons]))
    if counts.total() and not has_filled:
        reading.notes.append("No row has a value for filled, so every slot counts as free.")
    if counts["history"]:
        reading.notes.append(
            f"{counts['history']:,} offerings started over {HISTORY_HOURS} hours ago. They score "
            "nothing, and are archived each time that they are sent, so leave them out of a "
            "regular export."
        )
    return {**counts, "new_templates": len(new)}


async def _checked_rows(
    store: Store,
    reading: Reading,
    layout: Sequence[Column],
    parse: Callable[[pa.RecordBatch], Iterator[tuple[int, Row | InputError]]],
    problem: Callable[[Row, str | None], str | None],
    market: str | None,
    new: dict[str, str],
) -> AsyncIterator[dict[int, Row]]:
    """Check a whole file and register its templates, then yield its good rows, keyed by line.

    Args:
        store: The store whose templates the rows must name.
        reading: The file.
        layout: Its columns.
        parse: Turns a batch of the file into events or offerings.
        problem: Says why a row must be rejected, given the market of its template.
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

    with Spill() as spill:
        for batch in reading.batches(layout):
            good = []
            for line, row in parse(batch):
                reason = str(row) if isinstance(row, InputError) else problem(row, market_of(row))
                good.append(reason is None)
                if reason:
                    reading.refuse(line, reason)
            batch = batch.filter(good)
            for start, end in pairwise([*range(0, len(batch), _EVENTS_PER_STEP), len(batch)]):
                spill.add(batch[start:end])
        reading.check()

        await store.templates.register(new)
        for done, batch in enumerate(spill, 1):
            yield {line: row for line, row in parse(batch) if not isinstance(row, InputError)}
            reading.progress("Storing", done / len(spill))


async def _check_and_register(
    store: Store, reading: Reading, pairs: Pairs, market: str | None
) -> tuple[Catalog, int]:
    """Check the rows, and add each unknown template to the market of the worker in its first row.

    Returns:
        The updated catalog, and the number of new templates.
    """
    known = (await store.templates.catalog()).indexes
    # Known templates get first line 0. No row has that line number, so they never count as new.
    first_lines = np.array([0 if name in known else 2**62 for name in pairs.template_ids], np.int64)
    new: dict[str, str] = {}
    for group in pairs.groups("Checking"):
        np.minimum.at(first_lines, group.templates, group.lines)
        if len(firsts := np.flatnonzero(group.lines == first_lines[group.templates])):
            homes = await _homes(store, group, market)
            owners = group.bounds.searchsorted(firsts, side="right") - 1
            for template, owner in zip(group.templates[firsts], owners, strict=True):
                new[pairs.template_ids[template]] = homes[owner]
    reading.check()
    return await store.templates.register(new), len(new)


async def _homes(store: Store, group: Group, market: str | None) -> list[str]:
    """Return each worker's market: the one their rows name, else `market`, else the stored one."""
    named = [own or market for own in group.markets]
    unnamed = [name for name, home in zip(group.worker_ids, named, strict=True) if not home]
    stored = iter(await store.workers.markets_of(unnamed))
    return [home or next(stored) for home in named]


def _indexes(catalog: Catalog, pairs: Pairs) -> Integers:
    # A template that appears only in skipped rows is not in the catalog. Its index 0 is never used.
    return np.array([catalog.indexes.get(name, 0) for name in pairs.template_ids], np.uint32)
