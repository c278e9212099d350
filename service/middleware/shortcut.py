"""Serves a list straight from its connection, since a task and ASGI are a seventh of its cost.

`GuardedProtocol` offers each request here first. Whatever is not a valid and allowed request for a
list goes to the app untouched. So does every request under another server, with tracing on, or with
a caller's own middleware. A test checks that all ways give the same answers.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from fastapi import FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from service.http.context import AppState
from service.http.list_headers import Headers
from service.middleware import fast_path
from service.middleware.admission import Admission
from service.selection import WorkerList

Reply = Callable[[tuple[Headers, bytes] | ASGIApp], None]
"""Takes the headers and the body of a 200, or else an ASGI app that sends the answer."""


class Shortcut:
    """Does what `Admission` and `FastPath` do for a list, with the same parts."""

    def __init__(self, app: FastAPI, admission: Admission, service: AppState) -> None:
        self._app, self._admission, self._room = app, admission, admission.reads
        self._recommend, self._metrics = service.recommender.recommend, service.metrics

    def __call__(self, scope: Scope, reply: Reply) -> bool:
        """Start on the request and return True, or return False to leave it to the app."""
        if scope["method"] != "GET" or self._room.free <= 0:
            return False
        started, scope = perf_counter(), scope.copy()  # type: ignore[attr-defined]
        self._admission.tidy(scope)
        parsed = fast_path.list_request(scope)
        if not parsed or self._admission.handler(scope) is not self._room:
            return False
        self._room.free -= 1
        request, parameters = parsed
        self._recommend(request).add_done_callback(
            partial(self._finish, reply, parameters, started)
        )
        return True

    def _finish(
        self,
        reply: Reply,
        parameters: dict[str, Any],
        started: float,
        listed: asyncio.Future[WorkerList],
    ) -> None:
        self._room.free += 1
        try:
            answer = fast_path.answer_for(listed.result(), parameters, self._metrics)
        except Exception as error:
            return reply(partial(self._fail, error, started))
        reply(answer)
        timer = self._metrics.duration("GET", fast_path.ROUTE.path_format, 200)
        return timer.observe(perf_counter() - started)

    async def _fail(
        self, error: Exception, started: float, scope: Scope, receive: Receive, send: Send
    ) -> None:
        scope["app"], scope["route"] = self._app, fast_path.ROUTE
        failure = partial(fast_path.answer_failure, error)
        await self._admission.timed(failure, "GET", started, scope, receive, send)
