"""Parsing times in their common written forms, for files and requests alike.

Text that could mean two times raises `ValueError`.
"""

import re
import time
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Literal

from tec.schemas.zones import written_zone

DateOrder = Literal["dmy", "mdy"]

_NOT_A_TIME = "is not a time such as 2026-01-12T09:00:00+09:00"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR_SECONDS = 366 * 86_400
_CLOCK_SKEW_SECONDS = 60

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
}
_WEEKDAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAYS = {
    spelling: number
    for number, (name, kanji) in enumerate(zip(_WEEKDAY_NAMES, "月火水木金土日", strict=True))
    for spelling in (name, name[:3], kanji)
}
_YEAR_BEFORE_ERA = {"令和": 2018, "R": 2018, "平成": 1988, "H": 1988}

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d(:?\d\d)?)?)?")
_COMPACT = re.compile(r"(?:19|20)(?:\d{4}|\d{6}|\d{8}|\d{10}|\d{12,21})(?:\.\d+)?")
_ERA = re.compile(r"(令和|平成|R|H) ?(\d\d?|元)(?= ?[-/.年])")
_WEEKDAY = re.compile(
    r"\( ?(?P<a>[月火水木金土日])(?:曜日?)?(?:[・,]?祝)? ?\)|(?P<b>[月火水木金土日])曜日?"
    rf"|\(?\b(?P<c>{'|'.join(name for name in _WEEKDAYS if name.isascii())})\b[.,)]*",
    re.I,
)
_YEAR_LAST = re.compile(r"([a-z]{3} \d\d?) (\d\d:.*) (\d{4})", re.I)  # As `date` prints it.
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_REST = r"(?:(?:[T,_ ]+|(?<=日))(?:at )?(?P<rest>.+))?"
_NUMERIC_DATE = re.compile(rf"(\d{{1,4}})[-/.](\d\d?)[-/.](\d{{1,4}}){_REST}", re.I)
_OTHER_DATES = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?P<y>\d{{4}}) ?年 ?(?P<m>\d\d?) ?月 ?(?P<d>\d\d?) ?日?{_REST}",
        rf"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d){_REST}",
        rf"{_DAY}\.?[-/ ]?{_MONTH}[-/, ]*(?P<y>\d{{4}}){_REST}",
        rf"{_MONTH}[-/ ]?{_DAY}[-/, ]+(?P<y>\d{{4}}){_REST}",
        rf"(?P<y>\d{{4}})[-/ ]{_MONTH}(?:[-/ ]{_DAY}{_REST})?",
        rf"{_MONTH}[-/, ]*(?P<y>\d{{4}})",
        r"(?P<y>\d{4}) ?[-/年M] ?(?P<m>\d\d?) ?月?",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"(?P<y>\d{4})[-/ ]?Q(?P<q>[1-4])",
        r"Q(?P<q>[1-4])[-/ ]?(?P<y>\d{4})",
    )
]
_SHORT_YEAR = re.compile(rf"{_DAY}[-/ ]{_MONTH}[-/ ](?P<y>\d\d){_REST}", re.I)
_AM_PM = r"(?P<after>[AP]\.?M(?![a-y])\.?)"  # Z may follow, but "America" is a zone.
_CLOCKS = [
    re.compile(rf"(?P<before>午前|午後|[AP]M)? ?{pattern}(?P<zone>.*)", re.I)
    for pattern in (
        rf"(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)? ?{_AM_PM}?",
        r"(?P<h>\d\d?) ?時 ?(?:(?P<half>半)|(?P<m>\d\d?) ?分 ?(?:(?P<s>\d\d?) ?秒)?)?",
        rf"(?P<h>\d\d?) ?{_AM_PM}",
        r"(?P<h>\d\d)(?:(?P<m>\d\d)(?:(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?)?",
    )
]


def parse_time(text: str, *, date_order: DateOrder | None = None) -> datetime:
    """Parse a date, a date and time, or an epoch time. A month or a quarter gives its first day.

    Args:
        text: The time as it was written.
        date_order: Whether the day or the month is first in a date such as 01/02/2026.

    Returns:
        The time. It is naive if the text names no zone, except that an epoch time is in UTC.

    Raises:
        ValueError: The text is not a time, or is ambiguous.
    """
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if len(text) > 200:
        raise ValueError(_NOT_A_TIME)
    text = " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").split())
    if is_compact(text):
        return _from_compact(text)
    if re.fullmatch(r"\d\.\d{1,5}E\+\d\d?|(1\.9|2\.0)\d*[eE]\+?1[1346-9]", text):
        raise ValueError("was saved as a rounded number. Export the column as text")
    if re.fullmatch(r"\d{9,19}(\.\d+)?|\d(\.\d+)?[eE]\+?\d\d?", text):
        return _from_epoch(float(text))
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("looks like a spreadsheet's day number. Format the column as a date")
    try:
        return _from_words(text, date_order)
    except OverflowError:
        raise ValueError("is too far in the past or the future") from None


def is_compact(text: str) -> bool:
    """Tell whether the text is digits, such as 202601120900, that must not be read as an epoch."""
    if not _COMPACT.fullmatch(text):
        return False
    digits = text.partition(".")[0]
    if len(digits) not in (10, 16, 19):
        return True
    # As an epoch, a number of this length falls from 2030 to 2036. Near those years it is one.
    with suppress(ValueError):
        _compact_fields(digits)
        return int(digits[:10]) > time.time() + _YEAR_SECONDS
    return False


