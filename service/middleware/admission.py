"""The outermost middleware: checks access, limits load and body size, and times each request."""

from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.metrics import Metrics
from service.middleware.access import Access
from service.problems import TOO_LARGE, problem
from service.routes.dashboard import STATIC
from tec.schemas.limits import MAX_BODY_BYTES
from tec.settings import Settings

_OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json"})
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})


class Admission:
    """Admits or refuses each request, and records how long it took.

    This is plain ASGI, because Starlette's `BaseHTTPMiddleware` would cost more than the request.
    """

    def __init__(self, app: ASGIApp, *, settings: Settings, metrics: Metrics) -> None:
        self._app = app
        self._access = Access(settings, metrics)
        self._metrics = metrics
        self._room = settings.max_in_flight

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request to the app, or answer it with a refusal."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        started, status = perf_counter(), 500
        # Routes match the path as it was sent, so that an escaped slash stays inside its id.
        scope["path"] = scope["raw_path"].decode("latin-1")

        async def send_and_note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        self._room -= 1
        try:
            await self._handler(scope)(scope, receive, send_and_note_status)
        finally:
            self._room += 1
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = getattr(scope.get("route"), "path_format", "none")
            self._metrics.duration(method, route, status).observe(perf_counter() - started)

    def _handler(self, scope: Scope) -> ASGIApp:
        if scope["path"] in _OPEN_PATHS or scope["path"].startswith(STATIC):
            return self._app
        if self._room < 0:
            return problem(503, "The service is overloaded. Try again, or add replicas.")
        headers = dict(scope["headers"])
        # FastAPI has the same limit, but refuses a large Content-Length in plain text, not JSON.
        if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
            return problem(413, TOO_LARGE)
        return self._access.refusal(scope["method"], scope["path"], headers) or self._app
