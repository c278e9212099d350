"""Requests that carry a batch of events, offerings or impressions, and judge each row by itself."""

import json
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeVar

from fastapi import Response

from service.http.problems import MEDIA_TYPE, documented, problem
from tec.errors import InputError
from tec.schemas import EventReceipt, ImpressionReceipt, OfferingReceipt, Rejection
from tec.schemas.limits import MAX_BATCH
from tec.store.pacing import paced

Row = TypeVar("Row")
Receipt = TypeVar("Receipt", EventReceipt, ImpressionReceipt, OfferingReceipt)


class UnreadableBodyError(InputError):
    """The body as a whole cannot be decoded, so no event in it can be used."""


def documented_batch(row_schema: dict[str, Any], problem_model: str) -> dict[str, Any]:
    """Return the arguments of a route that tell OpenAPI about its body and its errors."""
    array = {"type": "array", "items": row_schema, "maxItems": MAX_BATCH}
    content = {
        "application/json": {"schema": {"anyOf": [array, row_schema]}},
        "application/x-ndjson": {"schema": row_schema},
    }
    all_rejected = {
        "description": "Every row was rejected.",
        "content": {MEDIA_TYPE: {"schema": {"$ref": f"#/components/schemas/{problem_model}"}}},
    }
    return {
        "responses": documented(400, 413) | {422: all_rejected},
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
    }


async def take_batch(
    body: bytes,
    noun: str,
    *,
    parse: Callable[[object], Row],
    accept: Callable[[dict[int, Row]], Awaitable[Receipt]],
    count: Callable[[Receipt], None],
) -> Receipt | Response:
    """Store the good rows of a body, and return the receipt, or a problem if there were none.

    Args:
        body: A JSON array, one object, or JSON Lines.
        noun: What a row is called in messages.
        parse: Validates one row, or raises `InputError`.
        accept: Stores the valid rows, which are keyed by their positions.
        count: Records the receipt in the metrics.
    """
    try:
        values = _decode_rows(body, limit=MAX_BATCH + 1)
    except UnreadableBodyError as error:
        return problem(400, str(error))
    if len(values) > MAX_BATCH:
        return problem(413, f"A batch may hold {MAX_BATCH:,} {noun}s at most. Split it.")

    rows: dict[int, Row] = {}
    invalid: list[Rejection] = []
    async for index, value in paced(values):
        try:
            if isinstance(value, InputError):
                raise value
            rows[index] = parse(value)
        except InputError as error:
            invalid.append(Rejection(index=index, reason=str(error)))

    receipt = await accept(rows)
    receipt.rejected = sorted(invalid + receipt.rejected, key=lambda rejection: rejection.index)
    count(receipt)
    if values and len(receipt.rejected) == len(values):
        detail = f"Every {noun} was rejected. The first: {receipt.rejected[0].reason}"
        return problem(422, detail, **receipt.model_dump())
    return receipt


def _decode_rows(body: bytes, *, limit: int) -> list[object]:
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
