"""Routes that configure markets, and read their tables and past rounds."""

import asyncio
from functools import partial
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Query

from service.explanations import tally
from service.http.context import Service
from service.http.problems import documented
from tec.algorithms import worker_offset
from tec.schemas import MarketDetail, MarketList, MarketUpdate, ThresholdPage
from tec.schemas.fields import Id
from tec.schemas.limits import MAX_ID_LENGTH, MAX_PAGE
from tec.schemas.lists import TemplateReasons
from tec.schemas.markets import DayList, Order, Outline, RoundList, SortKey, Span, TemplatePage
from tec.schemas.requests import ListRequest
from tec.store.repositories.rounds import HISTORY_ROUNDS

router = APIRouter(tags=["markets"])

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE, description="The most items to return.")]
Offset = Annotated[int, Query(ge=0, le=2**32, description="How many items to skip.")]
Over = Annotated[Span, Query(description="Count the last closed round, or the last 24 hours.")]

_WORKERS_TO_ASK = 200


@router.get("/markets")
async def get_markets(service: Service) -> MarketList:
    """List every market's settings and state."""
    states = [state async for state in service.store.markets.read_all()]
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
    template_id: Annotated[Id | None, Query(description="Return only this template.")] = None,
    starved: Annotated[bool, Query(description="Return only starved templates.")] = False,
    quiet: Annotated[bool, Query(description="Return only quiet templates.")] = False,
    span: Over = "round",
    sort: Annotated[SortKey, Query(description="The field to sort by.")] = "threshold",
    order: Order = "descending",
    limit: Limit = 100,
    offset: Offset = 0,
) -> TemplatePage:
    """Return the active templates with their latest counts, by default highest threshold first.

    `search` keeps only the templates whose id contains that text, ignoring case.
    """
    snapshot = await service.recommender.snapshots.fresh(market)
    return snapshot.pages.templates(
        search=search,
        template_id=template_id,
        starved=starved,
        quiet=quiet,
        span=span,
        sort=sort,
        order=order,
        limit=limit,
        offset=offset,
    )


@router.get("/markets/{market:segment}/outline", responses=documented(404, 422))
async def get_outline(service: Service, market: Id, span: Over = "round") -> Outline:
    """Return curves of the thresholds and weights, and of the latest exposure and slots."""
    return (await service.recommender.snapshots.fresh(market)).pages.outline(span)


@router.get("/markets/{market:segment}/rounds", responses=documented(404, 422))
async def get_rounds(service: Service, market: Id, limit: Limit = HISTORY_ROUNDS) -> RoundList:
    """Return the latest closed rounds, 200 at most. Older rounds are in the archive."""
    await service.store.markets.read(market)
    return RoundList(rounds=await service.store.markets.history(market, limit=limit))


@router.get("/markets/{market:segment}/days", responses=documented(404, 422))
async def get_days(service: Service, market: Id) -> DayList:
    """Return the totals of the latest days, 90 at most, in the market's time zone."""
    state = (await service.recommender.snapshots.fresh(market)).state
    return DayList(timezone=state.timezone.key, days=state.days)


@router.get("/markets/{market:segment}/reasons", responses=documented(404, 422))
async def get_reasons(
    service: Service,
    market: Id,
    template_id: Annotated[Id, Query(description="The template to ask about.")],
) -> TemplateReasons:
    """Say why a template is in the lists of up to 200 sampled workers, or is not.

    No exposure is recorded.
    """
    state = (await service.recommender.snapshots.fresh(market)).state
    store = service.store
    samples = [await sample.worker_ids(market) for sample in (store.samples, store.profiles.sample)]
    worker_ids = sorted(set(chain(*samples)), key=partial(worker_offset, market, -1))[
        :_WORKERS_TO_ASK
    ]
    requests = (ListRequest(worker_id=worker_id, market=market) for worker_id in worker_ids)
    lists = await asyncio.gather(*map(service.recommender.explainable, requests))
    return TemplateReasons(
        template_id=template_id,
        market=market,
        round=state.round,
        sampled=len(lists),
        reasons=tally(lists, template_id),
    )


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


@router.post("/markets/{market:segment}/reset", responses=documented(404, 409, 422))
async def reset_market(service: Service, market: Id) -> MarketDetail:
    """Start every score again at `initial_score`. Settings, offerings and history stay.

    What the open round has gathered still counts when it closes.
    """
    store = service.store
    await store.check()
    await store.rollouts.refuse_if_running(market, "reset")
    await store.markets.reset(market)
    return await get_market(service, market)


@router.delete("/markets/{market:segment}", status_code=204, responses=documented(409, 422))
async def delete_market(service: Service, market: Id) -> None:
    """Delete the market, its templates, and its rounds that are not yet archived.

    Its workers and its archive stay. The answer is the same if there was no such market.
    """
    await service.store.delete_market(market)
