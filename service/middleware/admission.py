"""The outermost middleware: checks access, limits load and body size, and times each request."""

import re
from time import perf_counter

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.problems import OVERLOADED, TOO_LARGE, problem
from service.metrics import Metrics
from service.middleware.access import Access
from service.middleware.bodies import Bodies
from service.routes.dashboard import STATIC
from tec.schemas.limits import MAX_BODY_BYTES
from tec.schemas.requests import FILTERS
from tec.settings import Settings

_OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json"})
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})
# axios and PHP send a list as not_tag[]=x or not_tag[0]=x. Ignoring that would drop the filter.
_BRACKETS = re.compile(rb"(?<![^&])(%b)(?:\[|%%5[bB])[^&=]*" % "|".join(FILTERS).encode())

WRITE_BYTES = 192 * 2**20
LIST_BYTES = 32 * 2**20
"""The memory for the bodies of writes, and for those of POST /recommendations."""


class _Room:
    """ASGI middleware that refuses a request while `size` others are in progress."""

    def __init__(self, app: ASGIApp, size: int) -> None:
        self._app = app
        self.free = size

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app if self.free > 0 else problem(503, OVERLOADED)
        self.free -= 1
        try:
            await app(scope, receive, send)
        finally:
            self.free += 1


class Admission:
    """Admits or refuses each request, and records how long it took.

    This is plain ASGI, because Starlette's `BaseHTTPMiddleware` would cost more than the request.
    """

    def __init__(self, app: ASGIApp, *, settings: Settings, metrics: Metrics) -> None:
        self._app = app
        self._root_path = settings.root_path
        self._access = Access(settings, metrics)
        self._metrics = metrics
        # A request takes room only once its body has arrived, so a stalled upload takes none.
        self.reads = _Room(app, settings.max_in_flight)
        self._list_batches = Bodies(self.reads, LIST_BYTES)
        for_writes = settings.max_in_flight - settings.max_in_flight // 4
        self._writes = Bodies(_Room(self.reads, for_writes), WRITE_BYTES)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request to the app, or answer it with a refusal."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, method = perf_counter(), scope["method"]
        if method == "HEAD":
            scope = _as_get(scope)
        self.tidy(scope)
        return await self.timed(self.handler(scope), method, started, scope, receive, send)

    def tidy(self, scope: Scope) -> None:
        """Put the request's path and query into the form that the routes expect."""
        if root := scope.get("root_path") or self._root_path:
            _strip_root(scope, root)
        # Routes match the path as it was sent, so that an escaped slash stays inside its id.
        scope["path"] = scope["raw_path"].decode("latin-1")
        if query := scope["query_string"]:
            scope["query_string"] = _BRACKETS.sub(rb"\1", query)

    def handler(self, scope: Scope) -> ASGIApp:
        """Return what answers the request: the app behind its limits, or a refusal."""
        if scope["path"] in _OPEN_PATHS or scope["path"].startswith(STATIC):
            return self._app
        if not scope["path"]:  # The dashboard's relative links need the slash after the root path.
            return RedirectResponse(f"./{scope['root'].rpartition('/')[2]}/")
        headers = dict(scope["headers"])
        # FastAPI has the same limit, but refuses a large Content-Length in plain text, not JSON.
        if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
            return problem(413, TOO_LARGE)
        app: ASGIApp = self.reads
        if scope["method"] != "GET":
            app = self._list_batches if scope["path"] == "/recommendations" else self._writes
        return self._access.refusal(scope["method"], scope["path"], headers) or app

    async def timed(
        self, app: ASGIApp, method: str, started: float, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """Let `app` answer, and record the time since `started`, which is by `perf_counter`."""
        status, method = 500, method if method in _METHODS else "other"

        async def send_and_note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await app(scope, receive, send_and_note_status)
        finally:
            route = getattr(scope.get("route"), "path_format", "none")
            self._metrics.duration(method, route, status).observe(perf_counter() - started)


def _as_get(head: Scope) -> Scope:
    """Return a GET that records no exposure. The server still sends no body, as it keeps `head`."""
    is_list = b"/recommendations/" in head["raw_path"]
    query = head["query_string"] + b"&record=false" * is_list
    return {**head, "method": "GET", "query_string": query}


def _strip_root(scope: Scope, root: str) -> None:
    """Take the path under which a proxy serves us off the request, if the proxy has not."""
    if (scope["raw_path"] + b"/").startswith(f"{root}/".encode()):
        scope["raw_path"] = scope["raw_path"][len(root) :]
    scope["root"], scope["root_path"] = root, ""
