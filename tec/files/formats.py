"""Splitting each file format into batches of cells. The format is detected from the content."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from io import TextIOWrapper
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tec.algorithms.arrays import Integers
from tec.errors import InputError
from tec.files.columns import as_text, list_as_text
from tec.files.encodings import GUESSES, detect_encoding
from tec.files.headers import HEADER_WITHIN_ROWS, count_matches, header_key
from tec.files.source import Row, Source

_TEXT_ROWS = 100_000
_PARQUET_ROWS = 1_000_000
_END = "\0end of file"


Cells = Iterator[tuple[Integers, dict[str, pa.Array]]]
"""Batches of line numbers, with the cells of each wanted column that the file has."""


def read_cells(source: Source) -> Cells:
    """Detect the file's format, and return an iterator over its cells in batches.

    A row that cannot be split into cells is reported to `source.refuse`.

    Raises:
        InputError: The format is unsupported, the file is damaged, or a required column is missing.
            Most of these errors are raised during iteration.
    """
    with source.path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return _parquet(source)
    if magic == b"PK\x03\x04":
        from tec.files.workbooks import workbook_rows  # openpyxl is slow to import.

        return _table(source, workbook_rows(source))
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(
            "this is an .xls or a password-protected workbook. Save it as plain .xlsx."
        )
    return _text(source)


def _parquet(source: Source) -> Cells:
    source.unit = "row"
    try:
        with pq.ParquetFile(source.path, buffer_size=2**20, pre_buffer=False) as file:
            header = file.schema_arrow.names
            wanted = {name: header[position] for name, position in source.locate(header).items()}
            done = 0
            for batch in file.iter_batches(_PARQUET_ROWS, columns=list(set(wanted.values()))):
                lines = np.arange(done + 1, (done := done + len(batch)) + 1)
                source.share_read = done / max(file.metadata.num_rows, 1)
                yield lines, {name: _plain(batch[own]) for name, own in wanted.items()}
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged: {error}") from None


def _plain(cells: pa.Array) -> pa.Array:
    """Convert Parquet's variants of text and timestamp types to the plain Arrow types."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
    if isinstance(cells.type, pa.BaseExtensionType):
        return pa.array(map(as_text, cells.to_pylist()), pa.string())
    return cells


def _text(source: Source) -> Cells:
    encoding = detect_encoding(source.path, source.options.encoding)
    if encoding in GUESSES and not source.options.encoding:
        source.notes.append(f"Read as {GUESSES[encoding]}. If that is wrong, give --encoding.")
    size = max(source.path.stat().st_size, 1)
    with source.path.open("rb") as raw, TextIOWrapper(raw, encoding) as file:
        start = [line.removeprefix("\ufeff") for line in islice(file, HEADER_WITHIN_ROWS)]
        is_json = re.match(r'\s*(\{\s*["}]|\[\s*[\]{])', "".join(start))
        split = _json_rows if is_json else _delimited_rows
        for batch in _table(source, split(source, start, file)):
            source.share_read = raw.tell() / size
            yield batch


def _delimited_rows(source: Source, start: list[str], rest: IO[str]) -> Iterator[Row]:
    def split(lines: Iterable[str], delimiter: str) -> Any:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def likeness(place: tuple[int, str]) -> tuple[tuple[int, int], int]:
        cells = next(split([start[place[0]][:65536]], place[1]))
        matches = count_matches(cells, source.columns)
        return matches, len(cells) if any(matches) or place[0] == 0 else 0

    places = [(above, delimiter) for above in range(len(start)) for delimiter in ",;\t|"]
    above, delimiter = max(places, key=likeness, default=(0, ","))
    source.semicolons = delimiter == ";"
    reader, line = split(chain(start[above:], rest, [_END]), delimiter), above + 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                break
            yield line, cells
            line = above + reader.line_num + 1
    except csv.Error:
        pass  # A cell is over 128 KiB, which usually also means an unclosed quote.
    raise InputError(f"line {line} has a quote that is never closed, or a huge cell.")


def _json_rows(source: Source, start: list[str], rest: IO[str]) -> Iterator[Row]:
    names = [column.name for column in source.columns]
    keys = set(map(header_key, names))
    yield 0, names
    for line, value in _json_values(source, start, rest):
        try:
            if not isinstance(value, dict):
                raise ValueError(value if isinstance(value, ValueError) else "not a JSON object")
            fields = {header_key(name): cell for name, cell in value.items()}
            if not source.others:
                source.others = [name for name in value if header_key(name) not in keys]
            cells = [fields.get(header_key(name)) for name in names]
            for column, cell in zip(source.columns, cells, strict=True):
                if isinstance(cell, dict) or (isinstance(cell, list) and not column.takes_lists):
                    raise ValueError(f"{column.name} is not a single value")
            texts = list(map(list_as_text, cells))
            if not "".join(texts).encode().strip():
                raise ValueError(f"none of the fields {', '.join(names)} has a value")
            yield line, texts
        except UnicodeEncodeError:
            source.refuse(line, "not valid Unicode")
        except ValueError as error:
            source.refuse(line, str(error))


def _json_values(source: Source, start: list[str], rest: IO[str]) -> Iterable[tuple[int, object]]:
    def decode(text: str) -> object:
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            return ValueError(f"not valid JSON: {error}")

    if not "".join(start).lstrip().startswith("["):
        lines = (line.strip().removeprefix("\ufeff") for line in chain(start, rest))
        return ((number, decode(line)) for number, line in enumerate(lines, 1) if line)
    source.unit = "item"
    if not isinstance(items := decode("".join(start) + rest.read()), list):
        raise InputError(f"{items}.")
    return enumerate(items, 1)


def _table(source: Source, rows: Iterator[Row]) -> Cells:
    """Group rows of text into batches of columns. The first row is the header."""
    _, header = next(rows, (0, []))
    positions = source.locate(header)
    width = max(position for position, name in enumerate(header, 1) if name.strip())
    while batch := list(islice(rows, _TEXT_ROWS)):
        lines, kept = [], []
        for line, cells in batch:
            # Skip repeated headers, empty rows, DOS's end-of-file mark and Markdown code fences.
            if cells == header or "".join(cells).strip() in ("", "\x1a", "```"):
                continue
            if len(cells) > width and "".join(cells[max(width, len(header)) :]).strip():
                source.refuse(line, f"{len(cells)} cells, but the header has {len(header)}")
                continue
            lines.append(line)
            kept.append(cells if len(cells) >= width else cells + [""] * width)
        if lines:
            columns = {name: [row[place] for row in kept] for name, place in positions.items()}
            yield np.array(lines), {n: pa.array(c, pa.string()) for n, c in columns.items()}
