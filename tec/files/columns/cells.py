"""How typed cells and lists travel from a reader of rows to the columns that convert them.

Readers of JSON and workbooks yield rows of text, as the reader of CSV does. `as_text` marks each
float, and `cell_array` makes it a number again, so that no decimal mark is ever looked for in it.
"""

import ast
import csv
import json
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa

NO_TEMPLATE = "\ufdd0empty list"
"""The `template_id` of the one row that stands for an empty list. Unicode reserves its first
character for a program's own use."""

EMPTY_LIST = {"template_id": NO_TEMPLATE, "probability": 0}

_LIST_TEXT = re.compile(
    r"""\[\s*(["'{].*|[-+\d.,eE\s]*)\]|\{(?![\da-fA-F]{8}-[\da-fA-F-]{27}\}).*\}""", re.DOTALL
)


class _Float(str):
    """The exact text of a cell that the file stores as a floating-point number."""

    __slots__ = ()


def as_text(value: object) -> str:
    """Return a typed cell from JSON, a workbook or Parquet as the text that CSV would hold.

    Pass the result to `cell_array` unchanged: any string operation drops the mark of a float.

    Raises:
        ValueError: The cell is a list or a mapping, or holds bytes that are not UTF-8.
    """
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return _Float(int(value) if value.is_integer() else value)
    if isinstance(value, Decimal):
        return str(int(value)) if value == value.to_integral_value() else f"{value:f}"
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise ValueError("is neither UTF-8 text nor a UUID of 16 bytes") from None
    if isinstance(value, list | dict):
        raise ValueError("is not a single value")
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def list_as_text(value: object) -> str:
    """Do what `as_text` does, but return a list as a JSON array."""
    return json.dumps(value, default=str) if isinstance(value, list) else as_text(value)


def cell_array(cells: Sequence[str]) -> pa.Array:
    """Return a column's cells as an array of text, of floats, or of a dense union of the two."""
    kinds = set(map(type, cells))
    if _Float not in kinds:
        return pa.array(cells, pa.string())
    floats = pa.array([float(cell) for cell in cells if type(cell) is _Float], pa.float64())
    if len(kinds) == 1:
        return floats
    texts = pa.array([cell for cell in cells if type(cell) is not _Float], pa.string())
    is_float = np.array([type(cell) is _Float for cell in cells])
    offsets = np.where(is_float, is_float.cumsum(), (~is_float).cumsum()) - 1
    return pa.UnionArray.from_dense(
        pa.array(is_float.astype(np.int8)), pa.array(offsets, pa.int32()), [texts, floats]
    )


def uuids_as_text(cells: pa.Array) -> pa.Array:
    """Return a binary column of UUIDs in their usual text, and any other column unchanged.

    Some writers store text as binary too. The column decides and not each cell, because the bytes
    of a few UUIDs in a million happen to be printable UTF-8.
    """
    fixed = cells.type == pa.binary(16)
    if not fixed and cells.type not in (pa.binary(), pa.large_binary(), pa.binary_view()):
        return cells
    encoded = cells.cast(pa.large_binary()).dictionary_encode()
    values = encoded.dictionary.to_pylist()
    texts = (value.decode("ascii" if fixed else "utf-8", "surrogateescape") for value in values)
    if any(len(value) not in (0, 16) for value in values) or all(map(str.isprintable, texts)):
        return cells
    names = [str(UUID(bytes=value)) if value else "" for value in values]
    return pa.array(names, pa.string()).take(encoded.indices)


def is_list_text(text: str) -> bool:
    """Return whether a cell of text looks like a list or a map. A UUID in braces does not."""
    return bool(_LIST_TEXT.fullmatch(text.strip()))


def parse_list(text: str) -> object:
    """Return the list or map that JSON, Python or PostgreSQL wrote, or raise `ValueError`."""
    text = text.strip()
    try:
        if (
            text.startswith("{")
            and text.endswith("}")
            and not re.match(r"""\{\s*(".*?"|'.*?'|\d+)\s*:|\{'.*'\}$""", text)
        ):
            [items] = csv.reader([text[1:-1]], escapechar="\\", skipinitialspace=True)
            return [None if item == "NULL" else item for item in items]
        try:
            return json.loads(text)
        except ValueError:
            # NumPy writes no commas, and Python would join its texts into one.
            if len(text) < 2**20 and not re.search(r"""['"]\s+['"]""", text):
                return json.loads(json.dumps(ast.literal_eval(text), default=_set_items))
            raise
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, csv.Error):
        is_bare = re.fullmatch(r"""\[[^"']*[^\W\deE][^"']*\]""", text[:1000])
        lacks = (
            'quotes around its items, as in ["a","b"]' if is_bare else "commas between its items"
        )
        raise ValueError(f"{text[:40]!r} is not a list with {lacks}") from None


def _set_items(value: object) -> list[object]:
    if not isinstance(value, set):
        raise TypeError
    return sorted(value)


def length_problem(lengths: dict[str, int | None]) -> str | None:
    """Say why a row's lists cannot be paired, given their lengths, or None for what is no list."""
    for name, length in lengths.items():
        if length is None:
            return f"{name} is not a list. A worker with no templates needs an empty list"
    if len(set(lengths.values())) > 1:
        return "the lists differ in length: " + ", ".join(f"{n} {k}" for n, k in lengths.items())
    return None
