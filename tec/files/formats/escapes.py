"""Rewriting a line that has Spark's or PostgreSQL's backslash escapes as standard CSV."""

import re
from functools import cache

_STANDARD_CELL = r'"(?:[^"]++|"")*+'
_SPARK_CELL = r'"(?:[^"\\]++|\\.)*+'
_CONTROLS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "N": r"\N"}


def from_spark(line: str, delimiter: str, *, in_quotes: bool) -> str:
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


def from_postgres(line: str, delimiter: str) -> str:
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
