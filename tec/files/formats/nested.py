"""Turning one row for each worker, with lists in its cells, into one row for each pair.

Lists of structs and maps are first seen as parallel lists, one for each field, under names such as
`items[].id` and `scores[].key`. The wanted columns are then found as in any other header.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Integers
from tec.files.columns import Column
from tec.files.columns.headers import LIST, Listed
from tec.files.formats.source import Cells, Source

NO_TEMPLATE = "\ufdd0empty list"
"""The `template_id` of the one row that stands for an empty list. Unicode reserves its first
character for a program's own use."""

EMPTY_LIST = {"template_id": NO_TEMPLATE, "probability": 0}

_PAIRS = 1_000_000


def listed(columns: Sequence[Column]) -> list[str]:
    """Return the names of the columns that a file may give as lists."""
    return [column.name for column in columns if isinstance(column, Listed)]


def length_problem(lengths: dict[str, int | None]) -> str | None:
    """Say why a row's lists cannot be paired, given their lengths, or None for what is no list."""
    for name, length in lengths.items():
        if length is None:
            return f"{name} is not a list. A worker with no templates needs an empty list"
    if len(set(lengths.values())) > 1:
        return "the lists differ in length: " + ", ".join(f"{n} {k}" for n, k in lengths.items())
    return None


def flat_record(record: dict[str, Any]) -> dict[str, Any]:
    """Return a JSON object with its arrays of objects, and its objects, as parallel lists."""
    flat = {}
    for name, cell in record.items():
        if not isinstance(cell, list | dict):
            flat[name] = cell
        elif cell and isinstance(cell, dict):
            flat[f"{name}{LIST}.key"], flat[f"{name}{LIST}.value"] = list(cell), list(cell.values())
        elif fields := {f: None for item in cell if isinstance(item, dict) for f in item}:
            for field in list(fields)[:100]:
                values = [item.get(field) if isinstance(item, dict) else None for item in cell]
                flat[f"{name}{LIST}.{field}"] = values
        else:
            flat[name + LIST] = list(cell)
    return flat


def flat_schema(schema: pa.Schema, columns: Sequence[Column]) -> list[tuple[str, str, int | None]]:
    """Return a Parquet file's header. With each name come its column and its field's position."""
    header: list[tuple[str, str, int | None]] = []
    for name, kind in zip(schema.names, schema.types, strict=True):
        if not listed(columns) or not _is_list(kind):
            header.append((name, name, None))
        elif pa.types.is_map(kind):
            header += [(f"{name}{LIST}.key", name, 0), (f"{name}{LIST}.value", name, 1)]
        elif pa.types.is_struct(kind.value_type):
            header += [(f"{name}{LIST}.{f.name}", name, n) for n, f in enumerate(kind.value_type)]
        else:
            header.append((name + LIST, name, None))
    return header


def field_lists(cells: pa.Array, field: int | None) -> pa.Array:
    """Return the lists of one field of lists of structs or of maps, or `cells` if none is given."""
    if field is None:
        return cells
    if pa.types.is_map(cells.type):
        cells = cells.cast(pa.list_(pa.struct([cells.type.key_field, cells.type.item_field])))
    lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
    bounds = np.cumulative_sum(lengths, include_initial=True, dtype=np.int64)
    values = pc.struct_field(cells.flatten(), [field])
    return pa.LargeListArray.from_arrays(bounds, values, mask=cells.is_null())


def pair_cells(source: Source, lines: Integers, cells: dict[str, pa.Array]) -> Cells:
    """Yield a batch of typed cells with a row for each item of its lists, if it has lists."""
    names = [name for name in listed(source.columns) if name in cells]
    if not names or not all(_is_list(cells[name].type) for name in names):
        yield lines, cells
        return
    lengths = np.array([pc.list_value_length(cells[name]).fill_null(-1) for name in names])
    good = (lengths == lengths[0]).all(axis=0) & (lengths[0] >= 0)
    for row in np.flatnonzero(~good):
        own = {n: None if k < 0 else int(k) for n, k in zip(names, lengths[:, row], strict=True)}
        source.refuse(int(lines[row]), str(length_problem(own)))

    if len(empty := np.flatnonzero(good & (lengths[0] == 0))):
        stand_ins = {name: pa.repeat(EMPTY_LIST[name], len(empty)) for name in names}
        yield lines[empty], {name: own.take(empty) for name, own in cells.items()} | stand_ins
    for rows in _in_runs(np.flatnonzero(good & (lengths[0] > 0)), lengths[0]):
        owners = np.repeat(rows, lengths[0][rows])
        yield (
            lines[owners],
            {
                name: own.take(rows).flatten() if name in names else own.take(owners)
                for name, own in cells.items()
            },
        )


def _in_runs(rows: Integers, lengths: Integers) -> Iterator[Integers]:
    runs = np.cumsum(lengths[rows]) // _PAIRS
    return (run for run in np.split(rows, np.flatnonzero(np.diff(runs)) + 1) if len(run))


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.MapType)
