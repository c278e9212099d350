"""Detecting a text file's encoding.

Shift_JIS or Windows-1252 is guessed only when exactly one of the two gives plausible text.
"""

import codecs
import re
from functools import partial
from itertools import islice
from pathlib import Path

from tec.errors import InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
GUESSES = {"cp932": "Shift_JIS", "cp1252": "Windows-1252"}
_SAMPLE_BYTES = 2**20

_LETTERS = "À-ÖØ-öø-ÿŒœŠšŽžŸ"
_WESTERN = re.compile(f"[\0-\x7f{_LETTERS}\xa0¡£¥§©ª«®°²µ·º»¿×€–—‘’‚“”„•…™]*")
# Western words rarely have a run of accented letters. Other scripts, misread as Western, do.
_NOT_WESTERN = re.compile(f"[{_LETTERS}]{{3}}|(?<![A-Za-z])[^\0-\x7f]{{2,}}(?![A-Za-z])")


def detect_encoding(path: Path, given: str | None) -> str:
    """Return an encoding that decodes the whole file.

    A byte order mark takes precedence over `given`, the encoding that the user named. With
    neither, UTF-16, UTF-8 and the encodings in `GUESSES` are considered.

    Raises:
        InputError: `given` is unknown, or the file cannot be decoded.
    """
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or _named(given) or _unmarked_utf_16(start)
    line = _first_bad_line(path, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding is None and (guess := _guess(path)) and _first_bad_line(path, guess) is None:
        return guess
    raise InputError(
        f"line {line} is not valid {(encoding or 'utf-8').upper()}. Name the file's encoding, "
        "as in --encoding cp932 (Shift_JIS) or --encoding cp1252 (Western), or save it as UTF-8."
    )


def _named(name: str | None) -> str | None:
    if name is None:
        return None
    try:
        "a".encode(name)
    except LookupError:
        raise InputError(f"--encoding {name} is not an encoding that Python knows.") from None
    # Files that are called Shift_JIS nearly always use Microsoft's extension of it.
    return "cp932" if codecs.lookup(name).name == "shift_jis" else name


def _unmarked_utf_16(start: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _first_bad_line(path: Path, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        try:
            while block := file.read(2**20):
                line += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return None


def _guess(path: Path) -> str | None:
    with path.open(encoding="latin-1") as file:
        pieces = iter(partial(file.readline, _SAMPLE_BYTES), "")
        sample = b""
        for line in islice((line for line in pieces if not line.isascii()), 5000):
            if len(sample) > _SAMPLE_BYTES:
                break
            sample += line.encode("latin-1")
    as_utf_8 = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", as_utf_8)) > 2 * as_utf_8.count("\ufffd"):
        return None  # The file is mostly valid UTF-8, so it is damaged, not in another encoding.
    japanese, western = _looks_japanese(sample), _looks_western(sample)
    return None if japanese == western else "cp932" if japanese else "cp1252"


def _looks_japanese(sample: bytes) -> bool:
    text = sample.decode("cp932", errors="replace")
    runs = re.findall("[^\0-\x7f]+", text)
    if "\ufffd" in text or max(map(len, runs)) < 2:
        return False
    # Kana and the common kanji start with these bytes. Most Chinese and Korean text does not.
    common = [0x81 <= char.encode("cp932")[0] <= 0x98 for char in "".join(runs)]
    return sum(common) > len(common) / 2


def _looks_western(sample: bytes) -> bool:
    text = sample.decode("cp1252", errors="replace")
    return bool(_WESTERN.fullmatch(text)) and not _NOT_WESTERN.search(text)
