"""Finding the header among a file's first rows, and the wanted columns in the header."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from tec.errors import InputError
from tec.files.columns import Column
from tec.files.options import ReadOptions

HEADER_WITHIN_ROWS = 100

LIST = "[]"
"""Marks a list in a header: `ids[]` holds plain values, and `items[].id` is a field of structs."""

_OTHER_SPELLINGS = {"canceled": "cancelled"}
_WORKER_LISTS = ("candidates", "favorites", "blocked")
_LICENCES = ("licence", "licences", "license", "licenses", "certificates", "certifications")
# Only for what a refusal suggests. These names are never taken without the user's word.
USUAL_NAMES = {
    "worker_id": ("userid", "user", "uid", "memberid"),
    "template_id": ("itemid", "item", "itemids", "items", "jobid", "job", "key"),
    "probability": ("score", "scores", "rating", "prediction", "prob", "p", "value"),
    "requires": (*_LICENCES, "requirements", "qualifications"),
    "qualifications": _LICENCES,
    "filled": ("booked", "taken"),
}


@dataclass(frozen=True, kw_only=True)
class Listed:
    """Mixed into a column whose values a file may give as one list for each worker."""

    lists: tuple[str, ...] = ()
    """The other names under which such a list is found, the best first."""


@lru_cache(maxsize=4096)
def header_key(name: str) -> str:
    """Normalize a column name, so that `Worker ID`, `workerId` and ` worker_id` are equal."""
    key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name
    return _OTHER_SPELLINGS.get(key, key)


def count_matches(
    header: Iterable[str], columns: Sequence[Column], options: ReadOptions
) -> tuple[int, int]:
    """Return how many required columns, and how many columns in all, a row names.

    The row with the highest counts is the most likely header.
    """
    keys = {header_key(name) for name in header if len(name) < 1000}
    renames = _renames(columns, options)
    named = [
        c
        for c in columns
        if keys & {header_key(c.name), header_key(renames.get(c.name, ""))} - {""}
    ]
    return sum(column.required for column in named), len(named)


def find(header: Sequence[str], columns: Sequence[Column], options: ReadOptions) -> dict[str, int]:
    """Return the position in `header` of each column that the header names.

    An exact name is preferred to one that differs in case, spacing or punctuation.

    Raises:
        InputError: A column is named more than once.
    """
    positions: dict[str, int] = {}
    free = {position: name.strip() for position, name in enumerate(header) if len(name) < 1000}
    renames = _renames(columns, options)
    for ours, theirs in renames.items():
        if found := _named(free, theirs) or _in_structs(free, theirs):
            positions[ours] = _only(found, theirs, header)
    if options.on_renamed:
        options.on_renamed([n for n in options.columns if _ours(n, columns) in positions])
    free = {position: name for position, name in free.items() if position not in positions.values()}
    for column in columns:
        if column.name in positions or (column.name in renames and not options.on_renamed):
            continue
        found = _named(free, column.name)
        if isinstance(column, Listed) and not found:
            lists = {position: name for position, name in free.items() if LIST in name}
            # A worker's candidates must not be taken for their favorites, or the reverse.
            neutral = {p: n for p, n in lists.items() if list_of(n) not in _WORKER_LISTS}
            found = next(filter(None, (_named(lists, name) for name in column.lists)), [])
            found = found or _in_structs(neutral, column.name)
        if found:
            positions[column.name] = _only(found, column.name, header)
    return {column.name: positions[column.name] for column in columns if column.name in positions}


def locate(
    header: Sequence[str],
    columns: Sequence[Column],
    options: ReadOptions,
    inner: Sequence[str] = (),
) -> dict[str, int]:
    """Do what `find` does, and check that the header has all that it must have.

    `inner` has the paths of the fields inside objects, such as `user.id`, for the advice.

    Raises:
        InputError: A required or renamed column is missing, or a column is named more than once.
    """
    positions = find(header, columns, options)
    missing = [c.name for c in columns if c.required and c.name not in positions]
    names = ", ".join(repr(name[:40]) for name in header[:20] if name.strip())
    if missing and not names:
        raise InputError(f"the file is empty. It needs a header with {', '.join(missing)}.")
    for ours, theirs in () if options.on_renamed else options.columns.items():
        flag = _column_flag(ours, theirs)
        if (name := _ours(ours, columns)) is None:
            wanted = ", ".join(column.name for column in columns)
            raise InputError(f"{flag} must start with one of {wanted}. The file's name comes last.")
        if name not in positions:
            raise InputError(f"{flag} matches no column. The header has {names}.")
    if missing:
        spare = [n.strip() for p, n in enumerate(header) if p not in positions.values()]
        objects = {header_key(path.partition(".")[0]) for path in inner}
        spare = [name for name in spare[:1000] if list_of(name) not in objects]
        advice = "Name yours with " + " ".join(_flag(name, spare) for name in missing)
        if inner:
            paths = ", ".join(repr(path[:60]) for path in inner[:10])
            reach = f"Select a field inside an object with --query. The objects have {paths}"
            advice = f"{advice}. {reach}" if len(spare) >= len(missing) else reach
        elif not positions and not any(LIST in name for name in header):
            example = ",".join(column.name for column in columns if column.required)
            advice += f", or, for text with no header, list its columns as in --header {example}"
        raise InputError(
            f"there is no column {' or '.join(missing)}. The header has {names}. {advice}."
        )
    return positions


def list_of(name: str) -> str:
    """Return the normalized name of the list that a name in a header is, or is a field of."""
    return header_key(name.partition(LIST)[0])


def _ours(name: str, columns: Sequence[Column]) -> str | None:
    return next((c.name for c in columns if header_key(c.name) == header_key(name)), None)


def _renames(columns: Sequence[Column], options: ReadOptions) -> dict[str, str]:
    return {n: theirs for ours, theirs in options.columns.items() if (n := _ours(ours, columns))}


def _named(names: dict[int, str], wanted: str) -> list[int]:
    found = [position for position, name in names.items() if header_key(name) == header_key(wanted)]
    return [position for position in found if names[position] == wanted] or found


def _in_structs(names: dict[int, str], wanted: str) -> list[int]:
    return _named({position: _field(name) for position, name in names.items()}, wanted)


def _field(name: str) -> str:
    return name.rpartition(f"{LIST}.")[2]


def _only(found: list[int], name: str, header: Sequence[str]) -> int:
    if len(found) == 1:
        return found[0]
    if LIST in (first := header[found[0]]):
        raise InputError(
            f"{len(found)} lists have {name}. Give --column the full name of one, such as "
            f"{first.replace(LIST, '')!r}."
        )
    raise InputError(f"{len(found)} columns are named {name}. Remove or rename one.")


def _flag(ours: str, spare: list[str]) -> str:
    """Return the flag that would supply a missing column, with the likeliest of `spare`."""
    keys = {header_key(_field(n)): n for n in spare if len(n) < 100 and n.isprintable()}
    likely = [key for key in USUAL_NAMES.get(ours, ()) if key in keys]
    likely += get_close_matches(header_key(ours), keys, 1, 0.7)
    return _column_flag(ours, keys[likely[0]].replace(LIST, "") if likely else "NAME")


def _column_flag(ours: str, theirs: str) -> str:
    return "--column " + shlex.quote(f"{ours}={theirs}")
