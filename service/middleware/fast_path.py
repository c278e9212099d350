"""Answers GET /recommendations directly, since FastAPI's routing costs more than choosing a list.

An invalid request is passed on to the ordinary route, which produces the error message. A test
checks that the fast path and the route give the same answers.
"""

from typing import Any
from urllib.parse import unquote_plus, unquote_to_bytes

from starlette.types import ASGIApp, Receive, Scope, Send

from service.filters import unmatched_values
from service.http.list_headers import Headers, list_headers
from service.http.problems import FAILED, problem, problem_for
from service.metrics import Metrics
from service.routes.lists import router
from service.selection import WorkerList
from tec.errors import TecError
from tec.schemas import canonical_id
from tec.schemas.requests import FILTERS, ListOptions, ListRequest, PlainRequest

ROUTE: Any = router.routes[0]
"""The ordinary route, whose path labels the metrics."""

_PATH = b"/recommendations/"
_OPTIONS = frozenset(ListOptions.model_fields)


class FastPath:
    """ASGI middleware that serves valid requests for a list, and passes all others on."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a valid request for a list, or pass the request to the app."""
        if not (parsed := list_request(scope)):
            return await self._app(scope, receive, send)
        request, parameters = parsed
        scope["route"], service = ROUTE, scope["app"].state.service
        try:
            listed = await service.recommender.recommend(request)
            headers, body = answer_for(listed, parameters, service.metrics)
        except Exception as error:
            return await answer_failure(error, scope, receive, send)
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


def answer_for(
    listed: WorkerList, parameters: dict[str, Any], metrics: Metrics
) -> tuple[Headers, bytes]:
    """Return the headers and the body for a list that was asked for with these parameters."""
    body, unmatched = listed.body(), unmatched_values(listed.given) if parameters else {}
    return list_headers(body, parameters, _OPTIONS, unmatched, metrics), body


async def answer_failure(error: Exception, scope: Scope, receive: Receive, send: Send) -> None:
    """Send the problem that stands for a list's error. Raise an unexpected one, for the log."""
    if not isinstance(error, TecError):
        await problem(500, FAILED)(scope, receive, send)
        raise error
    answer = await problem_for(error, scope["app"].state.service.store)
    await answer(scope, receive, send)


def list_request(scope: Scope) -> tuple[ListRequest, dict[str, Any]] | None:
    """Return the request and its query parameters, if it asks for a list and is valid."""
    path, query = scope.get("raw_path", b""), scope.get("query_string")
    if scope.get("method") != "GET" or not path.startswith(_PATH) or path.endswith(b"/"):
        return None
    parameters = _parse_query(query.decode("latin-1")) if query else {}
    try:
        name = path[len(_PATH) :]
        worker_id = (unquote_to_bytes(name) if b"%" in name else name).decode()
        if not parameters:
            return PlainRequest(canonical_id(worker_id)), parameters  # type: ignore[return-value]
        return ListRequest.model_validate(parameters | {"worker_id": worker_id}), parameters
    except ValueError:
        return None


def _parse_query(query: str) -> dict[str, Any]:
    """Return each filter's values, and the last value of any other parameter.

    `parse_qsl` gives the same pairs, but decodes even those that have no escape.
    """
    parameters: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        if "%" in pair or "+" in pair:
            name, value = unquote_plus(name), unquote_plus(value)
        if name in FILTERS:
            parameters.setdefault(name, []).append(value)
        else:
            parameters[name] = value
    return parameters
