"""The rows of text whose cells are separated by commas, tabs or the like."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import IO, Any

from tec.errors import InputError
from tec.files.columns import Dialect, Number
from tec.files.columns.headers import HEADER_WITHIN_ROWS, count_matches, find
from tec.files.formats.refusals import MAX_ROW_CHARACTERS, TOO_LONG, text_lines
from tec.files.formats.scan import Row, Scan

_END = "\0end of file"
_DELIMITERS = ",;\t|\x01"
_LIKELIEST_FIRST = "\x01\t;,|"
"""For text with no header. A cell seldom holds a tab, but a list in a cell has commas."""
_STANDARD_CELL = r'"(?:[^"]++|"")*+'
_SPARK_CELL = r'"(?:[^"\\]++|\\.)*+'
_CONTROLS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "N": r"\N"}
_POSTGRES_ESCAPE = re.compile(r"\\[\\nrt]")
_SPARK_NOTE = 'Read \\" in a quoted cell as ", as Spark writes it. If wrong, give --quotes csv.'
_POSTGRES_NOTE = "Backslashes were kept. If PostgreSQL's COPY wrote them, give --quotes postgres."
_AS_TEXT = "If quotes in this file are ordinary characters, give --quotes text."


def delimited_rows(scan: Scan, file: IO[str]) -> Iterator[Row]:
    """Yield the header and then the rows."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_ROW_CHARACTERS))
    rest, start, size = text_lines(file), [], 0
    for text in rest:
        start.append(text.removeprefix("\ufeff"))
        if len(start) == HEADER_WITHIN_ROWS or (size := size + len(text)) > MAX_ROW_CHARACTERS:
            break
    above, delimiter, header = _layout(scan, start)
    scan.semicolons = delimiter == ";"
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
                text = _unescaped(scan, text, delimiter, in_quotes=bool(held))
            held.append(text)
            yield text

    for cells in _split(scan, lines(), delimiter):
        if held[-1] is _END:
            if len(held) == 1:
                return
            raise InputError(f"line {line} has a quote that is never closed. {_AS_TEXT}")
        if len(held) > 1 and _swallows_rows(scan, header or cells, held, cells, delimiter):
            raise InputError(
                f"line {line} opens a quote that runs on to line {line + len(held) - 1}, over what "
                f"looks like other rows. {_AS_TEXT} If that is one cell, give --quotes csv."
            )
        header = header or cells
        yield line, cells
        line += len(held)
        held.clear()


def _unescaped(scan: Scan, line: str, delimiter: str, *, in_quotes: bool) -> str:
    """Decode Spark's escapes, which the line itself proves. Give a notice of PostgreSQL's."""
    quotes, note, plain = scan.options.quotes, None, line
    if not quotes and '\\"' in line:
        plain = _from_spark(line, delimiter, in_quotes=in_quotes)
    if plain != line:
        note = _SPARK_NOTE
    elif quotes in (None, "text") and delimiter == "\t" and _POSTGRES_ESCAPE.search(line):
        note = _POSTGRES_NOTE
    if note and note not in scan.notes:
        scan.notes.append(note)
    return plain


def _split(scan: Scan, lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    if scan.options.quotes == "postgres":
        lines = (_from_postgres(line, delimiter) for line in lines)
    quoting: Any = csv.QUOTE_NONE if scan.options.quotes == "text" else csv.QUOTE_MINIMAL
    return csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, quoting=quoting, strict=strict
    )


