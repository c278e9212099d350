"""The backup file: a JSON header line and then records, in a gzip stream that has a checksum."""

import gzip
import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

from tec.buckets import BucketPath
from tec.errors import InputError, StoreFormatError
from tec.replacing import replacing, writing_to
from tec.store.keys import FORMAT_VERSION

_NAME = "tec-recommender backup"
_COUNT = struct.Struct("<I")
_LARGEST_PART = 2**29
_DAMAGE = (EOFError, ValueError, zlib.error, gzip.BadGzipFile)


class Record(NamedTuple):
    """All or part of one Redis key, as the command and arguments that restore it."""

    command: bytes
    key: bytes
    """The key's name without the store's key prefix."""
    arguments: list[bytes]


COMMANDS = frozenset({b"SET", b"SETEX", b"HSET", b"SADD", b"ZADD", b"RPUSH", b"XADD"})


def pack(records: Iterable[Record]) -> bytes:
    """Return the records as they are written in the file, before compression."""
    pieces = []
    for command, key, arguments in records:
        pieces.append(_COUNT.pack(2 + len(arguments)))
        for part in (command, key, *arguments):
            pieces += (_COUNT.pack(len(part)), part)
    return b"".join(pieces)


@contextmanager
def writing(path: Path, origin: dict[str, Any]) -> Iterator[gzip.GzipFile]:
    """Yield a stream to write packed records to. `path` is replaced once all are on disk.

    `origin` goes into the header, and gives the `format` and the store that the backup is of.

    Raises:
        InputError: `path` cannot be written, or it exists and is neither a backup nor empty.
    """
    with writing_to(path):
        if path.exists() and not _may_be_replaced(path):
            raise InputError(f"{path} exists, and is not a backup. Name another file to write.")
        if not isinstance(path, BucketPath):
            path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, mode=0o600) as raw, gzip.GzipFile("", "wb", 1, raw) as stream:
            stream.write(json.dumps({"is": _NAME, **origin}).encode() + b"\n")
            yield stream
            stream.write(_COUNT.pack(0))


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a backup, or raise `InputError`. One in a bucket is first downloaded whole."""
    with ExitStack() as stack:
        try:
            if isinstance(path, BucketPath):
                raw: Any = stack.enter_context(TemporaryFile())
                raw.writelines(path.blocks())
                raw.raw.name = str(path)
            else:
                raw = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        yield raw


def read(raw: IO[bytes]) -> Iterator[Record]:
    """Yield every record of a backup. The checksum is verified only after the last record.

    Raises:
        InputError: The file is damaged, or is not a backup.
        StoreFormatError: This release cannot read the backup's format.
    """
    raw.seek(0)
    try:
        with gzip.GzipFile(fileobj=raw) as stream:
            _check_header(stream, raw.name)
            while count := _take_count(stream):
                command, key, *arguments = (
                    _take(stream, _take_count(stream)) for _ in range(count)
                )
                if command not in COMMANDS:
                    raise ValueError("it has an unknown kind of record")
                yield Record(command, key, arguments)
            if stream.read(1):
                raise ValueError("it has data after its end marker")
    except _DAMAGE as error:
        raise InputError(f"{raw.name} is damaged, or is not a backup: {error}.") from None


def header_of(raw: IO[bytes]) -> dict[str, Any]:
    """Return the header of a backup, or nothing if the file is not one."""
    raw.seek(0)
    with suppress(*_DAMAGE, TypeError), gzip.open(raw) as stream:
        return dict(json.loads(stream.readline(1000)))
    return {}


def _may_be_replaced(path: Path) -> bool:
    """Return whether `path` is an earlier backup or an empty file."""
    if not path.is_file():
        return False
    with suppress(*_DAMAGE), path.open("rb") as raw, gzip.open(raw) as stream:
        return not (header := stream.readline(1000)) or _NAME.encode() in header
    return False


def _check_header(stream: gzip.GzipFile, name: str) -> None:
    header = json.loads(stream.readline(1000))
    if not isinstance(header, dict) or header.get("is") != _NAME:
        raise ValueError("it lacks the header")
    if header.get("format") not in range(1, FORMAT_VERSION + 1):
        raise StoreFormatError(
            f"{name} has format {header.get('format')}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade tec-recommender."
        )


def _take_count(stream: gzip.GzipFile) -> int:
    count: int = _COUNT.unpack(_take(stream, _COUNT.size))[0]
    return count


def _take(stream: gzip.GzipFile, size: int) -> bytes:
    if size > _LARGEST_PART or len(data := stream.read(size)) < size:
        raise EOFError("it ends in the middle of a record")
    return data
