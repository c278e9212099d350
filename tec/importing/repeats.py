"""Finding the rows of a file that repeat an id."""

from collections.abc import Iterable, Iterator
from typing import Any, get_args

import pyarrow as pa
import pyarrow.compute as pc

from tec.files import LINE, Reading
from tec.files.columns.advice import query_flag, sql_name
from tec.schemas import CapacityEvent

Row = dict[str, Any]

CAPACITY_TYPES = get_args(CapacityEvent.model_fields["type"].annotation)
_STATE = ("template_id", "starts_at", "capacity", "filled", "cancelled")


def first_rows(reading: Reading, rows: Iterable[Row], noun: str, advice: str = "") -> Iterator[Row]:
    """Yield the first row of each "template" or "worker".

    A row with half a place is refused, and so is a later row that differs, with the `advice`.
    """
    firsts: dict[str, Row] = {}
    for row in rows:
        name = row[f"{noun}_id"]
        if (row["lat"] is None) != (row["lon"] is None):
            reading.refuse(row[LINE], "give both lat and lon, or neither")
        elif (first := firsts.setdefault(name, row)) is row:
            yield row
        elif first != row | {LINE: first[LINE]}:
            place = reading.place(first[LINE])
            reading.refuse(row[LINE], f"{noun} {name!r} differs from {place}{advice}")


def refuse_repeated_events(reading: Reading, parts: Iterable[pa.RecordBatch]) -> set[int]:
    """Refuse each row that gives an earlier row's id to another event, and return their lines.

    `parts` are the rows, with all those of one id in one part, as `TemporaryRows` gives them.
    """
    refused = set()
    for first, row in _repeats(parts, "event_id"):
        value = "capacity" if row["type"] in CAPACITY_TYPES else "worker_id"
        if difference := _difference(reading, first, row, ("type", "template_id", value)):
            refused.add(row[LINE])
            reason = f"event {row['event_id']!r} {difference}. Give each event its own id"
            reading.refuse(row[LINE], reason)
    return refused


def refuse_repeated_offerings(reading: Reading, parts: Iterable[pa.RecordBatch]) -> set[int]:
    """Do the same for two states of an offering that nothing orders, and warn of equal ones."""
    refused, copies = set[int](), 0
    for first, row in _repeats(parts, "offering_id", "updated_at"):
        if not (difference := _difference(reading, first, row, _STATE)):
            copies += 1
            continue
        advice = "Give each shift its own id, or order its states by an updated_at column"
        if row["updated_at"]:
            advice = "Both have the same updated_at"
        elif first["template_id"] == row["template_id"] and row["capacity"] == 1:
            advice = _adding_up(reading)
        refused.add(row[LINE])
        reading.refuse(row[LINE], f"offering {row['offering_id']!r} {difference}. {advice}")
    if copies:
        reading.notes.append(
            f"Rows that repeat an earlier row's offering_id and state, and add no slots: "
            f"{copies:,}. {_adding_up(reading)}"
        )
    return refused


def _repeats(parts: Iterable[pa.RecordBatch], name: str, *more: str) -> Iterator[tuple[Row, Row]]:
    """Yield each row that repeats the values of these columns, after the first that has them."""
    for part in parts:
        counts, firsts = pc.value_counts(part[name]), dict[object, Row]()
        repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
        for row in part.filter(pc.is_in(part[name], repeated)).to_pylist():
            if (first := firsts.setdefault(tuple(row[n] for n in (name, *more)), row)) is not row:
                yield first, row


def _difference(reading: Reading, first: Row, row: Row, names: Iterable[str]) -> str | None:
    def shown(value: object) -> str:
        if value is None or isinstance(value, float):
            return "empty" if value is None else f"{value:.0f}"
        return repr(value) if isinstance(value, str) else str(value)

    for name in names:
        if (first[name] or None) != (row[name] or None):
            return (
                f"has {name} {shown(row[name])} here, but {shown(first[name])} on "
                f"{reading.place(first[LINE])}"
            )
    return None


def _adding_up(reading: Reading) -> str:
    if reading.is_from_query:
        return "If each row is a slot, add them up in the query"
    totals = {"capacity": "sum({0}::DOUBLE) AS {0}", "posted_at": "min({0}) AS {0}"}
    totals["filled"] = totals["capacity"]
    columns = ", ".join(
        totals.get(n, "{0}").format(sql_name(own)) for n, own in reading.names.items()
    )
    flag = query_flag(f"SELECT {columns} FROM input GROUP BY ALL")
    return f"If each row is a slot, add them up with {flag}"
