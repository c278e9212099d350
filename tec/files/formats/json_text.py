"""The values in JSON Lines, a JSON array or the array inside an object, read one at a time."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import IO, Any

from tec.errors import InputError
from tec.files.columns.advice import query_flag, sql_name
from tec.files.columns.headers import find, header_key
from tec.files.formats.refusals import MAX_ROW_CHARACTERS, TOO_LONG, text_lines
from tec.files.formats.scan import Scan

_BLOCK = 2**18
_MOST_DEPTH = 4
_SPACE = re.compile(r"[\s\ufeff]*")


def json_values(scan: Scan, file: IO[str]) -> Iterator[tuple[int, object]] | None:
    """Return each value with its line or item number, or None if the file is not JSON.

    A line that is not valid JSON gives a `ValueError` as its value.
    """
    start = file.read(_BLOCK).lstrip("\ufeff")
    file.seek(0)
    if re.match(r"\s*\[\s*[\]{]", start):
        scan.unit = "item"
        return _items(_Buffer(file))
    if not re.match(r'\s*\{\s*["}]', start):
        return None
    buffer = _Buffer(file)
    with suppress(InputError):  # Other lines may be sound, though the first is not.
        first = buffer.value(1)
        spans_lines = not start.lstrip().partition("\n")[0].rstrip().endswith("}")
        if not buffer.peek() or (spans_lines and "\n" in start.strip()):
            return _documents(scan, first, buffer)
    file.seek(0)
    return _lines(file)


def _documents(scan: Scan, value: Any, buffer: "_Buffer") -> Iterator[tuple[int, object]]:
    """Yield the rows of objects that are not one to a line, such as the responses of an API."""
    numbers, required = count(1), [column for column in scan.columns if column.required]
    named = {header_key(column.name) for column in scan.columns}
    for number in count(2):
        arrays = dict(_arrays(value, ()))
        is_queried = scan.whole and any(header_key(path[0]) in named for path in arrays)
        if not arrays or is_queried or find(list(value), required, scan.options):
            yield next(numbers), value
        elif len(arrays) > 1:
            path = ".".join(map(sql_name, max(arrays, key=lambda path: len(arrays[path]))))
            raise InputError(
                f"the rows may be inside {' or '.join(repr('.'.join(p)) for p in arrays)}. Choose "
                "one, as in " + query_flag(f"SELECT unnest({path}, max_depth := 2) FROM input")
            )
        else:
            [(names, rows)], scan.unit = arrays.items(), "item"
            scan.notes.append(f"Read the rows inside {'.'.join(names)!r}.")
            yield from ((next(numbers), row) for row in rows)
        if not buffer.peek():
            return
        value = buffer.value(number)


def _arrays(value: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """Yield each array of objects that an object holds, with the names that lead to it."""
    if isinstance(value, dict) and len(path) < _MOST_DEPTH:
        for name, inner in value.items():
            yield from _arrays(inner, (*path, name))
    elif path and isinstance(value, list) and value and isinstance(value[0], dict):
        yield path, value


def _lines(file: IO[str]) -> Iterator[tuple[int, object]]:
    for number, line in enumerate(text_lines(file), 1):
        if line := line.strip().lstrip("\ufeff"):
            try:
                yield number, json.loads(line)
            except (ValueError, RecursionError) as error:
                yield number, ValueError(f"not valid JSON: {error}")


class _Buffer:
    """The part of a file that has been read but not yet decoded."""

    def __init__(self, file: IO[str]) -> None:
        self._file, self._text, self._at = file, "", 0
        self._decode = json.JSONDecoder().raw_decode

    def peek(self) -> str:
        """Skip white space, and return the next character, or "" at the end of the file."""
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def take(self) -> str:
        character = self.peek()
        self._at += 1
        return character

    def value(self, number: int) -> object:
        self.peek()
        while True:
            try:
                value, end = self._decode(self._text, self._at)
            except (ValueError, RecursionError) as error:
                reason = getattr(error, "msg", str(error))
                # An item that the buffer cuts off fails near the end, or inside a string.
                cut = "Unterminated" in reason or len(self._text) - getattr(error, "pos", 0) < 20
                if cut and len(self._text) - self._at > MAX_ROW_CHARACTERS:
                    raise InputError(f"item {number} {TOO_LONG}.") from None
                if not (cut and self._extend()):
                    raise InputError(f"item {number} is not valid JSON: {reason}.") from None
            else:
                if len(self._text) - end > 20 or not self._extend():  # A number might go on.
                    self._at = end
                    return value

    def _extend(self) -> bool:
        if more := self._file.read(max(_BLOCK, len(self._text) - self._at)):
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)


def _items(buffer: _Buffer) -> Iterator[tuple[int, object]]:
    buffer.take()
    if buffer.peek() == "]":
        buffer.take()
    else:
        for number in count(1):
            yield number, buffer.value(number)
            if (mark := buffer.take()) == "]":
                break
            if mark != ",":
                raise InputError(f"not valid JSON: no comma or ] follows item {number}.")
    if buffer.peek():
        raise InputError("not valid JSON: more text follows the end of the array.")
