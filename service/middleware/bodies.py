"""Reads and expands request bodies in bounded memory, and makes the large ones take turns."""

import asyncio
import gzip
import io
import zlib

from fastapi import Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.problems import OVERLOADED, TOO_LARGE, problem
from tec.schemas.limits import MAX_BODY_BYTES

_AT_ONCE = {2**12: 1000, 2**16: 16, 2**20: 4, MAX_BODY_BYTES: 1}
"""How many bodies of up to each size are worked on at once.

A parsed body takes ten times its size or more. Many at once would also keep the event loop from
reading Redis's replies until they time out.
"""
_QUEUE_SECONDS = 30


class Bodies:
    """ASGI middleware that calls the app only with a whole, plain body.

    Args:
        app: The app.
        most_bytes: The memory for all bodies that are arriving, waiting or being worked on.
    """

    def __init__(self, app: ASGIApp, most_bytes: int) -> None:
        self._app = app
        self._free_bytes = most_bytes
        self._turns = {size: asyncio.Semaphore(count) for size, count in _AT_ONCE.items()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on when its turn comes, or refuse it."""
        body = bytearray()
        try:
            refusal = await self._read(Request(scope, receive), body)
            refusal = refusal or await self._pass_on(body, scope, receive, send)
        except ClientDisconnect:
            refusal = problem(408, "The connection closed.")  # Only the metrics see this.
        finally:
            self._free_bytes += len(body)
        if refusal:
            await refusal(scope, receive, send)

    async def _read(self, request: Request, body: bytearray) -> Response | None:
        """Fill `body`, or return a refusal."""
        async for part in request.stream():
            if refusal := self._extend(body, part, TOO_LARGE):
                return refusal
        encoding = request.headers.get("content-encoding", "").lower()
        if encoding in ("br", "compress", "deflate", "zstd") or "," in encoding:
            detail = f"Content-Encoding {encoding[:40]!r} is not supported. Use gzip, or none."
            return problem(415, detail, headers={"Accept-Encoding": "gzip"})
        if encoding not in ("gzip", "x-gzip"):
            return None  # Some clients put a character set here, such as UTF-8.
        try:
            plain = await asyncio.to_thread(_expand, body)
        except (OSError, EOFError, zlib.error) as error:
            detail = f"The body is not whole gzip, as its Content-Encoding says: {error}"
            return problem(400, detail)
        self._free_bytes += len(body)
        body.clear()
        return self._extend(body, plain, f"Once expanded: {TOO_LARGE}")

    def _extend(self, body: bytearray, part: bytes, too_large: str) -> Response | None:
        if len(body) + len(part) > MAX_BODY_BYTES:
            return problem(413, too_large)
        if len(part) > self._free_bytes:
            return problem(503, OVERLOADED)
        self._free_bytes -= len(part)
        body += part
        return None

    async def _pass_on(
        self, body: bytearray, scope: Scope, receive: Receive, send: Send
    ) -> Response | None:
        """Call the app, or return a refusal if the body's turn does not come in time."""
        turns = next(turns for size, turns in self._turns.items() if len(body) <= size)
        request = Request(scope, receive)
        if must_wait := turns.locked():
            await request.is_disconnected()  # Makes uvicorn read on, so that it notices a close.
        try:
            async with asyncio.timeout(_QUEUE_SECONDS):
                await turns.acquire()
        except TimeoutError:
            return problem(503, OVERLOADED)
        waiting: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_whole() -> Message:
            return waiting.pop() if waiting else await receive()

        try:
            # A client that gave up has sent the request again, or will. Do not do the work twice.
            if must_wait and await request.is_disconnected():
                raise ClientDisconnect
            await self._app(scope, receive_whole, send)
        finally:
            turns.release()
        return None


def _expand(body: bytearray) -> bytes:
    return gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_BODY_BYTES + 1)
