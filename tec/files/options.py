"""What settles a file that could be read in more than one way."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    sheet: str | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    timezone: tzinfo = UTC
    """The zone of times that name none."""
    skip_bad_rows: bool = False
