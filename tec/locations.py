"""Tells whether a place that a user names is on the local file system or in a bucket."""

import re
from pathlib import Path, PosixPath
from typing import Self

from tec.errors import InputError

# One slash is enough, because `Path` turns "s3://x" into "s3:/x", and "s3://" into "s3:".
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]+):(/|$)")


class BucketAddress(PosixPath):
    """`s3://bucket/key` as a path. `tec.buckets.data_path` makes it one that can be read."""

    def __str__(self) -> str:
        return f"s3://{'/'.join(self.parts[1:])}"

    def resolve(self, strict: bool = False) -> Self:
        """Return the address itself, since a bucket has no links and no working directory."""
        return self


def location(given: Path | str, *, stdin: bool = False) -> Path:
    """Return `given` as a path or a `BucketAddress`. With `stdin`, "-" is standard input.

    Raises:
        InputError: It is another URL or "-", which would be mistaken for a local name.
    """
    path = Path(given)
    url = _SCHEME.match(str(path))  # The rest is never shown, since it may hold a password.
    if url and url[1] == "s3":
        if not re.match(r"s3:/[\w.-]+(/|$)", str(path), re.ASCII) or ".." in path.parts:
            raise InputError(
                "An s3:// address has the form s3://bucket/key. Give the keys in "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and a server in AWS_ENDPOINT_URL."
            )
        return BucketAddress(path)
    if url:
        raise InputError(
            f"{url[1]}:// addresses are not supported. Give a local path or s3://bucket/key."
        )
    if str(path) == "-" and not stdin:
        raise InputError("- cannot stand for standard input or output here. Give a local path.")
    return path


def local_path(given: Path | str) -> Path:
    """Return `given` as a path, or raise `InputError` if it is a URL or "-"."""
    if isinstance(path := location(given), BucketAddress):
        raise InputError("s3:// addresses are not supported here. Give a local path.")
    return path
