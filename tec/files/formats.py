"""Splitting each file format into batches of cells. The format is detected from the content."""

import re
from collections.abc import Iterator
from io import TextIOWrapper
from itertools import islice

import numpy as np

from tec.errors import InputError
from tec.files.cells import cell_array
from tec.files.delimited import delimited_rows
from tec.files.encodings import GUESSES, detect_encoding
from tec.files.headers import HEADER_WITHIN_ROWS
from tec.files.json_text import json_rows
from tec.files.parquet import parquet_cells
from tec.files.source import Cells, Row, Source

_TEXT_ROWS = 100_000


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
        return parquet_cells(source)
    if magic == b"PK\x03\x04":
        from tec.files.workbooks import workbook_rows  # openpyxl is slow to import.

        return _table(source, workbook_rows(source))
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(
            "this is an .xls or a password-protected workbook. Save it as plain .xlsx."
        )
    return _text(source)


def _text(source: Source) -> Cells:
    encoding = detect_encoding(source.path, source.options.encoding)
    if encoding in GUESSES and not source.options.encoding:
        source.notes.append(f"Read as {GUESSES[encoding]}. If that is wrong, give --encoding.")
    size = max(source.path.stat().st_size, 1)
    with source.path.open("rb") as raw, TextIOWrapper(raw, encoding) as file:
        start = [line.removeprefix("\ufeff") for line in islice(file, HEADER_WITHIN_ROWS)]
        is_json = re.match(r'\s*(\{\s*["}]|\[\s*[\]{])', "".join(start))
        split = json_rows if is_json else delimited_rows
        for batch in _table(source, split(source, start, file)):
            source.share_read = raw.tell() / size
            yield batch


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
            yield np.array(lines), {n: cell_array(c) for n, c in columns.items()}
