from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Response

from service.context import Service
from service.explanations import explain
from service.problems import documented
from tec.schemas import Explanation, Recommendations
from tec.schemas.fields import Id

router = APIRouter(tags=["lists"], responses=documented(404, 422))

MarketQuery = Annotated[Id | None, Query(description="By default, the worker's own.")]


@router.get("/recommendations/{worker_id:id}", response_model=Recommendations)
async def get_recommendations(
    service: Service, worker_id: Id, market: MarketQuery = None
) -> Response:
    """Return the worker's list for this round, and record its exposure.

    An unknown worker gets a cold-start list if `market` is named, and otherwise a 404.
    """
    answer = await service.recommender.recommend(worker_id, market)
    return Response(orjson.dumps(answer), media_type="application/json")


@router.get("/explanations/{worker_id:id}")
async def get_explanation(
    service: Service,
    worker_id: Id,
    market: MarketQuery = None,
    template_id: Annotated[Id | None, Query(description="Ask why it is in or out.")] = None,
) -> Explanation:
    """Return the same list with each slot's timing and threshold. Nothing is recorded."""
    return explain(await service.recommender.choose(worker_id, market), template_id)
