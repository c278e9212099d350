from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Query, Response

from service.context import Service
from service.explanations import explain
from service.problems import documented
from tec.errors import InputError
from tec.schemas import Explanation, Recommendations
from tec.schemas.fields import Id
from tec.schemas.places import Latitude, Longitude, Point

router = APIRouter(tags=["lists"], responses=documented(404, 422))


async def _point(lat: Latitude | None = None, lon: Longitude | None = None) -> Point | None:
    if (lat is None) != (lon is None):
        raise InputError("Give both lat and lon, or neither.")
    return None if lat is None or lon is None else Point(lat, lon)


Location = Annotated[Point | None, Depends(_point)]
MarketQuery = Annotated[
    Id | None, Query(description="By default, the one at lat and lon, or else the worker's own.")
]


@router.get("/recommendations/{worker_id:id}", response_model=Recommendations)
async def get_recommendations(
    service: Service, worker_id: Id, point: Location, market: MarketQuery = None
) -> Response:
    """Return the worker's list for this round, and record its exposure.

    An unknown worker gets a cold-start list if the request gives a market, and otherwise a 404.
    """
    answer = await service.recommender.recommend(worker_id, market, point)
    return Response(orjson.dumps(answer), media_type="application/json")


@router.get("/explanations/{worker_id:id}")
async def get_explanation(
    service: Service,
    worker_id: Id,
    point: Location,
    market: MarketQuery = None,
    template_id: Annotated[Id | None, Query(description="Ask why it is in or out.")] = None,
) -> Explanation:
    """Return the same list with each slot's timing and threshold. Nothing is recorded."""
    return explain(await service.recommender.choose(worker_id, market, point), template_id)
