"""Importing workers' profiles."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tec.files import LINE, Reading, layouts
from tec.files.temporary import TemporaryRows
from tec.importing.loss import Counts, checked_for_loss, report_erased
from tec.schemas.workers import PROFILE_FIELDS
from tec.store import Store

Row = dict[str, Any]


@checked_for_loss
async def import_workers(store: Store, reading: Reading, *, market: str | None = None) -> Counts:
    """Create or change the profile of each worker in the file.

    A column that the file lacks stays as it is stored. An empty cell removes the stored value, so
    a worker whose last qualification has lapsed holds none. `market` applies to rows that name no
    market. Without it, those workers keep their market, and new workers join `default`.

    Returns:
        The number of `workers`.
    """
    count, erased = 0, dict[str, float]()
    with TemporaryRows(by="worker_id") as rows:
        for batch in reading.batches(layouts.WORKERS):
            rows.add(batch)
        good = [[row[LINE] for row in _checked(part, reading)] for part in rows]
        reading.check()
        for done, (part, lines) in enumerate(zip(rows, good, strict=True), 1):
            own = part.filter(pc.is_in(part[LINE], pa.array(lines, pa.int64()))).to_pylist()
            names = [row["worker_id"] for row in own]
            homes = await store.workers.homes(names, [row["market"] or market for row in own])
            for home in set(homes):
                await store.markets.create(home)
            changes = zip(homes, (_fields(row, reading) for row in own), strict=True)
            await store.profiles.change(dict(zip(names, changes, strict=True)))
            count += len(own)
            erased |= await store.erasures.among(names)
            reading.progress("Storing", done / len(rows))
    return {"workers": count} | report_erased(reading, erased)


def _checked(part: pa.RecordBatch, reading: Reading) -> Iterator[Row]:
    """Yield each worker's first row, and refuse half a place and a later row that differs."""
    firsts: dict[str, Row] = {}
    for row in part.to_pylist():
        if (row["lat"] is None) != (row["lon"] is None):
            reading.refuse(row[LINE], "give both lat and lon, or neither")
        elif (first := firsts.setdefault(row["worker_id"], row)) is row:
            yield row
        elif first != row | {LINE: first[LINE]}:
            reading.refuse(
                row[LINE],
                f"worker {row['worker_id']!r} differs from {reading.place(first[LINE])}. Give "
                "each worker one row, and write several values in a cell as a|b",
            )


def _fields(row: Row, reading: Reading) -> Row:
    return {n: row[n] for n in PROFILE_FIELDS if row[n] is not None or n in reading.found}
