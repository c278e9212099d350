"""The cells of Arrow batches, from a Parquet file or from any other source of typed rows.

A row with a worker's lists becomes one row for each pair. Lists of structs and maps are first seen
as parallel lists, one for each field, under names such as `items[].id` and `scores[].key`. The
wanted columns are then found as in any other header.
"""

from collections.abc import Callable, Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Integers
from tec.files.columns.cells import EMPTY_LIST, as_text, length_problem
from tec.files.columns.headers import LIST
from tec.files.formats.scan import Cells, Scan

_PAIRS = 1_000_000


def arrow_cells(
    scan: Scan,
    schema: pa.Schema,
    read: Callable[[list[str]], Iterable[pa.RecordBatch]],
    *,
    total_rows: int = 0,
    in_utc: Collection[str] = (),
) -> Cells:
    """Yield the wanted columns of the batches that `read` returns, given those columns' names.

    `total_rows` is for progress, if it is known. `in_utc` names columns whose times are in UTC.
    """
    scan.unit, scan.is_typed = "row", True
    header, done = _flat_schema(schema, scan), 0
    wanted = {n: header[p][1:] for n, p in scan.locate([name for name, _, _ in header]).items()}
    if scan.whole:
        scan.empty = {
            name: pa.array([], schema.field(own).type) for name, (own, _) in wanted.items()
        }
    for batch in read(list(dict.fromkeys(own for own, _ in wanted.values()))):
        lines = np.arange(done + 1, (done := done + len(batch)) + 1)
        scan.share_read = done / total_rows if total_rows else 0
        cells = {name: _field_lists(batch[own], field) for name, (own, field) in wanted.items()}
        utc = {name for name, (own, _) in wanted.items() if own in in_utc}
        for rows, pairs in _pair_cells(scan, lines, cells):
            yield rows, {name: _plain(own, utc=name in utc) for name, own in pairs.items()}


def _flat_schema(schema: pa.Schema, scan: Scan) -> list[tuple[str, str, int | None]]:
    """Return a schema's header. With each name come its column and its field's position."""
    header: list[tuple[str, str, int | None]] = []
    for name, kind in zip(schema.names, schema.types, strict=True):
        if not scan.listed or not _is_list(kind):
            header.append((name, name, None))
        elif pa.types.is_map(kind):
            header += [(f"{name}{LIST}.key", name, 0), (f"{name}{LIST}.value", name, 1)]
        elif pa.types.is_struct(kind.value_type):
            header += [(f"{name}{LIST}.{f.name}", name, n) for n, f in enumerate(kind.value_type)]
        else:
            header.append((name + LIST, name, None))
    return header


def _field_lists(cells: pa.Array, field: int | None) -> pa.Array:
    """Return the lists of one field of lists of structs or of maps, or `cells` if none is given."""
    if field is None:
        return cells
    if pa.types.is_map(cells.type):
        cells = cells.cast(pa.list_(pa.struct([cells.type.key_field, cells.type.item_field])))
    lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
    bounds = np.cumulative_sum(lengths, include_initial=True, dtype=np.int64)
    values = pc.struct_field(cells.flatten(), [field])
    return pa.LargeListArray.from_arrays(bounds, values, mask=cells.is_null())


def _pair_cells(scan: Scan, lines: Integers, cells: dict[str, pa.Array]) -> Cells:
    """Yield a batch of typed cells with a row for each item of its lists, if it has lists."""
    names = [name for name in scan.listed if name in cells]
    if not names or not all(_is_list(cells[name].type) for name in names):
        yield lines, cells
        return
    lengths = np.array([pc.list_value_length(cells[name]).fill_null(-1) for name in names])
    good = (lengths == lengths[0]).all(axis=0) & (lengths[0] >= 0)
    for row in np.flatnonzero(~good):
        own = {n: None if k < 0 else int(k) for n, k in zip(names, lengths[:, row], strict=True)}
        scan.refuse(int(lines[row]), str(length_problem(own)))

    if len(empty := np.flatnonzero(good & (lengths[0] == 0))):
        stand_ins = {name: pa.repeat(EMPTY_LIST[name], len(empty)) for name in names}
        yield lines[empty], {name: own.take(empty) for name, own in cells.items()} | stand_ins
    filled = np.flatnonzero(good & (lengths[0] > 0))
    runs = np.cumsum(lengths[0][filled]) // _PAIRS
    for rows in filter(len, np.split(filled, np.flatnonzero(np.diff(runs)) + 1)):
        owners = np.repeat(rows, lengths[0][rows])
        items = {name: cells[name].take(rows).flatten() for name in names}
        yield lines[owners], {n: c.take(owners) for n, c in cells.items() if n not in items} | items


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.MapType)


def _plain(cells: pa.Array, *, utc: bool = False) -> pa.Array:
    """Convert the variants of text and timestamp types to the plain Arrow types."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type in (pa.string(), pa.large_string(), pa.string_view()):
        cells.validate(full=True)  # Arrow does not check UTF-8 when it reads Parquet.
        return cells.cast(pa.string())
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("us", "UTC" if utc else cells.type.tz), safe=False)
    if isinstance(cells.type, pa.BaseExtensionType):
        return pa.array(map(as_text, cells.to_pylist()), pa.string())
    return cells
