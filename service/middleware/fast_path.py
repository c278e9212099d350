"""Answers GET /recommendations directly, since FastAPI's routing costs more than choosing a list.

An invalid request is passed on to the ordinary route, which produces the error message. A test
checks that the fast path and the route give the same answers.
"""

from urllib.parse import parse_qsl, unquote_to_bytes

import orjson
from starlette.types import ASGIApp, Receive, Scope, Send

from service.problems import problem_for
from service.routes.lists import router
from tec.errors import TecError
from tec.schemas.requests import ListRequest

_PATH = b"/recommendations/"
_JSON = (b"content-type", b"application/json")


class FastPath:
    """ASGI middleware that serves valid requests for a list, and passes all others on."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer a valid request for a list, or pass the request to the app."""
        if not (request := _list_request(scope)):
            return await self._app(scope, receive, send)
        scope["route"] = router.routes[0]  # For the label in the metrics.
        service = scope["app"].state.service
        try:
            body = orjson.dumps(await service.recommender.recommend(request))
        except TecError as error:
            answer = await problem_for(error, service.store)
            return await answer(scope, receive, send)
        headers = [(b"content-length", b"%d" % len(body)), _JSON]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


def _list_request(scope: Scope) -> ListRequest | None:
    """Return the request, if it asks for a list and is valid."""
    path, query = scope.get("raw_path", b""), scope.get("query_string")
    if scope.get("method") != "GET" or not path.startswith(_PATH) or path.endswith(b"/"):
        return None
    fields = dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True)) if query else {}
    try:
        fields["worker_id"] = unquote_to_bytes(path[len(_PATH) :]).decode()
        return ListRequest.model_validate(fields)
    except ValueError:
        return None
