"""Expands a gzip request body before the app sees it."""

import asyncio
import gzip
import io
import zlib

from fastapi import Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.problems import TOO_LARGE, problem
from tec.schemas.limits import MAX_BODY_BYTES


class Expanding:
    """ASGI middleware for requests that have a `Content-Encoding`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on with a plain body, or refuse it."""
        try:
            body = await _plain_body(Request(scope, receive))
        except ClientDisconnect:
            return None
        if isinstance(body, Response):
            return await body(scope, receive, send)
        waiting: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_plain() -> Message:
            return waiting.pop() if waiting else await receive()

        return await self._app(scope, receive_plain, send)


async def _plain_body(request: Request) -> bytes | Response:
    encoding = request.headers["content-encoding"].lower()
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            return problem(413, TOO_LARGE)
    if encoding in ("br", "compress", "deflate", "zstd") or "," in encoding:
        detail = f"Content-Encoding {encoding[:40]!r} is not supported. Use gzip, or none."
        return problem(415, detail, headers={"Accept-Encoding": "gzip"})
    if encoding not in ("gzip", "x-gzip"):
        return bytes(body)  # Some clients put a character set here, such as UTF-8.
    try:
        file = gzip.GzipFile(fileobj=io.BytesIO(body))
        plain = await asyncio.to_thread(file.read, MAX_BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        return problem(400, f"The body is not whole gzip, as its Content-Encoding says: {error}")
    return problem(413, f"Once expanded: {TOO_LARGE}") if len(plain) > MAX_BODY_BYTES else plain
