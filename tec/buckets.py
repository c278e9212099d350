"""Files in an S3 bucket, behind the methods of `Path` that this project uses on data."""

import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from pyarrow import fs

from tec.locations import BucketAddress, location

_TIMEOUT_SECONDS = 4
_REST_SECONDS = 15
_BLOCK_BYTES = 2**24
_LARGEST_COPY = 5 * 2**30
_silent: dict[object, tuple[float, str]] = {}
"""For each client whose server did not answer: until when it is left alone, and the error."""


def data_path(given: Path | str, *, stdin: bool = False) -> Path:
    """Return `given` as a local path or a `BucketPath`, or raise as `location` does."""
    path = location(given, stdin=stdin)
    return BucketPath(path) if isinstance(path, BucketAddress) else path


class BucketPath(BucketAddress):
    """An object, or the objects under a prefix. Failures raise `OSError`.

    `FileNotFoundError` always means that the bucket exists and lacks the key.
    """

    _listed: fs.FileInfo = None
    """What the listing that gave this path said of it, which saves a request for each file."""

    @property
    def key(self) -> str:
        """The bucket and the key, as Arrow names them."""
        return "/".join(self.parts[1:])

    def stat(self, **_: Any) -> os.stat_result:
        """Return the kind, the size and the time of writing."""
        info = self._info()
        kind, at = stat.S_IFREG if info.is_file else stat.S_IFDIR, (info.mtime_ns or 0) / 1e9
        return os.stat_result((kind, 0, 0, 1, 0, 0, info.size or 0, at, at, at))

    def exists(self, **_: Any) -> bool:
        """Return whether there is an object or a prefix of this name."""
        with suppress(FileNotFoundError):
            return bool(self._info())
        return False

    def is_file(self, **_: Any) -> bool:
        """Return whether this is an object."""
        return self.exists() and self._info().is_file

    def is_dir(self, **_: Any) -> bool:
        """Return whether this is a prefix."""
        return self.exists() and not self._info().is_file

    def iterdir(self) -> Any:
        """Return what lies directly under this prefix, which may be nothing."""
        with _client() as client:
            found = client.get_file_info(fs.FileSelector(self.key, allow_not_found=True))
        if not found:
            self.check_bucket()
        return [self._entry(info) for info in found]

    def glob(self, pattern: Any, **_: Any) -> Any:
        """Return the paths that match a pattern, whose last step may have wildcards."""
        path = self / pattern
        if len(self.parts) < 2:  # Above the bucket.
            return []
        if "*" in path.name:
            return [entry for entry in path.parent.iterdir() if entry.match(path.name)]
        return [path] if path.exists() else []

    def open(self, *_: Any, **__: Any) -> Any:
        """Open the object for reading bytes. A small one is fetched whole, in one request."""
        try:
            with _client() as client:
                file = client.open_input_file(self.key)
                return pa.BufferReader(file.read_buffer()) if file.size() < _BLOCK_BYTES else file
        except OSError:
            type(self)(self)._info()  # This tells a missing key from a missing bucket.
            raise

    def blocks(self) -> Iterator[bytes]:
        """Yield the object's bytes. Raise `OSError` if another object replaces it meanwhile."""
        before = self.stat()
        with self.open() as file:
            for _ in range(0, file.size(), _BLOCK_BYTES):
                with _client():
                    block = file.read(_BLOCK_BYTES)
                yield block
        if before.st_size >= _BLOCK_BYTES and type(self)(self).stat() != before:
            raise failure("it was replaced while it was read. Try again")

    def write_bytes(self, data: Any) -> int:
        """Write a few bytes. An interrupted write may leave fewer: see `upload`."""
        with _client() as client, client.open_output_stream(self.key, compression=None) as target:
            return int(target.write(data))

    def upload(self, source: Path, by: Self, check: Callable[[], None] = lambda: None) -> None:
        """Replace the object with all of a local file, or leave it as it is.

        Arrow publishes whatever a failed write had sent. So the file goes to a hidden name in the
        folder `by`, and the server copies it from there, unless `check` raises.
        """
        hidden = by / f".tec-{secrets.token_hex(8)}.part"
        size = source.stat().st_size
        if size > _LARGEST_COPY:
            raise failure("a file in a bucket may have at most 5 GiB")
        try:
            with _client(size) as client, source.open("rb") as file:
                with client.open_output_stream(hidden.key, compression=None) as target:
                    while block := file.read(4 * _BLOCK_BYTES):
                        target.write(block)
                        target.flush()  # Or Arrow would queue the whole file in memory.
                check()
                client.copy_file(hidden.key, self.key)
        finally:
            with suppress(OSError):
                hidden.unlink()

    def unlink(self, missing_ok: bool = True) -> None:
        """Delete the object, or all under the prefix. It is no error if there is none."""
        with suppress(FileNotFoundError):
            is_file = self._info().is_file
            with _client() as client:
                (client.delete_file if is_file else client.delete_dir)(self.key)

    def _entry(self, info: fs.FileInfo) -> Self:
        entry: Self = self / info.base_name
        entry._listed = info
        return entry

    def _info(self) -> fs.FileInfo:
        if self._listed:
            return self._listed
        with _client() as client:
            info = client.get_file_info(self.key)
        if info.type == fs.FileType.NotFound:
            self.check_bucket()
            raise FileNotFoundError(2, os.strerror(2), str(self))
        return info

    def check_bucket(self) -> None:
        """Raise `OSError` if the bucket is missing, which Arrow reports as a missing key."""
        with _client() as client:
            info = client.get_file_info(self.parts[1])
        if info.type == fs.FileType.NotFound:
            raise failure(f"the bucket {self.parts[1]} does not exist")


@contextmanager
def _client(size: int = 0) -> Iterator[fs.S3FileSystem]:
    """Yield a client that has the patience for a file of `size` bytes, and explain its errors.

    After a server was slow to fail, calls fail at once for a while. So a scorer waits once for a
    server that hangs, and not once for each market.
    """
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    started, (until, cause) = time.monotonic(), _silent.get(variables, (0, ""))
    if started < until:
        raise failure(cause)
    try:
        yield _connect(variables, _TIMEOUT_SECONDS + size // 2**22)
    except FileNotFoundError:
        raise
    except (OSError, pa.ArrowException) as error:
        if not isinstance(error, OSError) or not error.strerror:
            cause = f"{' '.join(str(error).split()).rstrip('.')}. Check the AWS_* variables"
            if time.monotonic() - started > _TIMEOUT_SECONDS:
                _silent[variables] = time.monotonic() + _REST_SECONDS, cause
            raise failure(cause) from None
        raise


@lru_cache(8)
def _connect(variables: frozenset[tuple[str, str]], timeout_seconds: int) -> fs.S3FileSystem:
    given = dict(variables)
    return fs.S3FileSystem(
        endpoint_override=given.get("AWS_ENDPOINT_URL_S3") or given.get("AWS_ENDPOINT_URL") or None,
        region=given.get("AWS_REGION") or given.get("AWS_DEFAULT_REGION") or None,
        connect_timeout=_TIMEOUT_SECONDS,
        request_timeout=timeout_seconds,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
        allow_delayed_open=True,  # A small file then takes one request, and not three.
    )


def failure(cause: str) -> OSError:
    """Return an error whose `strerror` is the cause, as that of a local file's error is."""
    (error := OSError(cause)).strerror = cause
    return error
