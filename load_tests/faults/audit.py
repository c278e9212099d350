"""The audit: compare what the clients sent and received with Redis's tables and the archive."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import hiredis
import numpy as np

from load_tests.faults.shifts import Slots, State, implied_by
from load_tests.faults.stack import MARKET
from load_tests.faults.traffic import TEMPLATES, WORKERS, Traffic, capacity_of
from tec.algorithms import INITIAL_SCORE, select_tec, worker_offset
from tec.archive import Archive
from tec.client import Client
from tec.store.encodings.tables import Table
from tec.store.keys import Keys


def published_tables(folder: Path) -> list[tuple[int, Table]]:
    """Return every table that was published, with the round that it opened, in order of writing.

    The tables are read from Redis's append-only file under `folder`.
    """
    reader, tables = hiredis.Reader(), []
    for path in sorted(folder.glob("redis-*/appendonlydir/*.incr.aof")):
        reader.feed(path.read_bytes())
    while command := reader.gets():
        if command[:2] == [b"HSET", Keys("tec").state(MARKET).encode()]:
            fields = dict(zip(command[2::2], command[3::2], strict=True))
            if b"table" in fields:
                tables.append((int(fields[b"round"]), Table.unpack(fields[b"table"])))
    return tables


def violations(traffic: Traffic, tables: list[tuple[int, Table]]) -> Iterator[str]:
    """Yield a message for each way in which the published tables disagree with the traffic.

    This relies on a table's rows being in the order of template ids, as `TEMPLATES` is, and
    on the last round having closed after the start of every shift but the distant ones.
    """
    if [number for number, _ in tables] != list(range(1, len(tables) + 1)):
        yield "Some round closed twice, or was skipped."

    counted, implied = Slots(), traffic.slots(datetime.now(UTC))
    columns = [(kind, table[kind]) for _, table in tables for kind in ("posted", "unfilled")]
    for kind, column in [*columns, ("open_capacity", tables[-1][1]["open_capacity"])]:
        counted.update({(kind, t): n for t, n in zip(TEMPLATES, column.tolist(), strict=True)})
    if extra := counted - implied:
        yield f"{extra.total()} slots were counted twice: {_by_column(extra)}."
    if lost := implied - counted:
        yield f"{lost.total()} slots were lost: {_by_column(lost)}."

    totals = [table["scores"].sum() for _, table in tables]
    if not np.allclose(totals, INITIAL_SCORE * len(TEMPLATES)):
        yield "The sum of the scores changed."

    thresholds = {0: np.zeros(len(TEMPLATES))} | {n: table["thresholds"] for n, table in tables}
    wrong = 0
    for answer in traffic.answers:
        ranked = traffic.preferences[answer.worker_id]
        chosen = select_tec(
            thresholds[answer.round][[TEMPLATES.index(template) for template in ranked]],
            offset=worker_offset(MARKET, answer.round, answer.worker_id),
        )
        wrong += [ranked[p] for p in chosen.positions] != [s.template_id for s in answer.templates]
    if wrong:
        yield f"{wrong} lists do not match the table of the round that they name."


def archive_violations(traffic: Traffic, archive: Archive) -> Iterator[str]:
    """Yield a message for each kind of data that the archive lacks or repeats."""
    yield from demand_violations(traffic.events, traffic.states, traffic.parked, archive)
    shown = set(rows(archive, "impressions", "round", "worker_id", "template_id"))
    if len(shown) != sum(exposure for (exposure,) in rows(archive, "rounds", "exposure")):
        yield "The archive's impressions do not match the exposure that the rounds counted."


def demand_violations(
    events: Sequence[dict[str, Any]],
    states: Sequence[State],
    parked: Collection[State],
    archive: Archive,
) -> Iterator[str]:
    """Yield messages unless each event, state and round is archived once, and counted once.

    Args:
        events: The events that were acknowledged.
        states: The states of offerings that were acknowledged, in order.
        parked: The states that the service parked. A later state may overtake one of these, which
            is then outdated, and rightly left out of the archive.
        archive: The archive to audit.
    """
    yield from _event_violations(events, archive)
    yield from _state_violations(states, parked, archive)

    closes = rows(archive, "rounds", "round", "closed_at")
    last_round, closed_at = max(closes, default=(0, datetime.now(UTC)))
    counted, implied = Slots(), capacity_of(events) + implied_by(states, closed_at)
    columns = ("round", "template_id", "posted", "unfilled", "open_capacity")
    for number, name, posted, unfilled, open_capacity in rows(archive, "templates", *columns):
        counted.update({("posted", name): posted, ("unfilled", name): unfilled})
        if number == last_round:
            counted["open_capacity", name] += open_capacity
    if surplus := counted - implied:
        yield f"The archived rounds count {surplus.total()} slots too many: {_by_column(surplus)}."
    if missing := implied - counted:
        yield f"The archived rounds count {missing.total()} slots too few: {_by_column(missing)}."

    rounds = Counter(number for number, _ in closes)
    if wrong := [n for n in range(last_round + 1) if rounds[n] != 1]:
        yield f"{len(wrong)} rounds were not archived exactly once, such as round {wrong[0]}."


def archived_states(archive: Archive) -> list[State]:
    """Return every state of an offering that the archive holds."""
    return [State(*row) for row in rows(archive, "offerings", *State._fields)]


def _event_violations(events: Sequence[dict[str, Any]], archive: Archive) -> Iterator[str]:
    sent = {event["event_id"]: event["template_id"] for event in events}
    archived = rows(archive, "events", "event_id", "template_id")
    ids = Counter(event_id for event_id, _ in archived)
    if lost := [event_id for event_id in sent if event_id not in ids]:
        yield f"{len(lost)} acknowledged events were lost, from {lost[0]} to {lost[-1]}."
    if extra := list(ids - Counter(sent.keys())):
        yield f"{len(extra)} events were archived twice, from {extra[0]} to {extra[-1]}."
    if wrong := [name for name, template in archived if sent.get(name, template) != template]:
        yield f"{len(wrong)} events were archived with the wrong template, such as {wrong[0]}."


def _state_violations(
    states: Sequence[State], parked: Collection[State], archive: Archive
) -> Iterator[str]:
    archived = Counter(archived_states(archive))
    last = {state.offering_id: state for state in states}
    required = (s for s in states if s not in parked or s == last[s.offering_id])
    if lost := [state for state in required if state not in archived]:
        yield f"{len(lost)} acknowledged states of offerings were lost, such as {lost[0]}."
    if extra := list(archived - Counter(states)):
        yield f"{len(extra)} states were archived twice or never sent, such as {extra[0]}."


def _by_column(slots: Slots) -> str:
    totals: Counter[str] = Counter()
    for (column, _), number in slots.items():
        totals[column] += number
    return ", ".join(f"{number} {column}" for column, number in totals.items())


def favorite_violations(events: Sequence[dict[str, Any]], traffic: Traffic) -> Iterator[str]:
    """Yield a message for each worker whose favorites in the API are not what `events` leave."""
    latest = {(e["worker_id"], e["template_id"]): e["type"] for e in events if "worker_id" in e}
    for worker_id in WORKERS:
        kept = {t for (w, t), kind in latest.items() if (w, kind) == (worker_id, "favorited")}
        stored = traffic.ask(partial(Client.worker, worker_id=worker_id)).favorites
        if wrong := kept.symmetric_difference(stored):
            yield f"The favorites of {worker_id} are wrong about {', '.join(sorted(wrong))}."


def list_violations(traffic: Traffic) -> Iterator[str]:
    """Yield a message if any list gave a template a probability that was not loaded for it."""
    wrong = [
        f"{shown.template_id} at {shown.probability} for {answer.worker_id}"
        for answer in traffic.answers
        for shown in answer.templates
        if not math.isclose(
            shown.probability,
            traffic.probabilities[answer.worker_id].get(shown.template_id, -1),
            rel_tol=1e-3,  # The store keeps four significant digits.
        )
    ]
    if wrong:
        yield f"{len(wrong)} list positions had another template's probability: {wrong[0]}."


def rows(archive: Archive, table: str, *columns: str) -> list[tuple[Any, ...]]:
    """Return the given columns of every row in one of the archive's tables."""
    files = archive.read(table, [MARKET], columns=columns)
    return [tuple(row.values()) for file in files for row in file.select(columns).to_pylist()]
