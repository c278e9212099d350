"""The rows of text whose cells are separated by commas, tabs or the like."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any

from tec.errors import InputError
from tec.files.headers import count_matches
from tec.files.source import Row, Source

_END = "\0end of file"


def delimited_rows(source: Source, start: list[str], rest: IO[str]) -> Iterator[Row]:
    """Yield the header and then the rows. `start` holds the first lines of the file."""

    def split(lines: Iterable[str], delimiter: str) -> Any:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def likeness(place: tuple[int, str]) -> tuple[tuple[int, int], int]:
        cells = next(split([start[place[0]][:65536]], place[1]))
        matches = count_matches(cells, source.columns)
        return matches, len(cells) if any(matches) or place[0] == 0 else 0

    places = [(above, delimiter) for above in range(len(start)) for delimiter in ",;\t|"]
    above, delimiter = max(places, key=likeness, default=(0, ","))
    source.semicolons = delimiter == ";"
    reader, line = split(chain(start[above:], rest, [_END]), delimiter), above + 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                break
            yield line, cells
            line = above + reader.line_num + 1
    except csv.Error:
        pass  # A cell is over 128 KiB, which usually also means an unclosed quote.
    raise InputError(f"line {line} has a quote that is never closed, or a huge cell.")
