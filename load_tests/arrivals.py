"""Sending requests at a fixed arrival rate, with latency measured from when each was due.

Locust and wrk wait for a reply before they send again, so they send less while the server stalls
and under-report the stall. Here each request is sent on schedule, on a new connection if none is
free, up to a limit on connections.
"""

import gc
import select
import socket
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import urlsplit

import httptools
import numpy as np

from load_tests.trace import Request

_MOST_CONNECTIONS = 500
_PATIENCE_SECONDS = 10.0


class Timing(NamedTuple):
    """The result of a fixed-rate run: counts of requests and errors, and the replies' latencies."""

    requests: int
    errors: int
    median_ms: float
    p99_ms: float
    max_ms: float
    route_p99_ms: dict[str, float]
    """The p99 latency for each `Request.name`."""


class _Connection:
    def __init__(self, address: tuple[str, int]) -> None:
        self.socket = socket.create_connection(address, _PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.parser = httptools.HttpResponseParser(self)

    def fileno(self) -> int:
        """Return the socket's file descriptor, for `select`."""
        return self.socket.fileno()

    def send(self, request: Request, headers: str, due: float) -> None:
        """Send a request. `due` is when it was scheduled, on the `perf_counter` clock."""
        self.request, self.due, self.content, self.answered = request, due, b"", False
        body = request.body.encode()
        head = f"{request.method} {request.path} HTTP/1.1\r\n{headers}Content-Length: {len(body)}"
        self.socket.sendall(f"{head}\r\n\r\n".encode() + body)

    def receive(self) -> bool:
        """Parse the bytes that have arrived. Return False if the connection has closed."""
        try:
            data = self.socket.recv(65536)
        except OSError:
            return False
        self.parser.feed_data(data)
        return bool(data)

    def on_body(self, data: bytes) -> None:
        """Collect a piece of the reply's body. The HTTP parser calls this."""
        self.content += data

    def on_message_complete(self) -> None:
        """Mark the reply as complete. The HTTP parser calls this."""
        self.answered = True


def send_at_rate(
    url: str, requests: Iterable[Request], *, per_second: float, api_key: str | None = None
) -> Timing:
    """Send `requests` to the service at `url`, evenly spaced at `per_second` requests a second.

    A request counts as an error if its reply is wrong, or has not arrived `_PATIENCE_SECONDS` after
    the scheduled end of the run.

    Raises:
        ValueError: `url` is not an http:// URL.
        OSError: A connection cannot be opened, or a request cannot be sent.
    """
    parts = urlsplit(url)
    if parts.scheme != "http" or not parts.hostname:
        raise ValueError(f"The fixed-rate run takes an http:// URL, not {url!r}.")
    headers = f"Host: {parts.netloc}\r\nContent-Type: application/json\r\n"
    headers += f"Authorization: Bearer {api_key}\r\n" if api_key else ""
    waiting = deque(requests)
    total, right = len(waiting), 0
    latencies: defaultdict[str, list[float]] = defaultdict(list)
    idle: list[_Connection] = []
    busy: set[_Connection] = set()

    gc.disable()  # A garbage collection here would be measured as server latency.
    due = time.perf_counter()
    deadline = due + total / per_second + _PATIENCE_SECONDS
    try:
        while (waiting or busy) and (now := time.perf_counter()) < deadline:
            can_send = waiting and len(busy) < _MOST_CONNECTIONS
            if can_send and now >= due:
                connection = idle.pop() if idle else _Connection((parts.hostname, parts.port or 80))
                connection.send(waiting.popleft(), headers, due)
                busy.add(connection)
                due += 1 / per_second
            # `select` can sleep for less than a millisecond, which an event loop cannot.
            timeout = max((due if can_send else deadline) - time.perf_counter(), 0)
            for connection in select.select(busy, [], [], timeout)[0]:
                if not connection.receive():
                    busy.remove(connection)
                    connection.socket.close()
                elif connection.answered:
                    late_ms = 1000 * (time.perf_counter() - connection.due)
                    latencies[connection.request.name].append(late_ms)
                    status = connection.parser.get_status_code()
                    right += not connection.request.flaw(status, connection.content)
                    busy.remove(connection)
                    idle.append(connection)
    finally:
        gc.enable()
        for connection in (*idle, *busy):
            connection.socket.close()
    every = [ms for own in latencies.values() for ms in own]
    median, p99, most = np.quantile(every or [np.nan], [0.5, 0.99, 1]).tolist()
    routes = {name: float(np.quantile(own, 0.99)) for name, own in latencies.items()}
    return Timing(total, total - right, median, p99, most, routes)
