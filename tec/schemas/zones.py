"""Time zones as they are written after a time: offsets, IANA names and abbreviations."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Only abbreviations with one meaning in today's tz database. CST, IST and PST each have several.
_HOURS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "WIB": 7},
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    "日本時間": 9,
}
# A name may follow the offset, as Go, Java and JavaScript write it. The offset decides.
_OFFSET = re.compile(
    r"(?:UTC|GMT|Z(?=[-+]))? ?(?:Z|([-+])([01]?\d|2[0-3])(?::?([0-5]\d)(?::?([0-5]\d))?)?)"
    r"(?: [A-Z][\w/]+| ?\[[^]]+\]| ?\([^)]+\))?",
    re.I,
)


def iana_zone(name: str) -> ZoneInfo | None:
    """Return the zone with this IANA name, or None if there is none."""
    with suppress(KeyError, ValueError, OSError):
        if name != "localtime":  # Some hosts accept this name, but it means each host's own zone.
            return ZoneInfo(name)
    return None


def written_zone(text: str) -> tzinfo | None:
    """Return the zone that the text names, or None if the text does not look like a zone.

    Raises:
        ValueError: The text is an abbreviation that is unknown, or that several zones share.
    """
    name = text.strip("[]() ")
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if offset := _OFFSET.fullmatch(text):
        hours, minutes, seconds = (int(part or 0) for part in offset.groups()[1:])
        size = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return timezone(-size if offset[1] == "-" else size)
    if re.fullmatch(r"[A-Za-z]{2,5}", name):
        raise ValueError(
            f"has the zone {name}, which is ambiguous or unknown. "
            "Write an offset such as +09:00, or a name such as Asia/Tokyo"
        )
    return iana_zone(name) if "/" in name else None
