"""Files and folders as a source. Each part is an uncompressed file that can be read again."""

import os
import re
import sys
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from tec.buckets import BucketPath, data_path
from tec.errors import InputError
from tec.files.formats import read_cells
from tec.files.formats.parquet import is_empty_parquet
from tec.files.formats.refusals import check_workbook_size, is_workbook
from tec.files.formats.scan import Cells, Scan
from tec.files.sources import Part, listing, naming
from tec.files.sources.compression import CODECS, Expander, blocks_of, open_zip
from tec.files.sources.hive import partition_of
from tec.files.temporary import temporary_copy

_MOST_LAYERS = 3


class Files:
    """Files and folders, local or in a bucket, and "-" for standard input, as one source."""

    def __init__(self, paths: Path | str | Sequence[Path | str]) -> None:
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        self.paths = [data_path(path, stdin=True) for path in paths]
        if not self.paths:
            raise InputError("No file was given.")
        more = len(self.paths) - 1
        self.name = f"{self.paths[0]} (with {more:,} more)" if more else str(self.paths[0])

    def written_at(self) -> float:
        """Return the epoch time at which the oldest file was last written."""
        files = listing.list_files(self.paths, [])
        return min((path.stat().st_mtime for path, _ in files), default=time.time())

    def parts(self, notes: list[str]) -> Generator[Part, None, None]:
        """Yield the files in order, without empty ones. Raise `InputError` at an unreadable one."""
        files, opener = listing.list_files(self.paths, notes), _Opener(notes, Expander())
        for number, (path, partition) in enumerate(files):
            alone, start, share = [path] == self.paths, number / len(files), 1 / len(files)
            name = str(path)
            part = _File(name, path, partition=partition, alone=alone, start=start, share=share)
            with naming(name):
                if name != "-" and not isinstance(path, BucketPath) and path.is_file():
                    yield from opener.unpack(part)
                    continue
                with temporary_copy(_blocks(path)) as copy:
                    yield from opener.unpack(replace(part, path=copy))


@dataclass
class _File(Part):
    path: Path
    """Where its bytes are, until the next part is opened."""

    def batches(self, scan: Scan) -> Cells:
        return read_cells(self.path, scan)


@dataclass
class _Opener:
    notes: list[str]
    expander: Expander

    def unpack(self, part: _File, layers: int = 0, grown: float = 1) -> Iterator[_File]:
        """Yield the part itself, or the parts that it holds in compressed form."""
        if layers > _MOST_LAYERS:
            raise InputError(f"this file is compressed over {_MOST_LAYERS} times. Unpack it first.")
        with part.path.open("rb") as file:
            start = file.read(64)
        if codec := next((codec for codec in CODECS if re.match(codec.start, start)), None):
            with temporary_copy(self.expander.file(part.path, codec, grown)) as copy:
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

    def _members(
        self, whole: _File, archive: ZipFile, layers: int, grown: float
    ) -> Iterator[_File]:
        named = [(PurePosixPath(m.filename.replace("\\", "/")), m) for m in archive.infolist()]
        listing.refuse_unless_plain(step for name, _ in named for step in name.parts)
        members = [
            (name, member)
            for name, member in sorted(named, key=lambda pair: listing.in_order(str(pair[0])))
            if not member.is_dir() and all(listing.holds_rows(s, self.notes) for s in name.parts)
        ]
        manifests = [(n, m) for n, m in named if listing.MANIFEST.fullmatch(n.name)]
        for folder in {name.parent for name, _ in manifests}:
            beside = (m for name, m in manifests if name.parent == folder)
            listing.check_manifests(
                (b"".join(self.expander.member(archive, m, grown)) for m in beside),
                (name.relative_to(folder) for name, _ in members if name.is_relative_to(folder)),
            )
        for number, (inner, member) in enumerate(members):
            name, share = f"{whole.name}/{inner}", whole.share / len(members)
            with (
                naming(name),
                temporary_copy(self.expander.member(archive, member, grown)) as copy,
            ):
                partition = whole.partition | partition_of(inner)
                start = whole.start + number * share
                part = _File(name, copy, partition=partition, alone=False, start=start, share=share)
                ratio = max(member.file_size / max(member.compress_size, 1), 1)
                yield from self.unpack(part, layers, grown * ratio)


def _blocks(path: Path) -> Iterator[bytes]:
    if isinstance(path, BucketPath):
        yield from path.blocks()
        return
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as pipe:
        yield from blocks_of(pipe)


def _is_empty(path: Path, start: bytes) -> bool:
    if start.startswith(b"PAR1"):
        return is_empty_parquet(path)
    text = start.removeprefix(b"\xef\xbb\xbf").strip()
    return path.stat().st_size == len(start) and text in (b"", b"[]", b'""')
