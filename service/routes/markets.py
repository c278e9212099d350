from typing import Annotated

from fastapi import APIRouter, Query

from service.context import Service
from service.problems import documented
from tec.schemas import Market, MarketList, MarketSettings, ThresholdPage
from tec.schemas.fields import Id
from tec.schemas.limits import MAX_PAGE

router = APIRouter(tags=["markets"])


@router.get("/markets")
async def get_markets(service: Service) -> MarketList:
    """List every market's settings and state."""
    names = await service.store.markets.names()
    return MarketList(markets=[await get_market(service, name) for name in names])


@router.get("/markets/{market:id}/thresholds", responses=documented(404, 422))
async def get_thresholds(
    service: Service,
    market: Id,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 1000,
    offset: Annotated[int, Query(ge=0, le=2**32)] = 0,
) -> ThresholdPage:
    """Return the open round's table: the active templates, highest threshold first."""
    view = await service.recommender.views.fresh(market)
    return view.page(limit=limit, offset=offset)


@router.get("/markets/{market:id}", responses=documented(404, 422))
async def get_market(service: Service, market: Id) -> Market:
    """Return the market's settings and state."""
    state = await service.store.markets.read(market)
    return state.describe(await service.store.templates.catalog())


@router.put("/markets/{market:id}", responses=documented(400, 413, 422))
async def put_market(service: Service, market: Id, settings: MarketSettings) -> Market:
    """Create the market, or change the settings that the body names.

    A change of policy holds at once, and restarts every score at `initial_score`.
    """
    await service.store.markets.configure(market, settings)
    return await get_market(service, market)
