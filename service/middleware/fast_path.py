"""Answers GET /recommendations directly, since FastAPI's routing costs more than choosing a list.

An invalid request is passed on to the ordinary route, which produces the error message. A test
checks that the fast path and the route give the same answers.
"""

import re
from typing import Any, cast
from urllib.parse import unquote_plus, unquote_to_bytes

from starlette.types import ASGIApp, Receive, Scope, Send

from service.filters import unmatched_values
from service.http.list_headers import list_headers
from service.http.problems import FAILED, problem, problem_for
from service.routes.lists import router
from tec.errors import TecError
from tec.schemas import canonical_id
from tec.schemas.requests import FILTERS, ListOptions, ListRequest

_PATH = b"/recommendations/"
_OPTIONS = frozenset(ListOptions.model_fields)
# axios and PHP send a list as not_tag[]=x or not_tag[0]=x. Ignoring that would drop the filter.
_BRACKETS = re.compile(rb"(?<![^&])(%b)(?:\[|%%5[bB])[^&=]*" % "|".join(FILTERS).encode())


class _PlainRequest:
    """Stands for a `ListRequest` that has no options, without the cost of a pydantic model."""

    point = None

    def __init__(self, worker_id: str) -> None:
        self.worker_id = worker_id


for _name, _field in ListOptions.model_fields.items():
    setattr(_PlainRequest, _name, _field.default)


class FastPath:
    """ASGI middleware that serves valid requests for a list, and passes all others on."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a valid request for a list, or pass the request to the app."""
        if query := scope.get("query_string"):
            scope["query_string"] = _BRACKETS.sub(rb"\1", query)
        if not (parsed := _list_request(scope)):
            return await self._app(scope, receive, send)
        request, parameters = parsed
        scope["route"] = router.routes[0]  # For the label in the metrics.
        service = scope["app"].state.service
        try:
            listed = await service.recommender.recommend(request)
            body = listed.body()
        except TecError as error:
            answer = await problem_for(error, service.store)
            return await answer(scope, receive, send)
        except Exception:
            await problem(500, FAILED)(scope, receive, send)
            raise  # For the server to log.
        unmatched = unmatched_values(listed.given) if parameters else {}
        headers = list_headers(body, parameters, _OPTIONS, unmatched, service.metrics)
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


def _list_request(scope: Scope) -> tuple[ListRequest, dict[str, Any]] | None:
    """Return the request and its query parameters, if it asks for a list and is valid."""
    path, query = scope.get("raw_path", b""), scope.get("query_string")
    if scope.get("method") != "GET" or not path.startswith(_PATH) or path.endswith(b"/"):
        return None
    parameters = _parse_query(query.decode("latin-1")) if query else {}
    try:
        name = path[len(_PATH) :]
        worker_id = (unquote_to_bytes(name) if b"%" in name else name).decode()
        if not parameters:
            return cast(ListRequest, _PlainRequest(canonical_id(worker_id))), parameters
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
