"""Measures Parquet text in the DELTA_BYTE_ARRAY encoding, without expanding it.

Each value repeats a prefix of the one before, so a few bytes can stand for gigabytes. No metadata
gives the total, and Arrow allocates it before it returns a batch. The layouts are those of
parquet.thrift and Encodings.md in Apache's parquet-format.
"""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

_CODECS = {"SNAPPY": "snappy", "GZIP": "gzip", "BROTLI": "brotli", "ZSTD": "zstd", "LZ4": "lz4_raw"}
_DELTA_BYTE_ARRAY = 7


def delta_prefixes(path: Path, metadata: Any, group: int, leaf: int) -> Iterator[int]:
    """Yield how many bytes each value of a column chunk repeats. Raise `OSError` at damage."""
    chunk, column = metadata.row_group(group).column(leaf), metadata.schema.column(leaf)
    if chunk.compression not in (*_CODECS, "UNCOMPRESSED"):
        return  # Arrow's Python API cannot decompress Hadoop's LZ4.
    with path.open("rb") as file:
        file.seek(chunk.data_page_offset)
        left = chunk.num_values
        try:
            while left > 0:
                header = _struct(file)
                size, body = header[2], file.read(min(abs(header[3]), chunk.total_compressed_size))
                v1, v2 = header.get(5, {}), header.get(8, {})
                left -= (values := (v1 or v2).get(1, 0))
                if _DELTA_BYTE_ARRAY not in (v1.get(2), v2.get(4)):
                    continue
                levels = v2.get(5, 0) + v2.get(6, 0)  # Version 2 does not compress its levels.
                body = body[levels:]
                if chunk.compression in _CODECS and v2.get(7, True) and body:
                    body = pa.decompress(body, size - levels, _CODECS[chunk.compression])
                page = BytesIO(body)
                for level in (column.max_repetition_level, column.max_definition_level):
                    if v1 and level:
                        page.read(int.from_bytes(page.read(4), "little"))
                if body:
                    yield from _unpacked(page, values)
        except (
            ArithmeticError,
            AttributeError,
            LookupError,
            RecursionError,
            TypeError,
            ValueError,
        ):
            raise OSError(f"a page of the column {chunk.path_in_schema} cannot be read.") from None


def _unpacked(page: IO[bytes], most: int) -> Iterator[int]:
    """Yield 32-bit numbers in the DELTA_BINARY_PACKED encoding."""
    block, parts, left, value = _varint(page), _varint(page), _varint(page), _signed(page)
    if left > most or not 0 < (count := block // parts) <= 2**12:
        raise ValueError
    if left:
        yield value
    while left > 1:
        least = _signed(page)
        for width in page.read(parts):
            bits = int.from_bytes(page.read(count * width // 8), "little")
            for _ in range(min(count, left - 1)):
                yield (value := (value + least + (bits & ~(-1 << width))) & 0xFFFFFFFF)
                bits >>= width
                left -= 1


def _struct(file: IO[bytes]) -> dict[int, Any]:
    """Read a struct in Thrift's compact protocol. Page headers hold no other types than these."""
    fields: dict[int, Any] = {}
    number = 0
    while head := file.read(1)[0]:
        number = number + (head >> 4) if head >> 4 else _signed(file)
        match head & 15:
            case 1 | 2 as boolean:
                fields[number] = boolean == 1
            case 4 | 5 | 6:
                fields[number] = _signed(file)
            case 8:
                file.seek(_varint(file), 1)
            case 12:
                fields[number] = _struct(file)
            case _:
                raise ValueError
    return fields


def _varint(file: IO[bytes]) -> int:
    byte = file.read(1)[0]
    return byte if byte < 128 else byte - 128 + (_varint(file) << 7)


def _signed(file: IO[bytes]) -> int:
    return ((number := _varint(file)) >> 1) ^ -(number & 1)
