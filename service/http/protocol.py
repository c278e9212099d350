"""uvicorn's HTTP parser, with limits on heads and slow clients, a shortcut, and no upgrades.

Java's HttpClient and `curl --http2` send `Upgrade: h2c`. httptools then stops parsing after the
headers, and uvicorn drops the body. uvicorn's other parser, h11, keeps it but is much slower.
"""

import asyncio
import fcntl
import termios
from array import array
from contextlib import suppress
from functools import partial
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
    RequestResponseCycle,
)

from service.http.list_headers import Headers
from service.http.problems import problem
from tec.schemas.limits import (
    MAX_HEAD_BYTES,
    MAX_HEADERS,
    MAX_URL_BYTES,
    STALL_BYTES,
    STALL_SECONDS,
)

SHORTCUT = "tec.shortcut"
"""Where the state that the app's lifespan yields may hold a `Shortcut`."""

_STALLED = f"The request stalled. Send at least {STALL_BYTES:,} bytes in {STALL_SECONDS} s."
_LONG_URL = f"A URL may have {MAX_URL_BYTES:,} bytes at most. Send filters by POST instead."
_LONG_HEAD = f"A request may have {MAX_HEADERS:,} headers, and {MAX_HEAD_BYTES:,} bytes of head."
_CHECKS_PER_STALL = 10


class _JoinedWrites:
    """A transport that holds back what is written until the event loop's next turn.

    An answer's head and body then need one system call. And a batch's answers are all made before
    any is sent, which is much quicker than a system call after each.
    """

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._call_soon, self._held = transport, loop.call_soon, b""
        self.is_closing = transport.is_closing
        self._written = 0

    def write(self, data: bytes) -> None:
        if not self._held:
            self._call_soon(self.flush)
        self._held += data

    def flush(self) -> None:
        held, self._held = self._held, b""
        if held and not self.is_closing():
            self._written += len(held)
            self._transport.write(held)

    def taken(self) -> int:
        """Return how many bytes the client has taken. The system may hold megabytes more for it."""
        queued = array("i", [0])
        with suppress(OSError, ValueError):  # Only Linux tells.
            fcntl.ioctl(self._transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, queued)
        return self._written - self._transport.get_write_buffer_size() - queued[0]

    def close(self) -> None:
        self.flush()
        self._transport.close()


