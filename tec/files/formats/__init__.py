"""Splitting each file format into batches of cells. The format is detected from the content."""

from pathlib import Path

from tec.files.formats.parquet import parquet_cells
from tec.files.formats.refusals import refuse_other_formats
from tec.files.formats.scan import Cells, Scan
from tec.files.formats.text_rows import table_cells, text_cells


def read_cells(path: Path, scan: Scan) -> Cells:
    """Detect the file's format, and return an iterator over its cells in batches.

    A row that cannot be split into cells is reported to `scan.refuse`.

    Raises:
        InputError: The format is unsupported, the file is damaged, or a required column is missing.
            Most of these errors are raised during iteration.
    """
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return parquet_cells(path, scan)
    if magic == b"PK\x03\x04":
        from tec.files.formats.workbooks import workbook_rows

        return table_cells(scan, workbook_rows(path, scan))
    refuse_other_formats(path)
    return text_cells(path, scan)
