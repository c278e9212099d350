"""Answers a batch of requests for lists, each of which succeeds or fails by itself."""

from collections.abc import Sequence

import orjson

from service.filters import unmatched_values
from service.http.context import AppState
from service.http.problems import details_of
from tec.errors import InputError, TecError
from tec.schemas.fields import validated
from tec.schemas.requests import BatchEntry
from tec.store.redis.connection import in_chunks

Unmatched = dict[str, set[str]]

_AT_ONCE = 100
"""How many lists share one read from Redis. Other requests are served between two such groups."""


async def answer_batch(
    service: AppState, entries: Sequence[object]
) -> tuple[list[object], Unmatched]:
    """Return each entry's list or problem in order, for orjson, and their unmatched filters.

    Raises:
        StoreError: Redis cannot be read. If only one master of a Cluster is down, the requests that
            need it fail alone.
    """
    outcomes: dict[int, orjson.Fragment | TecError] = {}
    requests: dict[int, BatchEntry] = {}
    for index, entry in enumerate(entries):
        try:
            requests[index] = validated(BatchEntry, entry, strict=True)
        except InputError as error:
            outcomes[index] = error
    unmatched: Unmatched = {}
    for group in in_chunks(list(requests), _AT_ONCE):
        answers = await service.recommender.recommend_many([requests[index] for index in group])
        for index, each in zip(group, answers, strict=True):
            outcomes[index] = each if isinstance(each, TecError) else orjson.Fragment(each.body())
            if not isinstance(each, TecError):
                for name, values in unmatched_values(each.given).items():
                    unmatched.setdefault(name, set()).update(values)
    in_order = [outcomes[index] for index in range(len(entries))]
    errors = [each for each in in_order if isinstance(each, TecError)]
    problems = await details_of(errors, service.store)
    service.metrics.count_batch(len(entries), problems)
    failed = (problem.model_dump() for problem in problems)
    return [next(failed) if isinstance(each, TecError) else each for each in in_order], unmatched
