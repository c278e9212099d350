"""Parsing numbers and times in their common written forms. Ambiguous text raises `ValueError`."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from tec.files.options import DateOrder, Decimal

_SPACES = str.maketrans({" ": "", "'": "", "’": "", "−": "-"})
_NUMBERS: dict[Decimal, re.Pattern[str]] = {
    "point": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?(e[-+]?\d+)?", re.I),
    "comma": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?(e[-+]?\d+)?", re.I),
}
_GROUPED_BY_SPACES = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_DATE = re.compile(r"(\d{1,4})[-/.年](\d{1,2})[-/.月](\d{1,4})日?(?:[Tt, ]+(.+))?")
_CLOCK = re.compile(r"(\d{1,2})(:[\d:.,]+) ?([AP]M)? ?(?:Z|UTC|GMT)?([-+][\d:]+)?", re.I)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 is valid with either decimal mark, and the two values differ."""


def parse_number(
    text: str, *, decimal: Decimal | None, semicolons: bool, fits: Callable[[float], bool]
) -> float:
    """Parse a number, which may have thousands separators, an exponent or a percent sign.

    Args:
        text: The cell's text.
        decimal: The decimal mark to assume for text such as 1,234, which is valid with either.
        semicolons: Whether semicolons separate the file's cells. In such a file 1.234 is ambiguous
            too. In any other, its point is taken as a decimal mark unless `decimal` is "comma".
        fits: Tells whether the column allows a value. Without `decimal`, ambiguous text is
            accepted if only one of its two values fits.

    Raises:
        AmbiguousNumberError: The text is ambiguous, and both of its values fit.
        ValueError: The text is not a number.
    """
    percent = text.endswith("%")
    digits = text.removesuffix("%").strip().replace("−", "-")
    if _GROUPED_BY_SPACES.fullmatch(digits):
        digits = digits.translate(_SPACES)

    readings: dict[Decimal, float] = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(digits) and re.match(r"[-+.,]*\d", digits):
            plain = digits.replace("," if mark == "point" else ".", "").replace(",", ".")
            readings[mark] = float(plain) / (100 if percent else 1)
    if not readings:
        raise ValueError("is not a number")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if decimal or not (semicolons or "," in digits):
        return readings[decimal or "point"]
    fitting = [value for value in readings.values() if fits(value)]
    if len(fitting) > 1:
        raise AmbiguousNumberError(
            f"is {readings['point']:g} with --decimal point and {readings['comma']:g} with "
            "--decimal comma. Give one of them"
        )
    return fitting[0] if fitting else readings["point"]


def parse_time(text: str, *, date_order: DateOrder | None) -> datetime:
    """Parse a date, a date and time, or an epoch time.

    Args:
        text: The cell's text.
        date_order: Whether the day or the month is first in a date such as 01/02/2026.

    Returns:
        The time. It is naive if the text names no zone, except that an epoch time is in UTC.

    Raises:
        ValueError: The text is not a time, or is ambiguous without `date_order`.
    """
    if re.fullmatch(r"\d{9,19}(\.\d+)?|\d(\.\d+)?[eE]\+?\d\d?", text):
        return _from_epoch(float(text))
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError("looks like a spreadsheet's day number. Format the column as a date")
    if parts := _DATE.fullmatch(text):
        first, second, third, clock = parts.groups()
        text = _iso_date(first, second, third, date_order) + _iso_clock(clock)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("is not a time such as 2026-01-12T09:00:00+09:00") from None


def _from_epoch(count: float) -> datetime:
    # For times from 1973 to 2100, the size of the number shows its unit: s, ms, µs or ns.
    for per_second in (1, 10**3, 10**6, 10**9):
        if 1e8 <= count / per_second < 4.1e9:
            return _EPOCH + timedelta(microseconds=round(count / per_second * 1e6))
    raise ValueError("is not an epoch time between 1973 and 2100")


def _iso_date(first: str, second: str, third: str, order: DateOrder | None) -> str:
    if len(first) == 4:
        return f"{first}-{second:0>2}-{third:0>2}"
    if order is None:
        if len(third) != 4:
            raise ValueError("has a two-digit year. If it is last, give --date-order dmy or mdy")
        if int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise ValueError("may have the day or the month first. Give --date-order dmy or mdy")
        order = "dmy" if int(first) > 12 else "mdy"
    day, month = (first, second) if order == "dmy" else (second, first)
    return f"{'20' + third if len(third) == 2 else third}-{month:0>2}-{day:0>2}"


def _iso_clock(clock: str | None) -> str:
    if not clock or not (parts := _CLOCK.fullmatch(clock)):
        return f"T{clock}" if clock else ""
    hour, rest, half, offset = parts.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    in_utc = clock.upper().endswith(("Z", "UTC", "GMT"))
    offset = re.sub(r"^([-+])(\d)(?!\d)", r"\g<1>0\2", offset or "")
    return f"T{hours:02}{rest}{'Z' if in_utc else offset}"
