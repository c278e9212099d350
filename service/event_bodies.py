"""Decoding the body of POST /events: a JSON array, one object, or JSON Lines."""

import json
from collections.abc import Iterator

from tec.errors import InputError


class UnreadableBodyError(InputError):
    """The body as a whole cannot be decoded, so no event in it can be used."""


def decode_events(body: bytes, *, limit: int) -> list[object]:
    """Return the JSON values in the body, without checking that they are events.

    This uses the standard library's parser because it accepts NaN and 1e999. Such a value then
    fails only its own event, with a reason that names the field.

    Args:
        body: The request's body.
        limit: The most lines to read from JSON Lines. An array is always returned whole.

    Returns:
        The values in order. A line that is not valid JSON appears as an `InputError`.

    Raises:
        UnreadableBodyError: The body is not valid text, or is neither JSON nor JSON Lines.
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
