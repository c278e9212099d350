"""The fast path of GET /recommendations, whose routing and validation cost more than TEC does.

It answers plain requests only, and passes all others to the route. A test holds the two equal.
"""

import re
from urllib.parse import unquote_to_bytes

import orjson
from starlette.types import ASGIApp, Receive, Scope, Send

from service.problems import problem_for
from service.routes.lists import router
from tec.errors import TecError
from tec.schemas import canonical_id
from tec.schemas.places import Point

_PATH = b"/recommendations/"
_QUERY = re.compile(
    rb"(market=(?P<market>[^&]+)(&|$))?(lat=(?P<lat>-?\d+(\.\d+)?)&lon=(?P<lon>-?\d+(\.\d+)?))?"
)
_JSON = (b"content-type", b"application/json")


class FastPath:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (request := _plain_request(scope)):
            return await self._app(scope, receive, send)
        scope["route"] = router.routes[0]  # For the label in the metrics.
        parts = scope["app"].state.service
        try:
            body = orjson.dumps(await parts.recommender.recommend(*request))
        except TecError as error:
            answer = await problem_for(error, parts.store)
            return await answer(scope, receive, send)
        headers = [(b"content-length", b"%d" % len(body)), _JSON]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


def _plain_request(scope: Scope) -> tuple[str, str | None, Point | None] | None:
    """Return the worker, the market and the point, if the request is for a list and is plain."""
    path = scope.get("raw_path", b"")
    if scope.get("method") != "GET" or not path.startswith(_PATH) or path.endswith(b"/"):
        return None
    try:
        worker_id = _id(path[len(_PATH) :])
        if not scope["query_string"]:
            return worker_id, None, None
        if not (query := _QUERY.fullmatch(scope["query_string"])):
            return None
        market = _id(query["market"].replace(b"+", b" ")) if query["market"] else None
    except ValueError:
        return None
    point = Point(float(query["lat"]), float(query["lon"])) if query["lat"] else None
    if point and (abs(point.lat) > 90 or abs(point.lon) > 180):
        return None
    return worker_id, market, point


def _id(escaped: bytes) -> str:
    return canonical_id(unquote_to_bytes(escaped).decode())
