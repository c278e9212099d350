"""Making users' text fit to show in a message, on a terminal or in a text log."""

import re
from collections.abc import Sequence

# Control characters, Unicode's line and paragraph separators, and lone surrogates.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str, *, keep: str = "") -> str:
    """Escape control characters, except those in `keep`, so that a terminal cannot act on them."""
    return UNPRINTABLE.sub(lambda char: char[0] if char[0] in keep else ascii(char[0])[1:-1], text)


def trimmed(secret: str) -> str:
    """Return a secret without the white space and the byte order mark that its file may add."""
    return secret.removeprefix("\ufeff").strip()


def first_few(texts: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """Join the first `most` texts, and count any others, as in "a, b, and 3 more"."""
    others = len(texts) - most
    return separator.join([*texts[:most], *[f"and {others:,} more"] * (others > 0)])
