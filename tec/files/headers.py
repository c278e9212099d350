"""Finding the header among a file's first rows, and the wanted columns in it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from tec.errors import InputError
from tec.files.columns import Column

HEADER_WITHIN_ROWS = 100


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Return what `Worker ID`, `workerId` and ` worker_id` have in common."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def count_matches(header: Iterable[str], columns: Sequence[Column]) -> tuple[int, int]:
    """Count the required columns that a row names, and all the columns. More is likelier."""
    keys = set(map(header_key, header))
    named = [column for column in columns if header_key(column.name) in keys]
    return sum(column.required for column in named), len(named)


def locate(header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Return the position of each column that is there, or raise if a required one is not."""
    positions, missing = {}, []
    for column in columns:
        key = header_key(column.name)
        found = [place for place, name in enumerate(header) if header_key(name) == key]
        exact = [place for place in found if header[place].strip() == column.name]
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
