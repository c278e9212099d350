"""The rows of an .xlsx workbook, as text."""

import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from tec.errors import InputError
from tec.files.columns.cells import as_text
from tec.files.columns.headers import HEADER_WITHIN_ROWS, count_matches, find
from tec.files.formats.scan import Row, Scan

# A spreadsheet keeps 15 digits of a number, so a longer numeric id has already been rounded.
_LARGEST_EXACT = 10**15


def workbook_rows(path: Path, scan: Scan) -> Iterator[Row]:
    """Yield the header and then the rows of the sheet that has the wanted columns.

    A row is reported to `scan.refuse` instead if a wanted cell holds a spreadsheet error or a
    number of over 15 digits.

    Raises:
        InputError: The workbook is damaged, or the sheet to read is missing or ambiguous.
    """
    scan.unit = "row"
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield from _rows(scan, *_choose_sheet(scan, book.worksheets))
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on any error from its zip and XML parsers.
            raise InputError(f"this is not an .xlsx workbook, or it is damaged: {error}") from None


def _choose_sheet(scan: Scan, sheets: list[Any]) -> tuple[Any, int]:
    """Return the sheet that best matches the wanted columns, and the row number of its header."""
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if (wanted := scan.options.sheet) is not None:
        sheets = [sheet for sheet in sheets if sheet.title == wanted]
        if not sheets:
            raise InputError(f"there is no sheet {wanted!r}. The workbook has {titles}.")

    headers = []
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
        start = islice(sheet.iter_rows(values_only=True), HEADER_WITHIN_ROWS)
        matches = [
            count_matches(map(as_text, row), scan.columns, scan.options) for row in start
        ] or [(0, 0)]
        headers.append((max(matches), sheet, matches.index(max(matches)) + 1))
    required = sum(column.required for column in scan.columns)
    best = max(headers, key=lambda header: header[0])
    complete = [
        sheet.title
        for found, sheet, _ in headers
        if (found == best[0] if scan.whole else found[0] == required)
    ]
    if len(complete) > 1:
        names = ", ".join(map(repr, complete))
        raise InputError(f"the sheets {names} all have the columns. Choose one with --sheet.")
    return best[1:]


def _rows(scan: Scan, sheet: Any, header_row: int) -> Iterator[Row]:
    rows = enumerate(sheet.iter_rows(min_row=header_row), header_row)
    header = [as_text(cell.value) for cell in next(rows, (0, ()))[1]]
    yield header_row, header
    wanted = {position: name for name, position in find(header, scan.columns, scan.options).items()}
    for number, row in rows:
        cells = row[: len(header)]
        damage = [
            (wanted[p], why) for p, c in enumerate(cells) if p in wanted and (why := _flaw(c))
        ]
        if damage:
            scan.refuse(number, " ".join(damage[0]))
        else:
            yield number, list(map(_shown, cells))


def _flaw(cell: Any) -> str | None:
    if cell.data_type == "e":
        return f"holds the error {cell.value}"
    if isinstance(cell.value, int | float) and abs(cell.value) >= _LARGEST_EXACT:
        return "is a number of over 15 digits, so it has lost digits. Store it as text"
    return None


def _shown(cell: Any) -> str:
    """Return the cell's text, with the leading zeros that a format such as 000 gives it."""
    text = as_text(cell.value)
    padded = text.isdecimal() and cell.data_type == "n" and set(cell.number_format) == {"0"}
    return text.zfill(len(cell.number_format)) if padded else text
