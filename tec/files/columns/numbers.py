"""Parsing numbers in their common written forms. Ambiguous text raises `ValueError`."""

import re
from collections.abc import Callable

from tec.files.options import Decimal

_SPACES = str.maketrans({" ": "", "'": "", "’": "", "−": "-"})
_NUMBERS: dict[Decimal, re.Pattern[str]] = {
    "point": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?(e[-+]?\d+)?", re.I),
    "comma": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?(e[-+]?\d+)?", re.I),
}
_GROUPED_BY_SPACES = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")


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
