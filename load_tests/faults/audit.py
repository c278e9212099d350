"""The audit: compare what the clients sent and received with Redis's tables and the archive."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import hiredis
import numpy as np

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

    This relies on a table's rows being in the order of template ids, as `TEMPLATES` is.
    """
    if [number for number, _ in tables] != list(range(1, len(tables) + 1)):
        yield "Some round closed twice, or was skipped."

    counted: Counter[tuple[str, str]] = Counter()
    for _, table in tables:
        for kind in ("posted", "unfilled"):
            capacities = table[kind].tolist()
            counted.update({(kind, t): n for t, n in zip(TEMPLATES, capacities, strict=True)})
    if extra := (counted - traffic.capacity).total():
        yield f"{extra} slots were counted twice."
    if lost := (traffic.capacity - counted).total():
        yield f"{lost} slots were lost."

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
    yield from event_violations(traffic.events, archive)
    shown = set(rows(archive, "impressions", "round", "worker_id", "template_id"))
    if len(shown) != sum(exposure for (exposure,) in rows(archive, "rounds", "exposure")):
        yield "The archive's impressions do not match the exposure that the rounds counted."


def event_violations(events: Sequence[dict[str, Any]], archive: Archive) -> Iterator[str]:
    """Yield messages unless each event and round is archived once, and each event counted once."""
    sent = {event["event_id"]: event["template_id"] for event in events}
    archived = rows(archive, "events", "event_id", "template_id")
    ids = Counter(event_id for event_id, _ in archived)
    if lost := [event_id for event_id in sent if event_id not in ids]:
        yield f"{len(lost)} acknowledged events were lost, from {lost[0]} to {lost[-1]}."
    if extra := list(ids - Counter(sent.keys())):
        yield f"{len(extra)} events were archived twice, from {extra[0]} to {extra[-1]}."
    if wrong := [name for name, template in archived if sent.get(name, template) != template]:
        yield f"{len(wrong)} events were archived with the wrong template, such as {wrong[0]}."

    counted: Counter[tuple[str, str]] = Counter()
    for name, posted, unfilled in rows(archive, "templates", "template_id", "posted", "unfilled"):
        counted.update({("posted", name): posted, ("unfilled", name): unfilled})
    if surplus := (counted - capacity_of(events)).total():
        yield f"The archived rounds count {surplus} slots too many."
    if missing := (capacity_of(events) - counted).total():
        yield f"The archived rounds count {missing} slots too few."

    rounds = Counter(number for (number,) in rows(archive, "rounds", "round"))
    if wrong := [n for n in range(max(rounds, default=0) + 1) if rounds[n] != 1]:
        yield f"{len(wrong)} rounds were not archived exactly once, such as round {wrong[0]}."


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
    return [tuple(row.values()) for file in files for row in file.to_pylist()]
