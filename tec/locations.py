"""Checks that a place which a user names is on the local file system."""

import re
from pathlib import Path

from tec.errors import InputError

# One slash is enough, because `Path` turns "s3://x" into "s3:/x", and "s3://" into "s3:".
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]+):(/|$)")


def local_path(given: Path | str, *, stdin: bool = False) -> Path:
    """Return `given` as a path. With `stdin`, the caller reads "-" as standard input.

    Raises:
        InputError: It is a URL or "-", which would be mistaken for a local name.
    """
    path = Path(given)
    if url := _SCHEME.match(str(path)):  # The rest is not shown, since it may hold a password.
        raise InputError(
            f"{url[1]}:// addresses are not supported. Give a local path, and copy the data to or "
            "from there."
        )
    if str(path) == "-" and not stdin:
        raise InputError("- cannot stand for standard input or output here. Give a local path.")
    return path
