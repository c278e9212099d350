"""Routes that return a worker's list, and explain it."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Response

from service.context import Service
from service.explanations import explain
from service.problems import documented
from tec.schemas import Explanation, Recommendations
from tec.schemas.fields import Id
from tec.schemas.requests import ExplanationOptions, ListOptions, ListRequest

router = APIRouter(tags=["lists"], responses=documented(404, 422))


@router.get("/recommendations/{worker_id:id}", response_model=Recommendations)
async def get_recommendations(
    service: Service, worker_id: Id, options: Annotated[ListOptions, Query()]
) -> Response:
    """Return the worker's list for this round, and record its exposure.

    An unknown worker gets a cold-start list, based on the market's mean probabilities, if the
    request names a market or has a location inside one. Otherwise the answer is 404.
    """
    answer = await service.recommender.recommend(ListRequest(worker_id=worker_id, **dict(options)))
    return Response(orjson.dumps(answer), media_type="application/json")


@router.get("/explanations/{worker_id:id}")
async def get_explanation(
    service: Service, worker_id: Id, options: Annotated[ExplanationOptions, Query()]
) -> Explanation:
    """Return the worker's list with each position's timing and threshold. Nothing is recorded."""
    request = ListRequest(worker_id=worker_id, **dict(options))
    return explain(await service.recommender.choose(request), options.template_id)
