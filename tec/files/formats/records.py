"""Making a table of records, which each name their own fields: JSON objects, or rows with lists."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import repeat
from typing import Any

from tec.files.columns.cells import EMPTY_LIST, length_problem, list_as_text
from tec.files.columns.headers import LIST, find, header_key, list_of
from tec.files.formats.scan import Row, Scan

_MOST_NAMES = 10_000
_RECORDS_TO_SHOW_COLUMNS = 10_000


class Records:
    """Finds the wanted columns in each record, and checks all the fields as one header."""

    def __init__(self, scan: Scan) -> None:
        self._source = scan
        self._listed = scan.listed
        self._header: dict[str, str] = {}
        """The fields seen so far, by their normalized names."""
        self._used: set[str] = set()
        self._found: set[str] = set()
        self._lists: set[str] = set()
        """The lists that have held a wanted column."""
        self._inner: list[str] = []
        """The paths of the fields in the first record's objects, other than maps of numbers."""
        self._fields_for = lru_cache(maxsize=256)(self._learn)

    def rows(self, records: Iterable[tuple[int, object]]) -> Iterator[Row]:
        """Yield rows with a cell for each of the scan's columns, in their order.

        Raises:
            InputError: No record has a required or renamed column.
        """
        scan = self._source
        required = {column.name for column in scan.columns if column.required}
        # An empty list does not show its fields, so it waits until another record does.
        waiting: list[tuple[int, dict[str, Any]]] = []
        for count, (line, record) in enumerate(records):
            if count - len(waiting) == _RECORDS_TO_SHOW_COLUMNS and not required <= self._found:
                self._check()
            if not isinstance(record, dict):
                why = record if isinstance(record, ValueError) else "not a JSON object"
                scan.refuse(line, str(why))
                continue
            flat = _flat_record(record) if self._listed else record
            if not self._header:
                self._inner = _inner_paths(record)
            fields = self._fields_for(tuple(flat))
            for name in scan.cancellations.watched:
                scan.cancellations.see(name, [line], [record.get(name)])
            if self._listed and not required <= self._found and [] in flat.values():
                waiting.append((line, {n: c for n, c in flat.items() if c == [] or n in fields}))
            else:
                yield from self._split(line, flat, fields)
        if waiting and not required <= self._found and "candidates" in self._lists:
            self._learn(tuple(f"candidates{LIST}.{name}" for name in self._listed))
        if self._header:
            self._check()
        for line, flat in waiting:
            yield from self._split(line, flat, self._fields_for(tuple(flat)))

    def _learn(self, names: tuple[str, ...]) -> list[str | None]:
        """Note a record's fields, and return the one that holds each wanted column."""
        scan = self._source
        fields = {n: names[p] for n, p in find(names, scan.columns, scan.options).items()}
        self._found.update(fields)
        self._used.update(map(header_key, fields.values()))
        self._lists.update(list_of(name) for name in fields.values() if LIST in name)
        for name in names:
            key = header_key(name)
            if key not in self._header and (len(self._header) < _MOST_NAMES or key in self._used):
                self._header[key] = name
                if key not in self._used:
                    scan.others.append(name)
                    scan.cancellations.watch(name)
        return [fields.get(column.name) for column in scan.columns]

    def _check(self) -> None:
        """Check the fields as a header, without the bare name of a list that has shown fields."""
        names = self._header.values()
        shown = {name.partition(f"{LIST}.")[0] for name in names if f"{LIST}." in name}
        self._source.locate([n for n in names if n.removesuffix(LIST) not in shown], self._inner)

    def _split(self, line: int, flat: dict[str, Any], fields: list[str | None]) -> Iterator[Row]:
        columns = self._source.columns
        cells = [None if field is None else flat[field] for field in fields]
        try:
            rows = self._pairs(flat, cells) if self._lists else [cells]
            for row in rows:
                for column, cell in zip(columns, row, strict=True):
                    if isinstance(cell, dict) or (
                        isinstance(cell, list) and not column.takes_lists
                    ):
                        raise ValueError(f"{column.name} is not a single value")
            texts = [list(map(list_as_text, row)) for row in rows]
            if not all("".join(row).encode().strip() for row in texts):
                names = ", ".join(column.name for column in columns)
                raise ValueError(f"none of the fields {names} has a value")
        except UnicodeEncodeError:
            self._source.refuse(line, "not valid Unicode")
        except ValueError as error:
            self._source.refuse(line, str(error))
        else:
            yield from zip(repeat(line), texts)

    def _pairs(self, flat: dict[str, Any], cells: list[Any]) -> list[list[Any]]:
        """Return a row for each item of the record's lists, or raise `ValueError`."""
        row = dict(zip((column.name for column in self._source.columns), cells, strict=True))
        lists = {name: row[name] for name in self._listed}
        if not any(lists.values()) and any(
            cell == [] and list_of(name) in self._lists for name, cell in flat.items()
        ):
            return [list((row | {name: EMPTY_LIST[name] for name in lists}).values())]
        if not any(isinstance(cell, list) for cell in lists.values()):
            return [cells]
        lengths = {n: len(cell) if isinstance(cell, list) else None for n, cell in lists.items()}
        if problem := length_problem(lengths):
            raise ValueError(problem)
        return [
            list((row | dict(zip(lists, items, strict=True))).values())
            for items in zip(*lists.values(), strict=True)
        ]


def _inner_paths(record: dict[str, Any]) -> list[str]:
    return [
        f"{name}.{field}"
        for name, cell in record.items()
        if isinstance(cell, dict) and not all(isinstance(own, int | float) for own in cell.values())
        for field in cell
    ]


def _flat_record(record: dict[str, Any]) -> dict[str, Any]:
    """Return a JSON object with its arrays of objects, and its objects, as parallel lists."""
    flat = {}
    for name, cell in record.items():
        if not isinstance(cell, list | dict):
            flat[name] = cell
        elif cell and isinstance(cell, dict):
            flat[f"{name}{LIST}.key"], flat[f"{name}{LIST}.value"] = list(cell), list(cell.values())
        elif fields := {f: None for item in cell if isinstance(item, dict) for f in item}:
            for field in list(fields)[:100]:
                values = [item.get(field) if isinstance(item, dict) else None for item in cell]
                flat[f"{name}{LIST}.{field}"] = values
        else:
            flat[name + LIST] = list(cell)
    return flat
