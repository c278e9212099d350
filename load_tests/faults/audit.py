"""The audit: compare what the clients sent and received with Redis's tables and the archive."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hiredis
import numpy as np

from load_tests.faults.stack import MARKET
from load_tests.faults.traffic import TEMPLATES, Traffic
from tec.algorithms import INITIAL_SCORE, select_tec, worker_offset
from tec.archive import Archive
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


def archive_violations(traffic: Traffic, folder: Path) -> Iterator[str]:
    """Yield a message for each kind of data that the archive in `folder` lacks or repeats."""

    def column(table: str, name: str) -> list[Any]:
        files = Archive(folder).read(table, [MARKET], columns=[name])
        return [value for rows in files for value in rows[name].to_pylist()]

    if sorted(column("events", "event_id")) != sorted(e["event_id"] for e in traffic.events):
        yield "The archive does not hold each event once."
    if sorted(rounds := column("rounds", "round")) != list(range(len(rounds))):
        yield "The archive does not hold each round once."
    shown = zip(
        *(column("impressions", n) for n in ("round", "worker_id", "template_id")), strict=True
    )
    if len(set(shown)) != sum(column("rounds", "exposure")):
        yield "The archive's impressions do not match the exposure that the rounds counted."
