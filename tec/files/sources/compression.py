"""Decompressing gzip, zstd, bzip2, xz and zip, within a limit on how far they may expand."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple
from zipfile import ZIP_BZIP2, ZIP_LZMA, BadZipFile, ZipFile, ZipInfo

import pyarrow as pa

from tec.errors import InputError
from tec.files.formats.refusals import DEFLATE_RATIO, FREE_BYTES, STRONG_RATIO

_XZ_MEMORY = 256 * 2**20
_BLOCK = 2**20


def blocks_of(stream: Any, size: int = _BLOCK) -> Iterator[bytes]:
    """Yield the rest of a binary stream in blocks."""
    return iter(partial(stream.read, size), b"")


def _streams(new: Callable[[], Any], file: IO[bytes]) -> Iterator[bytes]:
    """Decompress every stream. `bz2.open` and `lzma.open` stop in silence at a damaged one."""
    data = b""
    while data := data or file.read(2**16):
        if not (data := data.lstrip(b"\0")):  # Streams may be padded.
            continue
        stream = new()
        while not stream.eof:
            if stream.needs_input and not (data := data or file.read(2**16)):
                raise EOFError("it is cut short")
            yield stream.decompress(data, _BLOCK)
            data = b""
        data = stream.unused_data


class Codec(NamedTuple):
    """A compression format: how its files start, how far they may expand, and their reader."""

    name: str
    start: bytes
    ratio: int
    blocks: Callable[[IO[bytes]], Iterator[bytes]]


CODECS = (
    Codec("gzip", rb"\x1f\x8b", DEFLATE_RATIO, lambda file: blocks_of(gzip.open(file))),  # noqa: SIM115
    Codec(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        STRONG_RATIO,
        lambda file: blocks_of(pa.CompressedInputStream(file, "zstd")),
    ),
    Codec(
        "bzip2", rb"BZh\d(1AY&SY|\x17rE8P)", STRONG_RATIO, partial(_streams, bz2.BZ2Decompressor)
    ),
    Codec(
        "xz",
        rb"\xfd7zXZ\0",
        STRONG_RATIO,
        partial(_streams, partial(lzma.LZMADecompressor, memlimit=_XZ_MEMORY)),
    ),
)


class Expander:
    """Decompresses the files of one table, which share one allowance of `FREE_BYTES`.

    Each byte that is read earns the format's ratio, and each byte that comes out costs one. No more
    than the allowance can be saved up, so a file is refused soon after it begins to expand too far.
    `grown` is how many times the enclosing files have expanded already.
    """

    def __init__(self) -> None:
        self._left = float(FREE_BYTES)

    def file(self, path: Path, codec: Codec, grown: float) -> Iterator[bytes]:
        """Yield the content of a compressed file. Raise `InputError` if it is damaged."""
        with path.open("rb") as file, _naming_damage(codec.name):
            read = 0
            for block in codec.blocks(file):
                before, read = read, file.tell()
                self._spend(len(block), read - before, codec.ratio, grown)
                yield block

    def member(self, archive: ZipFile, member: ZipInfo, grown: float) -> Iterator[bytes]:
        """Yield the content of a member of a zip file, which never exceeds its stated size."""
        if member.flag_bits & 1:
            raise InputError("this zip file has a password. Unpack it first.")
        strong = member.compress_type in (ZIP_BZIP2, ZIP_LZMA)
        ratio = STRONG_RATIO if strong else DEFLATE_RATIO
        self._spend(member.file_size, member.compress_size, ratio, grown)
        with _naming_damage("zip"), archive.open(member) as stream:
            # zipfile decompresses all that it reads of a bzip2 or LZMA member at once.
            yield from blocks_of(stream, 2**12 if strong else _BLOCK)

    def _spend(self, written: int, read: int, ratio: int, grown: float) -> None:
        if read:
            self._left = min(self._left, FREE_BYTES) + read * ratio / grown
        self._left -= written
        if self._left < 0:
            raise InputError(
                f"this file expands to over {ratio:,} times its size, which is the limit. "
                "If it is a real export, decompress it first."
            )


def open_zip(path: Path) -> ZipFile:
    """Open a zip file or a workbook. Raise `InputError` if it is damaged, or is several joined."""
    try:
        archive = ZipFile(path)
    except (BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(
            f"this is not an .xlsx workbook or a zip file, or it is damaged: {error}."
        ) from None
    if min((member.header_offset for member in archive.infolist()), default=0) > 0:
        archive.close()
        raise InputError("this is several zip or .xlsx files run together. Give each as a path.")
    return archive


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"this {name} file needs too much memory. Unpack it first.") from None
    except NotImplementedError as error:
        raise InputError(f"this {name} file cannot be read: {error}. Unpack it first.") from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError, BadZipFile, pa.ArrowException) as error:
        if "memory" in str(error).lower():
            raise InputError(f"this {name} file needs too much memory. Unpack it first.") from None
        raise InputError(f"this {name} file is damaged: {error}.") from None