def _layout(scan: Scan, start: list[str]) -> tuple[int, str, list[str]]:
    """Return how many lines to skip, the delimiter, and the header if the user must supply it."""
    columns, options = scan.columns, scan.options
    rows = {
        (above, delimiter): next(_split(scan, [text[:65536]], delimiter))
        for above, text in enumerate(start)
        for delimiter in _DELIMITERS
    }
    matches = {place: count_matches(cells, columns, options) for place, cells in rows.items()}

    def likeness(place: tuple[int, str]) -> tuple[tuple[int, int], int]:
        return matches[place], len(rows[place]) if any(matches[place]) or place[0] == 0 else 0

    def plain(mark: str) -> Iterable[str]:
        return start if options.quotes else (_from_spark(t, mark, in_quotes=False) for t in start)

    above, delimiter = best = max(rows, key=likeness, default=(0, ","))
    required = sum(column.required for column in columns)
    if (given := list(options.header)) and (above or matches.get(best, [0])[0] < required):
        widths = [
            (mark, len(row)) for mark in _DELIMITERS for row in _split(scan, plain(mark), mark)
        ]
        delimiter = max(_LIKELIEST_FIRST, key=lambda mark: widths.count((mark, len(given))))
        if start and (delimiter, len(given)) not in widths:
            raise InputError(f"--header names {len(given)} columns, but no first row has as many.")
        return 0, delimiter, given
    header = rows.get(best, [])
    for number in range(above):
        if len(header) > 1 and _is_row(scan, header, start[number], delimiter):
            scan.notes.append(
                f"Line {number + 1} looks like a row, but was skipped with all else above the "
                f"header on line {above + 1}. To read those lines, give --header."
            )
            break
    return above, delimiter, []


def _swallows_rows(
    scan: Scan, header: list[str], lines: list[str], cells: list[str], delimiter: str
) -> bool:
    """Return whether a row of several lines seems to be several rows, joined by a stray quote."""
    if scan.options.quotes or not any("\n" in cell and delimiter in cell for cell in cells):
        return False
    # In prose a space follows a comma. Between cells it does so on every line or on none.
    spaced = f"{delimiter} " in lines[0].partition('"')[0]
    later = (
        text for text in lines[1:] if spaced or not text.partition(delimiter)[2].startswith(" ")
    )
    if not any(_is_row(scan, header, text, delimiter) for text in later):
        return False
    with suppress(csv.Error):
        list(_split(scan, lines, delimiter, strict=True))
        return cells is header or _is_row(scan, header, lines[0], delimiter)
    return True  # The quote was closed in the middle of a cell.


def _is_row(scan: Scan, header: list[str], text: str, delimiter: str) -> bool:
    """Return whether a line by itself has the required cells, with numbers where they belong."""
    cells = [cell.strip().strip('"') for cell in text.split(delimiter, len(header))]
    positions = find(header, scan.columns, scan.options)
    required = [c for c in scan.columns if c.required and c.name in positions]
    dialect = Dialect(scan.options, delimiter == ";")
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


def _from_spark(line: str, delimiter: str, *, in_quotes: bool) -> str:
    r"""Turn \" into "" if Spark's rules explain the line's quotes better than the standard's do.

    `in_quotes` says that the line goes on with a quoted cell from the line before.
    """
    whole = '"' * in_quotes + line
    for closed in (True, False):
        if _line_pattern(_STANDARD_CELL, delimiter, closed).fullmatch(whole):
            break
        if _line_pattern(_SPARK_CELL, delimiter, closed).fullmatch(whole):
            return re.sub(f'{_SPARK_CELL}"?', _standard_cell, whole, flags=re.DOTALL)[in_quotes:]
    return line


def _from_postgres(line: str, delimiter: str) -> str:
    r"""Decode what COPY writes in its text format. \N stays, as the columns read it as null."""
    if "\\" not in line and '"' not in line:
        return line
    if (line := line.removesuffix("\n")) == r"\.":  # This ends the data in a dump.
        return ""

    def decoded(found: re.Match[str]) -> str:
        if found[0] == delimiter:
            return f'"{delimiter}"'
        return _CONTROLS.get(found[1], found[1] or '"').replace('"', '""')

    return '"' + re.sub(rf'\\(.)|["{delimiter}]', decoded, line) + '"'


@cache
def _line_pattern(quoted: str, delimiter: str, closed: bool) -> re.Pattern[str]:
    cell = rf'(?> *{quoted}"|[^"{delimiter}]*)'
    last = rf"{cell}\n?" if closed else f" *{quoted}"
    return re.compile(f"(?:{cell}[{delimiter}])*+{last}", re.DOTALL)


def _standard_cell(cell: re.Match[str]) -> str:
    return re.sub(r'\\(["\\])', lambda escape: escape[1].replace('"', '""'), cell[0])
