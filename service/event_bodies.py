"""Decoding the body of POST /events: a JSON array, one object, or JSON Lines."""

import json
from collections.abc import Iterator

from tec.errors import InputError


class UnreadableBodyError(InputError):
    pass


def decode_events(body: bytes, *, limit: int) -> list[object]:
    """Return the body's values; of JSON Lines, `limit` at most. A broken line is an `InputError`.

    The standard library's parser is used since it reads NaN and 1e999. Such a value then costs
    only its own event, whose reason names the field.
    """
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise UnreadableBodyError(f"The body is not UTF-8: see byte {error.start}.") from None

    whole = _decode(text)
    if not isinstance(whole, InputError):
        return whole if isinstance(whole, list) else [whole]
    if not text.lstrip().startswith("["):
        values = [value for _, value in zip(range(limit), _decode_lines(text), strict=False)]
        if any(isinstance(value, dict) for value in values):
            return values
    raise UnreadableBodyError(f"The body is {whole} Send a JSON array, one object, or JSON Lines.")


def _decode_lines(text: str) -> Iterator[object]:
    return (_decode(line) for line in text.split("\n") if line.strip())


def _decode(text: str) -> object:
    try:
        return json.loads(text)
    except RecursionError:
        return InputError("nested too deeply.")
    except ValueError as error:
        return InputError(f"not valid JSON: {error}.")