def _from_compact(text: str) -> datetime:
    digits, _, fraction = text.partition(".")
    if len(digits) in (10, 16, 19):
        raise ValueError(
            f"may be a date without separators or an epoch time in "
            f"{_from_epoch(int(digits)).year}. Write it as 2026-01-12T09:00"
        )
    if len(digits) == 6 and 1 <= int(digits[2:4]) <= 12:
        raise ValueError("may have a year of two digits or of four. Write it as 2026-01")
    if len(digits) != 14 and fraction.strip("0"):
        raise ValueError(_NOT_A_TIME)
    try:
        return _compact_fields(digits + fraction * (len(digits) == 14))
    except ValueError:
        raise ValueError("looks like a time such as 202601120900, but is not a valid one") from None


def _compact_fields(digits: str) -> datetime:
    full = (digits + "01" * (len(digits) == 6)).ljust(20, "0")
    return datetime.fromisoformat(f"{full[:8]}T{full[8:14]}.{full[14:20]}")


def _from_epoch(count: float) -> datetime:
    # For times from 1973 to 2100, the size of the number shows its unit: s, ms, µs or ns.
    for per_second in (1, 10**3, 10**6, 10**9):
        if 1e8 <= count / per_second < 4.1e9:
            return _EPOCH + timedelta(microseconds=round(count / per_second * 1e6))
    raise ValueError("is not an epoch time between 1973 and 2100")


def _from_words(text: str, order: DateOrder | None) -> datetime:
    if weekday := _WEEKDAY.search(text):
        text = f"{text[: weekday.start()].strip()} {text[weekday.end() :].strip()}".strip()
    if era := _ERA.match(text):
        text = f"{_YEAR_BEFORE_ERA[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if unix := _YEAR_LAST.fullmatch(text):
        text = unix.expand(r"\1 \3 \2")

    found = _split_date(text, order)
    try:
        if not found:
            return datetime.fromisoformat(text)  # Week dates, such as 2026-W03-1.
        day = date(*found[0])
    except ValueError:
        raise ValueError(_NOT_A_TIME) from None
    if weekday and _WEEKDAYS[weekday[weekday.lastgroup or 0].lower()] != day.weekday():
        raise ValueError(f"names the wrong weekday: {day} is a {day:%A}")
    midnight = datetime.combine(day, datetime.min.time())
    return _at_clock(midnight, found[1]) if found[1] else midnight


def _split_date(
    text: str, order: DateOrder | None
) -> tuple[tuple[int, int, int], str | None] | None:
    """Return the year, month and day that the text starts with, and the text after them."""
    if parts := _NUMERIC_DATE.fullmatch(text):
        return _in_order(parts[1], parts[2], parts[3], order), parts["rest"]
    for pattern in _OTHER_DATES:
        if parts := pattern.fullmatch(text):
            own = parts.groupdict()
            month = own.get("m") or str(3 * int(own["q"]) - 2)
            number = _MONTHS.get(month.casefold()) or int(month)
            return (int(own["y"]), number, int(own.get("d") or 1)), own.get("rest")
    if parts := _SHORT_YEAR.fullmatch(text):
        month = str(_MONTHS.get(parts["m"].casefold(), 0))
        return _in_order(parts["d"], month, parts["y"], order and "dmy"), parts["rest"]
    return None


def _in_order(first: str, second: str, third: str, order: DateOrder | None) -> tuple[int, int, int]:
    if len(first) == 4:
        return int(first), int(second), int(third)
    if len(third) not in (2, 4):
        raise ValueError(_NOT_A_TIME)
    if order is None:
        if len(third) != 4:
            raise ValueError("has a two-digit year. If it is last, give --date-order dmy or mdy")
        if int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise ValueError("may have the day or the month first. Give --date-order dmy or mdy")
        order = "dmy" if int(first) > 12 else "mdy"
    day, month = (first, second) if order == "dmy" else (second, first)
    return int(third) + 2000 * (len(third) == 2), int(month), int(day)


def _at_clock(midnight: datetime, text: str) -> datetime:
    """Return the day's time that `text` names, with any zone that follows it."""
    parts = next(filter(None, (pattern.fullmatch(text) for pattern in _CLOCKS)), None)
    own = parts.groupdict() if parts else {"zone": text}
    hour, minute, second = (int(own.get(name) or 0) for name in "hms")
    minute += 30 * bool(own.get("half"))
    if half := own.get("before") or own.get("after"):
        is_pm = half[0] in "Pp" or half == "午後"
        if hour > (23 if is_pm else 12):
            raise ValueError(_NOT_A_TIME)
        hour = hour % 12 + 12 * is_pm
    # Japanese rosters count on past midnight, so that 25時 is 01:00 on the next day.
    latest = (29, 59, 59) if "時" in text else (24, 0, 0)
    if (hour, minute, second) > latest or max(minute, second) > 59:
        raise ValueError(_NOT_A_TIME)
    moment = midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    moment = moment.replace(microsecond=int((own.get("f") or "").ljust(6, "0")[:6]))
    if not (name := own["zone"].strip()):
        return moment
    # After a date alone, "-05" may as well be an hour, so only a zone's name counts there.
    if not (parts or name[0].isalpha()) or (zone := written_zone(name)) is None:
        raise ValueError(_NOT_A_TIME)
    return moment.replace(tzinfo=zone)


def in_zone(moment: datetime, zone: tzinfo, *, is_past: bool = False) -> datetime:
    """Return the time in UTC. If it names no zone, it is in `zone`.

    When clocks go back, an hour occurs twice, and a time in it is taken to be the first. But a time
    that `is_past`, such as that of a change, is the second once the second has come. A change that
    is made after this one arrives then never seems older than this one.
    """
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if is_past and (second := moment.replace(fold=1)).timestamp() > moment.timestamp():
            moment = second if second.timestamp() <= time.time() + _CLOCK_SKEW_SECONDS else moment
    return moment.astimezone(UTC)
