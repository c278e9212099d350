"""Routes that configure markets, and read their tables and past rounds."""

from typing import Annotated

from fastapi import APIRouter, Query

from service.context import Service
from service.problems import documented
from tec.schemas import MarketDetail, MarketList, MarketUpdate, ThresholdPage
from tec.schemas.fields import Id
from tec.schemas.limits import MAX_ID_LENGTH, MAX_PAGE
from tec.schemas.markets import Outline, RoundList, TemplatePage
from tec.store.repositories.rounds import HISTORY_ROUNDS

router = APIRouter(tags=["markets"])

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE, description="The most items to return.")]
Offset = Annotated[int, Query(ge=0, le=2**32, description="How many items to skip.")]


@router.get("/markets")
async def get_markets(service: Service) -> MarketList:
    """List every market's settings and state."""
    markets = service.store.markets
    states = [await markets.read(name) for name in await markets.names()]
    catalog = await service.store.templates.catalog()
    return MarketList(markets=[state.describe(catalog) for state in states])


@router.get("/markets/{market:segment}/thresholds", responses=documented(404, 422))
async def get_thresholds(
    service: Service,
    market: Id,
    limit: Limit = 1000,
    offset: Offset = 0,
) -> ThresholdPage:
    """Return the open round's table: the active templates, highest threshold first."""
    snapshot = await service.recommender.snapshots.fresh(market)
    return snapshot.pages.thresholds(limit=limit, offset=offset)


@router.get("/markets/{market:segment}/templates", responses=documented(404, 422))
async def get_templates(
    service: Service,
    market: Id,
    search: Annotated[str, Query(max_length=MAX_ID_LENGTH, description="Part of an id.")] = "",
    starved: Annotated[bool, Query(description="Return only starved templates.")] = False,
    limit: Limit = 100,
    offset: Offset = 0,
) -> TemplatePage:
    """Return the active templates, highest threshold first, with the last closed round's counts.

    `search` keeps only the templates whose id contains that text, ignoring case.
    """
    snapshot = await service.recommender.snapshots.fresh(market)
    return snapshot.pages.templates(search=search, starved=starved, limit=limit, offset=offset)


@router.get("/markets/{market:segment}/outline", responses=documented(404, 422))
async def get_outline(service: Service, market: Id) -> Outline:
    """Return curves of the thresholds and weights, and of the last round's exposure and slots."""
    return (await service.recommender.snapshots.fresh(market)).pages.outline


@router.get("/markets/{market:segment}/rounds", responses=documented(404, 422))
async def get_rounds(service: Service, market: Id, limit: Limit = HISTORY_ROUNDS) -> RoundList:
    """Return the latest closed rounds, 200 at most. Older rounds are in the archive."""
    await service.store.markets.read(market)
    return RoundList(rounds=await service.store.markets.history(market, limit=limit))


@router.get("/markets/{market:segment}", responses=documented(404, 422))
async def get_market(service: Service, market: Id) -> MarketDetail:
    """Return the market's settings, state and boundary."""
    store = service.store
    described = (await store.markets.read(market)).describe(await store.templates.catalog())
    return MarketDetail(**dict(described), boundary=await store.markets.boundaries.get(market))


@router.put("/markets/{market:segment}", responses=documented(400, 409, 413, 422))
async def put_market(service: Service, market: Id, update: MarketUpdate) -> MarketDetail:
    """Create the market, or change the settings that the body names.

    A change of policy takes effect at once, and resets every score to `initial_score`.
    """
    store = service.store
    await store.check()
    await store.markets.configure(market, await store.rollouts.allowed_part(market, update))
    return await get_market(service, market)
