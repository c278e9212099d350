"""Finding the header among a file's first rows, and the wanted columns in the header."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from tec.errors import InputError
from tec.files.columns import Column

HEADER_WITHIN_ROWS = 100

_OTHER_SPELLINGS = {"canceled": "cancelled"}


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Normalize a column name, so that `Worker ID`, `workerId` and ` worker_id` are equal."""
    key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name
    return _OTHER_SPELLINGS.get(key, key)


def count_matches(header: Iterable[str], columns: Sequence[Column]) -> tuple[int, int]:
    """Return how many required columns, and how many columns in all, a row names.

    The row with the highest counts is the most likely header.
    """
    keys = set(map(header_key, header))
    named = [column for column in columns if header_key(column.name) in keys]
    return sum(column.required for column in named), len(named)


def locate(header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Return the position in `header` of each column that the header names.

    An exact name is preferred to one that differs in case, spacing or punctuation.

    Raises:
        InputError: A required column is missing, or a column is named more than once.
    """
    positions, missing = {}, []
    for column in columns:
        key = header_key(column.name)
        found = [position for position, name in enumerate(header) if header_key(name) == key]
        exact = [position for position in found if header[position].strip() == column.name]
        if len(found := exact or found) > 1:
            raise InputError(f"{len(found)} columns are named {column.name}. Remove or rename one.")
        if found:
            positions[column.name] = found[0]
        elif column.required:
            missing.append(column.name)
    if missing:
        if names := ", ".join(repr(name[:40]) for name in header[:20] if name.strip()):
            raise InputError(f"there is no column {' or '.join(missing)}. The header has {names}.")
        raise InputError(f"the file is empty. It needs a header with {', '.join(missing)}.")
    return positions
