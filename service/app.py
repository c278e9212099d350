"""Putting the service together."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI

import tec
from service.context import Parts
from service.gate import Gate
from service.metrics import Metrics
from service.openapi import DocumentedApp
from service.problems import documented, handle_errors
from service.recommender import Recommender
from service.routes import events, health, lists, markets, templates, workers
from tec.schemas.limits import MAX_BODY_BYTES
from tec.settings import Settings
from tec.store import open_store


def create_app(settings: Settings, *, clock: Callable[[], float] = time.time) -> FastAPI:
    """Build the app. It starts even while Redis is down, and answers 503 until Redis is up."""
    metrics = Metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with open_store(settings, patient=False, clock=clock) as store:
            app.state.parts = Parts(settings, store, metrics, Recommender(store, metrics))
            yield

    app = DocumentedApp(
        title="tec-recommender",
        version=tec.__version__,
        summary="Recommendations that steer exposure to unfilled shifts.",
        lifespan=lifespan,
        max_body_size=MAX_BODY_BYTES,
        strict_content_type=False,
        redirect_slashes=False,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (lists, events, workers, templates, markets, health):
        app.include_router(module.router, responses=documented(401, 403, 503))
    app.include_router(health.probes)
    app.add_middleware(Gate, settings=settings, metrics=metrics)
    handle_errors(app)
    return app