class GuardedProtocol(HttpToolsProtocol):
    """One connection. A request for an upgrade is parsed again, without its `Upgrade` header.

    One timer for each connection watches for stalls, so that a request pays for none. It counts its
    own checks and not the time, so that a busy event loop is not blamed on the client.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Start to watch the connection."""
        super().connection_made(transport)
        self._writes: Any = _JoinedWrites(transport, self.loop)
        self._received = 0
        self._delivered = 0  # What had been received when a head or a part of a body last ended.
        self._ended: object = None  # The scope of the last request that arrived whole.
        self._progress: tuple[object, int] = (None, 0)
        self._checks = 0
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        """Stop watching the connection."""
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """Parse the bytes, as uvicorn does for any other request."""
        self._received += len(data)
        while True:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserError:
                return self._refuse(400, "Invalid HTTP request received.")
            except httptools.HttpParserUpgrade as stop:
                if self.parser.get_method() == b"CONNECT":
                    return self._refuse(400, "This service is not a proxy.")
                data = self._head_without_upgrade() + data[stop.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        if self.scope is not self._ended:  # The parser may hold an unfinished head, or trailers.
            self._check_head(self._received - self._delivered)
        return None

    def on_headers_complete(self) -> None:
        """Start the request, unless it is too large or is about to be parsed again."""
        if self._received - self._delivered > MAX_URL_BYTES or len(self.headers) > MAX_HEADERS:
            self._check_head(len(self.url) + sum(len(n) + len(v) + 4 for n, v in self.headers))
            if self.transport.is_closing():
                raise httptools.HttpParserError  # The only way to stop the parser.
        self._delivered = self._received
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        """Offer the request to the app's `Shortcut`, unless the client is slow to read."""
        cycle.transport = self._writes
        shortcut = None if self.flow.write_paused else self.app_state.get(SHORTCUT)
        if not (shortcut and shortcut(cycle.scope, partial(self._reply, cycle))):
            super()._start_asgi_task(cycle, app)

    def _reply(self, cycle: RequestResponseCycle, answer: Any) -> None:
        """Do what uvicorn does with an ASGI answer. See `shortcut.Reply`."""
        if callable(answer):
            super()._start_asgi_task(cycle, answer)
            return
        headers, body = answer
        if not cycle.keep_alive:
            headers.append((b"connection", b"close"))
        self._writes.write(_message(200, cycle.default_headers + headers, body))
        cycle.response_started = cycle.response_complete = True
        if cycle.keep_alive:
            self.on_response_complete()
        else:
            self._writes.close()

    def on_response_complete(self) -> None:
        """Go on to the next request. `_watch` closes an idle connection, so no timer starts."""
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
            if self.pipeline:  # uvicorn reads on, and would queue requests without limit.
                self.flow.pause_reading()
        else:
            self.flow.resume_reading()

    def shutdown(self) -> None:
        """Send what is held back, since the server may now close the connection."""
        self._writes.flush()
        super().shutdown()

    def on_body(self, body: bytes) -> None:
        """Pass on a part of the body."""
        self._delivered = self._received
        super().on_body(body)

    def on_message_complete(self) -> None:
        """End the request's body, unless the request is about to be parsed again."""
        if not self.parser.should_upgrade():
            self._ended, self._delivered = self.scope, self._received
            super().on_message_complete()

    def _watch(self) -> None:
        """Close the connection if it has waited for the client too long."""
        step = STALL_SECONDS / _CHECKS_PER_STALL
        self._timer = self.loop.call_later(step, self._watch)
        unsent, cycle = self.transport.get_write_buffer_size(), self.cycle
        is_arriving = self.scope is not self._ended
        is_working = cycle and not cycle.response_complete
        waits_for_us = is_working and (cycle.scope is self._ended or self.flow.read_paused)
        stage, moved = (cycle, is_arriving, bool(unsent)), self._received
        moved += self._writes.taken() if unsent else 0
        has_moved = stage != self._progress[0] or moved - self._progress[1] >= STALL_BYTES
        if has_moved or (waits_for_us and not unsent):
            self._progress, self._checks = (stage, moved), 0
            return
        self._checks += 1
        if self._checks < _CHECKS_PER_STALL:
            return
        if unsent:
            self.transport.abort()  # `close` would wait until the client has read everything.
        elif is_arriving:
            self._refuse(408, _STALLED)
        elif self._checks * step > self.timeout_keep_alive:
            self.transport.close()

    def _check_head(self, size: int) -> None:
        if len(self.url) > MAX_URL_BYTES:
            self._refuse(414, _LONG_URL)
        elif size > MAX_HEAD_BYTES or len(self.headers) > MAX_HEADERS:
            self._refuse(431, _LONG_HEAD)

    def _refuse(self, status: int, detail: str) -> None:
        """Close the connection, with an answer unless it could be taken for another request's."""
        if self.transport.is_closing():
            return
        self._writes.flush()
        cycle = self.cycle
        is_own = cycle and cycle.scope is self.scope
        if not cycle or (not cycle.response_started if is_own else cycle.response_complete):
            answer = problem(status, detail, headers={"Connection": "close"})
            self.transport.write(_message(status, answer.raw_headers, answer.body))
        self.transport.close()

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += (b"%b: %b" % header for header in self.headers if header[0] != b"upgrade")
        return b"\r\n".join([*lines, b"\r\n"])


def _message(status: int, headers: Headers, body: bytes | memoryview) -> bytes:
    lines = b"\r\n".join(map(b": ".join, headers))
    return b"".join((STATUS_LINE[status], lines, b"\r\n\r\n", body))
