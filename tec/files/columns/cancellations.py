"""Noticing an ignored column, such as `status` or `deleted_at`, that says a row is cancelled."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa

from tec.errors import InputError
from tec.files.columns import Column, Flag
from tec.files.columns.advice import query_flag, sql_name
from tec.files.columns.headers import header_key

_THING = "(shift|job|offering|template|posting|fivetran)?"
_FALSE = "false|f|no|n|off|0|0[.]0"
_ENDED = "(cancel|delete|remove|void|inactive|retire|キャンセル|削除|中止).*"
_SET = (f"{_FALSE}|na|nan|nat|none|0000-00-00.*", False)
_UNSET = (_FALSE, True)
# For each kind of name: a pattern of values, and whether a match or a mismatch means cancelled.
_SIGNS = {
    f"{_THING}(status|state)(name)?|ステータス|状態": (_ENDED, True),
    f"(is)?{_THING}(cancell?ed|deleted|removed|discarded)(at|on|date|time|flag|flg)?": _SET,
    "(cancel|delete|del)(flag|flg)|削除フラグ": _SET,
    "(is)?(active|enabled)": _UNSET,
}


@dataclass(frozen=True)
class Cancelling(Flag):
    """The flag that takes a row out of service, when its value is `ends`."""

    ends: bool = True


@lru_cache(maxsize=4096)
def _sign(name: str) -> tuple[str, bool] | None:
    key = header_key(name)
    return next((sign for names, sign in _SIGNS.items() if re.fullmatch(names, key)), None)


class Cancellations:
    """Finds a row that an ignored column calls cancelled, and that would be read as open."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.watched: list[str] = []
        """The ignored columns whose names suggest that they may say so."""
        self._flag = next((c for c in columns if isinstance(c, Cancelling)), None)
        self._said: dict[int, str] = {}
        self._missed: tuple[int, str] | None = None

    def watch(self, name: str) -> bool:
        """Return whether the cells of this ignored column should be given to `see`."""
        if self._flag and name not in self.watched and _sign(name):
            self.watched.append(name)
        return name in self.watched

    def see(self, name: str, lines: Iterable[int], cells: Iterable[object]) -> None:
        """Note the lines on which a watched column says that the row is cancelled."""
        pattern, matches = _sign(name) or _SET
        for line, cell in zip(lines, cells, strict=False):
            text = str(
                cell[0] if cell in (b"\0", b"\1") and isinstance(cell, bytes) else cell
            ).strip()
            is_given = cell is not None and text and text not in Column.nulls
            if is_given and bool(re.fullmatch(pattern, text.lower())) == matches:
                self._said[line] = f"{name!r} is {text[:40]!r}"

    def compare(self, lines: Iterable[int], rows: pa.RecordBatch) -> None:
        """Look for a noted line among the rows as they were read."""
        if self._flag and self._said and not self._missed:
            for line, value in zip(lines, rows[self._flag.name].to_pylist(), strict=True):
                if line in self._said and value is not self._flag.ends:
                    self._missed = line, self._said[line]
                    break
        self._said.clear()

    def check(self, unit: str, names: dict[str, str], *, in_query: bool) -> None:
        """Raise `InputError` if such a row was found. `names` is `Reading.names`."""
        if not (self._flag and self._missed):
            return
        flag, signs = self._flag, {name: _sign(name) or _SET for name in self.watched}
        if own := names.get(flag.name):
            signs[own] = _SET if flag.ends else _UNSET
        value = " OR ".join(
            f"lower({sql_name(name)}::TEXT) {'' if matches else 'NOT '}SIMILAR TO '{pattern}'"
            for name, (pattern, matches) in signs.items()
        )
        value = value if flag.ends else f"NOT ({value})"
        columns = f"* REPLACE ({value} AS {sql_name(own)})" if own else f"*, {value} AS {flag.name}"
        advice = "Read it with " + query_flag(f"SELECT {columns} FROM input")
        if in_query:
            advice = (
                f"Have the query compute {flag.name} from that column, or leave the column out."
            )
        line, said = self._missed
        raise InputError(
            f"on {unit} {line}, {said}, but that column is ignored, so the row would count as "
            f"{'open' if flag.ends else 'active'}. {advice}"
        )
