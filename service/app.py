"""Builds the FastAPI app from its routes, middleware and error handlers."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.types import ASGIApp

import tec
from service.http.context import AppState
from service.http.openapi import DocumentedApp
from service.http.problems import documented, handle_errors
from service.http.protocol import SHORTCUT
from service.metrics import Metrics
from service.middleware.admission import Admission
from service.middleware.fast_path import FastPath
from service.middleware.shortcut import Shortcut
from service.recommender import Recommender
from service.routes import (
    dashboard,
    events,
    health,
    impressions,
    lists,
    markets,
    templates,
    workers,
)
from tec.diagnostics import Inspector
from tec.schemas.limits import MAX_BODY_BYTES
from tec.settings import Settings
from tec.store import open_store


def create_app(
    settings: Settings, *, clock: Callable[[], float] = time.time, telemetry: bool = True
) -> FastAPI:
    """Build the app. It starts even while Redis is down, and answers 503 until Redis is up.

    Args:
        settings: The process's settings.
        clock: Returns the time in epoch seconds.
        telemetry: Whether FastAPI looks for an OpenTelemetry provider on each request.
    """
    metrics = Metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Shortcut]]:
        async with open_store(settings, patient=False, clock=clock) as store:
            recommender = Recommender(store, metrics)
            recommender.loader.start(wanted=settings.kernel)
            app.state.service = AppState(settings, store, metrics, recommender, Inspector(store))
            stack, is_watched = app.middleware_stack, telemetry or app.user_middleware
            if is_watched or not isinstance(stack, Admission):
                yield {}
            else:
                yield {SHORTCUT: Shortcut(app, stack, app.state.service)}

    class GuardedApp(DocumentedApp):
        def build_middleware_stack(self) -> ASGIApp:
            stack = super().build_middleware_stack()
            if not self.user_middleware:  # A caller's own middleware must see every request.
                stack = FastPath(stack)
            # `add_middleware` would run `Admission` after FastAPI's own check of the body size.
            return Admission(stack, settings=settings, metrics=metrics)

    app = GuardedApp(
        title="tec-recommender",
        version=tec.__version__,
        summary="Recommendations that steer exposure to unfilled shifts.",
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        telemetry={"tracing": telemetry, "metrics": telemetry, "logs": telemetry},
        lifespan=lifespan,
        max_body_size=MAX_BODY_BYTES,
        strict_content_type=False,
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (lists, events, impressions, workers, templates, markets, health):
        app.include_router(module.router, responses=documented(401, 403, 503))
    app.include_router(health.probes)
    app.include_router(dashboard.router)
    dashboard.mount_files(app)
    handle_errors(app)
    return app
