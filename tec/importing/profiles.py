"""Importing workers' profiles."""

import pyarrow as pa
import pyarrow.compute as pc

from tec.files import LINE, Reading, layouts
from tec.files.temporary import TemporaryRows
from tec.importing.loss import Counts, checked_for_loss, report_erased
from tec.importing.repeats import Row, first_rows
from tec.schemas.workers import PROFILE_FIELDS
from tec.store import Store

_ONE_ROW = ". Give each worker one row, and write several values in a cell as a|b"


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
        firsts = (first_rows(reading, part.to_pylist(), "worker", _ONE_ROW) for part in rows)
        good = [[row[LINE] for row in own] for own in firsts]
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


def _fields(row: Row, reading: Reading) -> Row:
    return {n: row[n] for n in PROFILE_FIELDS if row[n] is not None or n in reading.found}
