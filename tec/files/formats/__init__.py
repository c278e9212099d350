"""Splitting each file format into batches of cells. The format is detected from the content."""

from tec.files.formats.parquet import parquet_cells
from tec.files.formats.signatures import refuse_other_formats
from tec.files.formats.source import Cells, Source
from tec.files.formats.tables import table_cells, text_cells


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
        from tec.files.formats.workbooks import workbook_rows

        return table_cells(source, workbook_rows(source))
    refuse_other_formats(source.path)
    return text_cells(source)
