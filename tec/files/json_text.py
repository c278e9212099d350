"""The rows of JSON Lines or of a JSON array."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

from tec.errors import InputError
from tec.files.columns import list_as_text
from tec.files.headers import header_key
from tec.files.source import Row, Source


def json_rows(source: Source, start: list[str], rest: IO[str]) -> Iterator[Row]:
    """Yield the header and then the rows. `start` holds the first lines of the file."""
    names = [column.name for column in source.columns]
    keys = set(map(header_key, names))
    yield 0, names
    for line, value in _json_values(source, start, rest):
        try:
            if not isinstance(value, dict):
                raise ValueError(value if isinstance(value, ValueError) else "not a JSON object")
            fields = {header_key(name): cell for name, cell in value.items()}
            if not source.others:
                source.others = [name for name in value if header_key(name) not in keys]
            cells = [fields.get(header_key(name)) for name in names]
            for column, cell in zip(source.columns, cells, strict=True):
                if isinstance(cell, dict) or (isinstance(cell, list) and not column.takes_lists):
                    raise ValueError(f"{column.name} is not a single value")
            texts = list(map(list_as_text, cells))
            if not "".join(texts).encode().strip():
                raise ValueError(f"none of the fields {', '.join(names)} has a value")
            yield line, texts
        except UnicodeEncodeError:
            source.refuse(line, "not valid Unicode")
        except ValueError as error:
            source.refuse(line, str(error))


def _json_values(source: Source, start: list[str], rest: IO[str]) -> Iterable[tuple[int, object]]:
    def decode(text: str) -> object:
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            return ValueError(f"not valid JSON: {error}")

    if not "".join(start).lstrip().startswith("["):
        lines = (line.strip().removeprefix("\ufeff") for line in chain(start, rest))
        return ((number, decode(line)) for number, line in enumerate(lines, 1) if line)
    source.unit = "item"
    if not isinstance(items := decode("".join(start) + rest.read()), list):
        raise InputError(f"{items}.")
    return enumerate(items, 1)
