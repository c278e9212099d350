"""Opening the parts of a table: each is an uncompressed file that can be read more than once."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from tec.errors import InputError
from tec.files.formats.parquet_checks import is_empty_parquet
from tec.files.formats.signatures import is_workbook
from tec.files.sources import folders
from tec.files.sources.compression import (
    Expander,
    blocks_of,
    check_workbook_size,
    codec_of,
    open_zip,
)
from tec.files.sources.temporary import scratch_copy

_MOST_LAYERS = 3


@dataclass(frozen=True)
class Part:
    """One file of a table.

    Attributes:
        name: The path by which the user knows the part. A zip file counts as a folder.
        path: Where its bytes are, until the next part is opened.
        partition: The values that the names of its folders give.
        alone: Whether it is the one file that the user named.
        start: The share of the table that comes before it.
        share: Its own share of the table.
    """

    name: Path
    path: Path
    partition: folders.Partition
    alone: bool
    start: float
    share: float


@contextmanager
def naming(name: Path) -> Iterator[None]:
    """Raise any error of input or of the file system as an `InputError` that starts with `name`."""
    try:
        yield
    except _NamedError:
        raise
    except InputError as error:
        raise _NamedError(f"{name}: {error}") from None
    except OSError as error:
        raise _NamedError(f"{name}: {error.strerror or error}.") from None


class _NamedError(InputError):
    """An error whose message names its part already."""


def open_parts(paths: Sequence[Path], notes: list[str]) -> Generator[Part, None, None]:
    """Yield the parts in order, without the empty ones. Raise `InputError` at an unreadable one."""
    files, opener = folders.list_files(paths, notes), _Opener(notes)
    for number, (path, partition) in enumerate(files):
        alone = [path] == list(paths)
        part = Part(path, path, partition, alone, number / len(files), 1 / len(files))
        with naming(path):
            if str(path) != "-" and path.is_file():
                yield from opener.unpack(part)
                continue
            with (
                nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as pipe,
                scratch_copy(blocks_of(pipe)) as copy,
            ):
                yield from opener.unpack(replace(part, path=copy))


class _Opener:
    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._expander = Expander()

    def unpack(self, part: Part, layers: int = 0, grown: float = 1) -> Iterator[Part]:
        """Yield the part itself, or the parts that it holds in compressed form."""
        if layers > _MOST_LAYERS:
            raise InputError(f"this file is compressed over {_MOST_LAYERS} times. Unpack it first.")
        with part.path.open("rb") as file:
            start = file.read(64)
        if codec := codec_of(start):
            with scratch_copy(self._expander.file(part.path, codec, grown)) as copy:
                grown *= max(copy.stat().st_size / part.path.stat().st_size, 1)
                yield from self.unpack(replace(part, path=copy), layers + 1, grown)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with open_zip(part.path) as archive:
                if is_workbook(archive):
                    check_workbook_size(archive)
                    yield part
                else:
                    yield from self._members(part, archive, layers + 1, grown)
        elif part.alone or not _is_empty(part.path, start):
            yield part

    def _members(self, whole: Part, archive: ZipFile, layers: int, grown: float) -> Iterator[Part]:
        named = [(PurePosixPath(m.filename.replace("\\", "/")), m) for m in archive.infolist()]
        folders.refuse_unless_plain(step for name, _ in named for step in name.parts)
        members = [
            (name, member)
            for name, member in sorted(named, key=lambda pair: folders.in_order(str(pair[0])))
            if not member.is_dir() and all(folders.holds_rows(s, self._notes) for s in name.parts)
        ]
        for number, (inner, member) in enumerate(members):
            name, share = Path(f"{whole.name}/{inner}"), whole.share / len(members)
            with naming(name), scratch_copy(self._expander.member(archive, member, grown)) as copy:
                partition = whole.partition | folders.partition_of(inner)
                part = Part(name, copy, partition, False, whole.start + number * share, share)
                ratio = max(member.file_size / max(member.compress_size, 1), 1)
                yield from self.unpack(part, layers, grown * ratio)


def _is_empty(path: Path, start: bytes) -> bool:
    if start.startswith(b"PAR1"):
        return is_empty_parquet(path)
    text = start.removeprefix(b"\xef\xbb\xbf").strip()
    return path.stat().st_size == len(start) and text in (b"", b"[]", b'""')
