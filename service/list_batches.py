"""Answers a batch of requests for lists, each of which succeeds or fails by itself."""

import asyncio
from collections.abc import Sequence
from typing import Any

from service.context import AppState
from service.problems import details_of
from tec.errors import StoreUnavailableError, TecError
from tec.schemas.fields import validated
from tec.schemas.requests import BatchEntry

_AT_ONCE = 100
"""How many lists share one read from Redis. Other requests are served between two such groups."""


async def answer_batch(service: AppState, entries: Sequence[object]) -> list[dict[str, Any]]:
    """Return the fields of a list, or else of a problem, for each entry in order.

    Raises:
        StoreUnavailableError: Redis failed for the whole first group. The caller should send the
            batch again, and need not wait for every other group to time out.
    """
    answers: list[dict[str, Any]] = []
    for start in range(0, len(entries), _AT_ONCE):
        group = entries[start : start + _AT_ONCE]
        answers += await asyncio.gather(*(_answer(service, entry) for entry in group))
        if all(answer.get("status") == 503 for answer in answers):
            raise StoreUnavailableError(answers[0]["detail"])
    return answers


async def _answer(service: AppState, entry: object) -> dict[str, Any]:
    try:
        return await service.recommender.recommend(validated(BatchEntry, entry, strict=True))
    except TecError as error:
        return (await details_of(error, service.store)).model_dump()
