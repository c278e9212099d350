"""Which files are refused: those of other formats, by name, and those over a limit of size."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np
import pyarrow as pa

from tec.errors import InputError

MAX_ROW_CHARACTERS = 16_000_000
TOO_LONG = f"is longer than the limit of {MAX_ROW_CHARACTERS:,} characters"
FREE_BYTES = 256 * 10**6
"""How much may be decompressed beyond what a format's ratio allows."""
DEFLATE_RATIO = 200
"""For gzip and zip, which reach 1,000 at most."""
STRONG_RATIO = 1000

_WORKBOOK_FREE_BYTES = 16 * 10**6
_WORKBOOK_RATIO = 100
_WORKBOOK_TEXT_BYTES = 200 * 10**6

AS_CSV = "Export the rows as CSV, as with `psql -X --csv`."
_EXPORT = "Export it as CSV, JSON Lines or Parquet."
_UNPACK = "Unpack it first, or use gzip, zstd, bzip2, xz or zip."
_SAVE = "Save it as plain .xlsx."

_STARTS = (
    (rb"\xd0\xcf\x11\xe0", "an .xls or a password-protected workbook", _SAVE),
    (rb"Obj\x01", "an Avro file", _EXPORT),
    (rb"ORC.{0,64}?[\x00-\x08]", "an ORC file", _EXPORT),
    (rb"ARROW1\0|FEA1\0|\xff{4}..\0\0", "an Arrow or Feather file", _EXPORT),
    (rb"PARE.{0,64}?[\x00-\x08]", "an encrypted Parquet file", "Decrypt it first."),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{8}DUCK.\0", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"PGDMP[\0-\x08]|--\s+-- PostgreSQL database", "a pg_dump file", _EXPORT),
    # psql's expanded form, and the corner of a drawn box. Cells may be cut short in either.
    (rb"\+?-\[ RECORD 1 \]|\xe2\x94\x8c", "a table printed for the screen", AS_CSV),
    (rb"PGCOPY\n\xff", "a binary PostgreSQL COPY file", _EXPORT),
    (rb"-- (MySQL|MariaDB) dump", "a mysqldump file", _EXPORT),
    (rb"REDIS\d{4}\xfa", "a Redis snapshot", _EXPORT),
    (rb"SEQ[\x04-\x06]", "a Hadoop SequenceFile", _EXPORT),
    (rb"\x80[\x02\x03][\](}c]|\x80[\x04\x05]\x95", "a Python pickle", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"(RD[AX][23]\n)?X\n\0\0\0[\x02\x03]", "an R data file", _EXPORT),
    (rb"<stata_dta>", "a Stata file", _EXPORT),
    (rb"\$FL[23]@\(#\)", "an SPSS file", _EXPORT),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS file", _EXPORT),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a", "an image", _EXPORT),
    (rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html[\s>])", "an HTML page", _EXPORT),
    (rb"(\xef\xbb\xbf)?\s*<\?xml\s", "an XML file", _EXPORT),
    (rb"version https://git-lfs", "a Git LFS pointer", "Run `git lfs pull` to get the file."),
    (rb".{257}ustar(\0| {2}\0)", "a tar archive", "Unpack it, and give the folder."),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18", "an lz4 file", _UNPACK),
    (rb"\xff\x06\0\0sNaPpY|\x82SNAPPY\0", "a Snappy file", _UNPACK),
    (rb"\x89LZO\0", "an lzop file", _UNPACK),
    (rb"LZIP\x01", "an lzip file", _UNPACK),
    (rb"\x5d\0\0..(\xff{8}|.{5}\0{3})", "an lzma file", _UNPACK),
    (rb"\x1f\x9d", "a Unix compress (.Z) file", _UNPACK),
    (rb"x[\x01\x9c\xda].{0,256}?[\x00-\x08]", "a zlib (.deflate) file", _UNPACK),
)
_MEMBERS = (
    ("META-INF/manifest.xml", "an OpenDocument (.ods) file", _SAVE),
    ("xl/workbook.bin", "a binary (.xlsb) workbook", _SAVE),
    ("Index/Document.iwa", "an Apple Numbers file", _SAVE),
    ("word/document.xml", "a Word document", _EXPORT),
    ("ppt/presentation.xml", "a PowerPoint file", _EXPORT),
)


def refuse_other_formats(path: Path) -> None:
    """Raise `InputError` if the file starts as a known format that cannot be read."""
    with path.open("rb") as file:
        start = file.read(512)
    for pattern, name, advice in _STARTS:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"this is {name}. {advice}")
    if _is_bare_snappy(path):
        raise InputError(f"this is a Snappy file. {_UNPACK}")


def _is_bare_snappy(path: Path) -> bool:
    """Return whether this is a raw Snappy block, or starts as Hadoop's series of such blocks.

    Neither has a signature, so the block is decompressed. It starts with its decompressed size,
    seven bits to a byte. Hadoop puts eight bytes before it, of which the last four are its length.
    """
    try:
        data = np.memmap(path, mode="r").data
    except (OSError, ValueError):  # The file is empty, or its file system cannot map it.
        return False
    for block in (data, data[8 : 8 + int.from_bytes(data[4:8])]):
        if digits := re.match(rb"[\x80-\xff]{0,4}[\0-\x7f]", block):
            size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(digits[0]))
            with suppress(OSError, pa.ArrowException):
                if 0 < size <= min(32 * len(block), FREE_BYTES):
                    return bool(pa.decompress(block, size, "snappy"))
    return False


def is_workbook(archive: ZipFile) -> bool:
    """Return whether a zip file is an .xlsx. Raise `InputError` if it is another document."""
    names = set(archive.namelist())
    for member, name, advice in _MEMBERS:
        if member in names:
            raise InputError(f"this is {name}. {advice}")
    return "[Content_Types].xml" in names


def text_lines(file: IO[str]) -> Iterator[str]:
    """Yield a file's lines, and raise `InputError` at one that is too long to hold in memory."""
    for number, line in enumerate(iter(partial(file.readline, MAX_ROW_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_ROW_CHARACTERS:
            raise InputError(f"line {number} {TOO_LONG}.")
        yield line


def check_workbook_size(book: ZipFile) -> None:
    """Raise `InputError` if an .xlsx expands too far, or its texts would not fit in memory."""
    members = book.infolist()
    excess = sum(max(m.file_size - _WORKBOOK_RATIO * m.compress_size, 0) for m in members)
    if excess > _WORKBOOK_FREE_BYTES:
        raise InputError(
            f"this workbook expands to over {_WORKBOOK_RATIO} times its size, which is the limit. "
            "If it is a real export, save it as CSV."
        )
    held = (m for m in members if re.search(r"(?i)(sharedStrings|styles)\.xml$", m.filename))
    if sum(member.file_size for member in held) > _WORKBOOK_TEXT_BYTES:
        raise InputError(
            f"this workbook's texts and styles expand to over {_WORKBOOK_TEXT_BYTES // 10**6} MB, "
            "which is the limit. Save it as CSV."
        )
