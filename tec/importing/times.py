"""Checking times that lack a zone or a time of day."""

import re
from collections.abc import Collection

from tec.errors import InputError
from tec.files import Reading
from tec.files.columns.advice import query_flag, sql_name
from tec.files.options import ASSUMED_UTC
from tec.store import Store


async def check_zone(store: Store, reading: Reading, markets: Collection[str | None]) -> None:
    """Say which zone was assumed, or raise `InputError` if a market's own makes UTC unlikely."""
    if not reading.zoneless:
        return
    said = f"Times in {' and '.join(sorted(reading.zoneless))} name no zone"
    if reading.options.timezone is ASSUMED_UTC:
        for name in sorted(filter(markets.__contains__, await store.markets.names())):
            if (zone := (await store.markets.read(name)).timezone.key) not in ("UTC", "Etc/UTC"):
                raise InputError(
                    f"{reading.name}: {said}, and the market {name!r} is in {zone}. Nothing was "
                    f"stored. Give --timezone {zone}, or --timezone UTC if they are in UTC."
                )
    reading.notes.append(f"{said}, and were read as {reading.options.timezone}.")


def note_bare_dates(reading: Reading) -> None:
    """Warn that every offering starts at midnight, with the query that would add the time."""
    note = "Every starts_at is a date with no time of day, so every shift starts at midnight."
    clocks = [n for n in reading.ignored if re.search(r"(?i)(start|begin).*time|^time$|開始時", n)]
    if clocks and not reading.is_from_query:
        day = sql_name(reading.names["starts_at"])
        start = f"regexp_replace({day}::TEXT, '.00:00:00', '') || ' ' || {sql_name(clocks[0])}"
        flag = query_flag(f"SELECT * REPLACE ({start} AS {day}) FROM input")
        note += f" Add the time with {flag}"
    reading.notes.append(note)
