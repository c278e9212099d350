"""SQLite, through the standard library."""

import operator
import re
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from tec.errors import InputError
from tec.files.columns.cells import as_text
from tec.schemas.times import in_zone, parse_time
from tec.sync.databases.snapshot import CONNECT_SECONDS, Result, Snapshot, fetched

_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}


class Database(Snapshot):
    """A read transaction on a file that is opened read-only."""

    errors = (sqlite3.Error,)
    comments = r"--[^\n]*|/\*.*?\*/"
    quotes = r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]"""
    since_pattern = r"(?:(?<![<>-])([<>]=?)\s*)?:since\b"

    def begin(self, address: str, stack: ExitStack) -> float:
        """Open the file. As in SQLAlchemy, three slashes start a relative path, and four a full."""
        if not address.startswith("/"):
            raise InputError("write the URL as sqlite:///relative/path or sqlite:////full/path.")
        if not (path := Path(unquote(address[1:])).absolute()).is_file():
            raise InputError(f"there is no file {path}. A full path has four slashes: sqlite:////")
        self._connection = sqlite3.connect(
            f"{path.as_uri()}?mode=ro", CONNECT_SECONDS, uri=True, check_same_thread=False
        )
        stack.enter_context(closing(self._connection))
        self._connection.execute("BEGIN")
        self._connection.execute("SELECT count(*) FROM sqlite_master")  # This takes the snapshot.
        return 0

    def since_sql(self, found: re.Match[str]) -> str:
        """Turn the comparison into REGEXP, an operator that SQLite leaves to the application.

        SQLite has no type for times. No one value compares rightly with text that has a T, a space
        or an offset, and with epoch numbers, so each cell is parsed as the reader would parse it.
        """
        if not found[1]:
            raise InputError("in SQLite, :since must follow >, >=, < or <=: starts_at > :since.")
        return f" REGEXP '{found[1]}'"

    @contextmanager
    def execute(self, query: str, since: datetime) -> Iterator[Result]:
        """Start the query, which is interrupted at its deadline."""
        zone = since.tzinfo or UTC

        @lru_cache(maxsize=2**16)
        def compare(comparison: str, cell: object) -> bool | None:
            holds: Callable[[datetime, datetime], bool] = _COMPARISONS[comparison]
            try:
                return holds(in_zone(parse_time(as_text(cell).strip()), zone), since)
            except (ValueError, OverflowError):
                return None if cell is None else True  # The reader will name this bad row.

        deadline = time.monotonic() + self.timeout_seconds
        self._connection.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        self._connection.create_function("regexp", 2, compare)
        cursor = self._connection.execute(query)
        yield fetched([column[0] for column in cursor.description], cursor.fetchmany)

    def describe(self, error: Exception) -> str:
        """Return the cause of a failure, which for a timeout SQLite gives only as "interrupted"."""
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
            return f"the query was interrupted. Its timeout is {self.timeout_seconds:g} seconds."
        return str(error)
