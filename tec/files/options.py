"""The user's options for reading a file."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file whose content is ambiguous, and what to do with bad rows.

    Attributes:
        encoding: The encoding of a text file. Detected if None.
        sheet: The workbook sheet to read. If None, the sheet that has the wanted columns.
        decimal: The decimal mark to assume in a number such as 1,234.
        date_order: Whether the day or the month is first in a date such as 01/02/2026.
        skip_bad_rows: Use the good rows of a file that has bad rows, instead of refusing the file.
    """

    encoding: str | None = None
    sheet: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    timezone: tzinfo = UTC
    """The time zone to assume for a time that does not name one."""
    skip_bad_rows: bool = False
