"""The user's options for reading a file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from typing import Literal

Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Quotes = Literal["csv", "text", "postgres"]

ASSUMED_UTC = timezone(timedelta(0), "UTC")
"""UTC, when nobody chose it. It equals `datetime.UTC`, but is another object."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file whose content is ambiguous, and what to do with bad rows.

    Attributes:
        encoding: The encoding of a text file. Detected if None.
        sheet: The workbook sheet to read. If None, the sheet that has the wanted columns.
        decimal: The decimal mark to assume in a number such as 1,234.
        date_order: Whether the day or the month is first in a date such as 01/02/2026.
        skip_bad_rows: Use the good rows of a file that has bad rows, instead of refusing the file.
        columns: For each wanted column that the file names differently, the file's name for it.
        header: The names of the columns of a delimited text file that has no header.
        scores: Whether the `probability` of candidates is any finite number, of which only the
            order counts.
        query: DuckDB SQL over the table `input`, which holds the file's rows. Its result is read
            in place of the file.
    """

    encoding: str | None = None
    sheet: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    timezone: tzinfo = ASSUMED_UTC
    """The time zone to assume for a time that does not name one."""
    skip_bad_rows: bool = False
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    on_renamed: Callable[[Iterable[str]], None] | None = None
    """Set this if several different files share `columns`. A file then need not have them all, and
    this is called with the keys of those that it has."""
    header: Sequence[str] = ()
    quotes: Quotes | None = None
    """With "text", a double quote is an ordinary character. "postgres" also decodes the backslash
    escapes of COPY's text format. With "csv", a quoted cell may hold even lines that look like
    rows. If None, a file with such a cell is refused, and Spark's escaped quotes are decoded."""
    scores: bool = False
    query: str | None = None
