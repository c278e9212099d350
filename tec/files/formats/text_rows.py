"""Gathering the rows of text files and workbooks into batches of columns."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from io import TextIOWrapper
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from tec.files.columns import Column
from tec.files.columns.cells import cell_array, is_list_text, parse_list
from tec.files.columns.headers import LIST, find, header_key
from tec.files.formats.delimited import delimited_rows
from tec.files.formats.encodings import GUESSES, detect_encoding
from tec.files.formats.json_text import json_values
from tec.files.formats.records import Records
from tec.files.formats.refusals import AS_CSV
from tec.files.formats.scan import RECORD, Cells, Row, Scan

_BATCH_ROWS = 100_000
_BATCH_CHARACTERS = 2**25
_ROWS_TO_SHOW_LISTS = 10
_SURROGATE = re.compile(r"[\ud800-\udfff]")
# What psql and other database shells print around rows: a line of dashes, a count, and a timing.
_DECORATION = re.compile(
    r"(?:[+|: ]*+[-─-╿]){3,}+[+|: ]*"
    r"|\(\d+ ?(?:rows?(?: affected)?|"
    r"行(?:记录)?|개 행|Zeilen?|lignes?|filas?|righe|riga|rad(?:er)?|строк[аи]?)\)"
    r"|Time: [\d.,]+ ms.*"
)


def text_cells(path: Path, scan: Scan) -> Cells:
    """Yield the wanted columns of JSON or of delimited text, in batches."""
    encoding = detect_encoding(path, scan.options.encoding)
    if encoding in GUESSES and not scan.options.encoding:
        scan.notes.append(f"Read as {GUESSES[encoding]}. If that is wrong, give --encoding.")
    size = max(path.stat().st_size, 1)
    with path.open("rb") as raw, TextIOWrapper(raw, encoding) as file:
        if (values := json_values(scan, file)) is not None:
            batches = _record_cells(scan, values)
        else:
            batches = table_cells(scan, delimited_rows(scan, file))
        for batch in batches:
            scan.share_read = raw.tell() / size
            yield batch


def table_cells(scan: Scan, rows: Iterator[Row]) -> Cells:
    """Yield the wanted columns of rows of text, in batches. The first row is the header."""
    _, header = next(rows, (0, []))
    if not any(map(str.strip, header)):
        scan.locate(header)  # This refuses an empty file.
    rows = _data_rows(scan, header, rows)
    if scan.listed:
        first = list(islice(rows, _ROWS_TO_SHOW_LISTS))
        rows = chain(first, rows)
        if not first:
            header = _with_possible_lists(scan, header)
        if lists := _list_columns(scan, header, [cells for _, cells in first]):
            wanted = set(find(header, scan.columns, scan.options).values())
            records = ((line, _record(header, cells, lists, wanted)) for line, cells in rows)
            yield from _record_cells(scan, records)
            return
    yield from _batches(scan, rows, scan.locate(header))


def _data_rows(scan: Scan, header: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    width = len(header)
    for line, cells in rows:
        # Skip repeated headers, empty rows, DOS's end-of-file mark and Markdown code fences.
        if cells == header or (text := "".join(cells).strip()) in ("", "\x1a", "```"):
            continue
        if _DECORATION.fullmatch(text) and max(map(len, cells)) > 1:  # Not a row such as -,-,-
            scan.refuse(line, f"{text[:20]!r} belongs to a table printed for the screen. {AS_CSV}")
        elif len(cells) > width and "".join(cells[width:]).strip():
            scan.refuse(line, f"{len(cells)} cells, but the header has {width}")
        else:
            yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))


def _list_columns(scan: Scan, header: list[str], first: list[list[str]]) -> set[int]:
    """Return the positions of the columns that hold lists as text, if the pairs may be in them."""
    lists = set()
    for position in range(len(header)):
        cells = [row[position] for row in first if row[position].strip() not in ("", *Column.nulls)]
        if cells and all(map(is_list_text, cells)):
            lists.add(position)
    found = find(header, scan.columns, scan.options)
    plain = all(n in found and found[n] not in lists for n in scan.listed)
    return set() if plain else lists


def _with_possible_lists(scan: Scan, header: list[str]) -> list[str]:
    """Return a header that has no rows to show its lists, as it would be if it had lists."""
    found = find(header, scan.columns, scan.options)
    missing = [name for name in scan.listed if name not in found]
    fields = [f"candidates.{name}" for name in missing] + list(scan.options.columns.values())
    names = []
    for position, name in enumerate(header):
        if not missing or position in found.values():
            names.append(name)
            continue
        inner = [
            f"{name}{LIST}.{field}"
            for outer, dot, field in (path.partition(".") for path in fields)
            if dot and header_key(outer) == header_key(name)
        ]
        names += dict.fromkeys(inner or [name + LIST])
    return names if set(missing) <= set(find(names, scan.columns, scan.options)) else header


def _record(header: list[str], cells: list[str], lists: set[int], wanted: set[int]) -> object:
    record: dict[str, object] = dict(zip(header, cells, strict=False))
    for position in lists:
        try:
            record[header[position]] = parse_list(cells[position])
        except ValueError as error:
            if position in wanted:
                return ValueError(f"{header[position]} {error}")
    return record


def _record_cells(scan: Scan, records: Iterable[tuple[int, object]]) -> Cells:
    if scan.whole:
        return _batches(scan, _whole_records(scan, records), {RECORD: 0})
    positions = {column.name: position for position, column in enumerate(scan.columns)}
    return _batches(scan, Records(scan).rows(records), positions)


def _whole_records(scan: Scan, records: Iterable[tuple[int, object]]) -> Iterator[Row]:
    for line, record in records:
        if not isinstance(record, dict):
            scan.refuse(
                line, str(record if isinstance(record, ValueError) else "not a JSON object")
            )
        elif _SURROGATE.search(text := json.dumps(record, ensure_ascii=False)):
            scan.refuse(line, "not valid Unicode")
        elif not record:
            scan.refuse(line, "the object has no fields")
        else:
            yield line, [text]


def _batches(scan: Scan, rows: Iterator[Row], positions: dict[str, int]) -> Cells:
    array = partial(pa.array, type=pa.string()) if scan.whole else cell_array
    while True:
        lines, kept, size = [], [], 0
        for line, cells in islice(rows, _BATCH_ROWS):
            lines.append(line)
            kept.append(cells)
            if (size := size + len("".join(cells)) + 8 * len(cells)) > _BATCH_CHARACTERS:
                break
        if not lines:
            return
        yield np.array(lines), {n: array([r[p] for r in kept]) for n, p in positions.items()}
