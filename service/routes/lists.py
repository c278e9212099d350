"""Routes that return a worker's list, and explain it."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from service.explanations import explain
from service.filters import unmatched_values
from service.http.context import Service
from service.http.list_batches import answer_batch
from service.http.list_headers import IGNORED_HEADER, UNMATCHED_HEADER, list_headers
from service.http.problems import documented
from tec.errors import InputError
from tec.schemas import Explanation, Recommendations
from tec.schemas.fields import Id
from tec.schemas.lists import ListBatchAnswer
from tec.schemas.requests import ExplanationOptions, ListBatch, ListOptions, ListRequest

router = APIRouter(tags=["lists"], responses=documented(422))

_HEADERS = {
    name: {"description": words, "schema": {"type": "string"}}
    for name, words in {
        IGNORED_HEADER: "The unknown query parameters, if there were any. They had no effect.",
        UNMATCHED_HEADER: "The first values of each filter that match no tag or template, if any.",
    }.items()
}
_ONE_LIST: dict[int | str, Any] = documented(404) | {200: {"headers": _HEADERS}}


@router.get("/recommendations/{worker_id:id}", response_model=Recommendations, responses=_ONE_LIST)
async def get_recommendations(
    service: Service, http: Request, worker_id: Id, options: Annotated[ListOptions, Query()]
) -> Response:
    """Return the worker's list for this round, and record its exposure.

    A worker without candidates gets a list that is ranked now. So does an unknown worker, if the
    request names a market or has a location inside one. Otherwise the answer is 404.
    """
    listed = await service.recommender.recommend(ListRequest(worker_id=worker_id, **dict(options)))
    body, unmatched = listed.body(), unmatched_values(listed.given)
    return _respond(body, service, http, ListOptions.model_fields, unmatched)


@router.post("/recommendations", response_model=ListBatchAnswer, responses=documented(400, 413))
async def post_recommendations(service: Service, http: Request, batch: ListBatch) -> Response:
    """Return many lists, in the order of the requests, with a problem for each one that failed."""
    if http.query_params:
        raise InputError("A batch takes no query parameters. Give the options in each request.")
    lists, unmatched = await answer_batch(service, batch.requests)
    return _respond(orjson.dumps({"lists": lists}), service, http, (), unmatched)


@router.get("/explanations/{worker_id:id}", response_model=Explanation, responses=_ONE_LIST)
async def get_explanation(
    service: Service, http: Request, worker_id: Id, options: Annotated[ExplanationOptions, Query()]
) -> Response:
    """Return the worker's list with each position's timing and threshold. Nothing is recorded."""
    listed = await service.recommender.explainable(
        ListRequest(worker_id=worker_id, **dict(options))
    )
    body = explain(listed, options.template_id).model_dump_json().encode()
    return _respond(
        body, service, http, ExplanationOptions.model_fields, unmatched_values(listed.given)
    )


def _respond(
    body: bytes,
    service: Service,
    http: Request,
    known: Collection[str],
    unmatched: Mapping[str, Iterable[str]],
) -> Response:
    response = Response(body)
    response.raw_headers = list_headers(body, http.query_params, known, unmatched, service.metrics)
    return response
