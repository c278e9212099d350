"""Lists and maps that JSON, Python or PostgreSQL wrote as text in one cell."""

import ast
import csv
import json
import re

_LIST_TEXT = re.compile(
    r"""\[\s*(["'{].*|[-+\d.,eE\s]*)\]|\{(?![\da-fA-F]{8}-[\da-fA-F-]{27}\}).*\}""", re.DOTALL
)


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
        raise ValueError(f"{text[:40]!r} is not a list with commas between its items") from None


def _set_items(value: object) -> list[object]:
    if not isinstance(value, set):
        raise TypeError
    return sorted(value)
