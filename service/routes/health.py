"""Routes for monitoring: the probes, which need no key, and the status and metrics."""

from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from service.http.context import Service
from service.http.problems import documented
from tec.errors import StoreUnavailableError
from tec.schemas.status import Status

probes = APIRouter(tags=["health"])
router = APIRouter(tags=["health"])


class Health(BaseModel):
    """The answer to a probe that succeeded."""

    status: Literal["ok"] = "ok"


@probes.get("/healthz")
async def get_health() -> Health:
    """Check that the process is alive, without contacting Redis."""
    return Health()


@probes.get("/readyz", responses=documented(503))
async def get_readiness(service: Service) -> Health:
    """Check that Redis answers with data that this release can read, and is not being restored."""
    try:
        await service.store.check()
    except StoreUnavailableError:
        # With one master of a Cluster down, the workers on the others still get their lists.
        if not (
            service.recommender.snapshots.can_serve() and await service.store.redis.is_partly_up()
        ):
            raise
    await service.store.redis.check_master()
    return Health()


@router.get("/status")
async def get_status(service: Service) -> Status:
    """Return what `tec status` shows: each market's state, the rollouts, and any problems."""
    return await service.inspector.status()


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(service: Service) -> Response:
    """Return Prometheus metrics. This works even while Redis is down."""
    page = await service.metrics.render(service.store)
    return Response(page, media_type=CONTENT_TYPE_PLAIN_0_0_4)
