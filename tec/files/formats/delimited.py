"""The rows of text whose cells are separated by commas, tabs or the like."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO, Any

from tec.errors import InputError
from tec.files.columns import Dialect, Number
from tec.files.columns.headers import HEADER_WITHIN_ROWS, count_matches, find
from tec.files.formats.escapes import from_postgres, from_spark
from tec.files.formats.source import Row, Source

MAX_ROW_CHARACTERS = 16_000_000
TOO_LONG = f"is longer than the limit of {MAX_ROW_CHARACTERS:,} characters"

_END = "\0end of file"
_DELIMITERS = ",;\t|\x01"
_LIKELIEST_FIRST = "\x01\t;,|"
"""For text with no header. A cell seldom holds a tab, but a list in a cell has commas."""
_POSTGRES_ESCAPE = re.compile(r"\\[\\nrt]")
_SPARK_NOTE = 'Read \\" in a quoted cell as ", as Spark writes it. If wrong, give --quotes csv.'
_POSTGRES_NOTE = "Backslashes were kept. If PostgreSQL's COPY wrote them, give --quotes postgres."
_AS_TEXT = "If quotes in this file are ordinary characters, give --quotes text."


def text_lines(file: IO[str]) -> Iterator[str]:
    """Yield a file's lines, and raise `InputError` at one that is too long to hold in memory."""
    for number, line in enumerate(iter(partial(file.readline, MAX_ROW_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_ROW_CHARACTERS:
            raise InputError(f"line {number} {TOO_LONG}.")
        yield line


def delimited_rows(source: Source, file: IO[str]) -> Iterator[Row]:
    """Yield the header and then the rows."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_ROW_CHARACTERS))
    rest, start, size = text_lines(file), [], 0
    for text in rest:
        start.append(text.removeprefix("\ufeff"))
        if len(start) == HEADER_WITHIN_ROWS or (size := size + len(text)) > MAX_ROW_CHARACTERS:
            break
    above, delimiter, header = _layout(source, start)
    source.semicolons = delimiter == ";"
    if header:
        yield 0, header

    held: list[str] = []  # The lines of the row that is being split.
    line = above + 1

    def lines() -> Iterator[str]:
        size = 0
        for text in chain(start[above:], rest, [_END]):
            size = size + len(text) if held else len(text)
            if size > MAX_ROW_CHARACTERS:
                raise InputError(f"line {line} has a quote whose row {TOO_LONG}. {_AS_TEXT}")
            if "\\" in text:
                text = _unescaped(source, text, delimiter, in_quotes=bool(held))
            held.append(text)
            yield text

    for cells in _split(source, lines(), delimiter):
        if held[-1] is _END:
            if len(held) == 1:
                return
            raise InputError(f"line {line} has a quote that is never closed. {_AS_TEXT}")
        if len(held) > 1 and _swallows_rows(source, header or cells, held, cells, delimiter):
            raise InputError(
                f"line {line} opens a quote that runs on to line {line + len(held) - 1}, over what "
                f"looks like other rows. {_AS_TEXT} If that is one cell, give --quotes csv."
            )
        header = header or cells
        yield line, cells
        line += len(held)
        held.clear()


def _unescaped(source: Source, line: str, delimiter: str, *, in_quotes: bool) -> str:
    """Decode Spark's escapes, which the line itself proves. Give a notice of PostgreSQL's."""
    quotes, note, plain = source.options.quotes, None, line
    if not quotes and '\\"' in line:
        plain = from_spark(line, delimiter, in_quotes=in_quotes)
    if plain != line:
        note = _SPARK_NOTE
    elif quotes in (None, "text") and delimiter == "\t" and _POSTGRES_ESCAPE.search(line):
        note = _POSTGRES_NOTE
    if note and note not in source.notes:
        source.notes.append(note)
    return plain


def _split(source: Source, lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    if source.options.quotes == "postgres":
        lines = (from_postgres(line, delimiter) for line in lines)
    quoting: Any = csv.QUOTE_NONE if source.options.quotes == "text" else csv.QUOTE_MINIMAL
    return csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, quoting=quoting, strict=strict
    )


def _layout(source: Source, start: list[str]) -> tuple[int, str, list[str]]:
    """Return how many lines to skip, the delimiter, and the header if the user must supply it."""
    columns, options = source.columns, source.options
    rows = {
        (above, delimiter): next(_split(source, [text[:65536]], delimiter))
        for above, text in enumerate(start)
        for delimiter in _DELIMITERS
    }
    matches = {place: count_matches(cells, columns, options) for place, cells in rows.items()}

    def likeness(place: tuple[int, str]) -> tuple[tuple[int, int], int]:
        return matches[place], len(rows[place]) if any(matches[place]) or place[0] == 0 else 0

    def plain(mark: str) -> Iterable[str]:
        return start if options.quotes else (from_spark(t, mark, in_quotes=False) for t in start)

    above, delimiter = best = max(rows, key=likeness, default=(0, ","))
    required = sum(column.required for column in columns)
    if (given := list(options.header)) and (above or matches.get(best, [0])[0] < required):
        widths = [
            (mark, len(row)) for mark in _DELIMITERS for row in _split(source, plain(mark), mark)
        ]
        delimiter = max(_LIKELIEST_FIRST, key=lambda mark: widths.count((mark, len(given))))
        if start and (delimiter, len(given)) not in widths:
            raise InputError(f"--header names {len(given)} columns, but no first row has as many.")
        return 0, delimiter, given
    header = rows.get(best, [])
    for number in range(above):
        if len(header) > 1 and _is_row(source, header, start[number], delimiter):
            source.notes.append(
                f"Line {number + 1} looks like a row, but was skipped with all else above the "
                f"header on line {above + 1}. To read those lines, give --header."
            )
            break
    return above, delimiter, []


def _swallows_rows(
    source: Source, header: list[str], lines: list[str], cells: list[str], delimiter: str
) -> bool:
    """Return whether a row of several lines seems to be several rows, joined by a stray quote."""
    if source.options.quotes or not any("\n" in cell and delimiter in cell for cell in cells):
        return False
    # In prose a space follows a comma. Between cells it does so on every line or on none.
    spaced = f"{delimiter} " in lines[0].partition('"')[0]
    later = (
        text for text in lines[1:] if spaced or not text.partition(delimiter)[2].startswith(" ")
    )
    if not any(_is_row(source, header, text, delimiter) for text in later):
        return False
    with suppress(csv.Error):
        list(_split(source, lines, delimiter, strict=True))
        return cells is header or _is_row(source, header, lines[0], delimiter)
    return True  # The quote was closed in the middle of a cell.


def _is_row(source: Source, header: list[str], text: str, delimiter: str) -> bool:
    """Return whether a line by itself has the required cells, with numbers where they belong."""
    cells = [cell.strip().strip('"') for cell in text.split(delimiter, len(header))]
    positions = find(header, source.columns, source.options)
    required = [c for c in source.columns if c.required and c.name in positions]
    dialect = Dialect(source.options, delimiter == ";")
    for column in required:
        if positions[column.name] >= len(cells):
            return False
        if not (cell := cells[positions[column.name]]) and not column.blanks:
            return False
        if cell and isinstance(column, Number) and not (column.blanks and cell in column.nulls):
            try:
                Number(column.name).parse(cell, dialect)
            except ValueError:
                return False
    return len(cells) > 1
