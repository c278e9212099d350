"""Lists at a fixed rate, with 30 batches of 10,000 events in flight and 1,000 stalled uploads."""

import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import orjson

from load_tests.arrivals import send_at_rate
from load_tests.rig import Rig, resident_bytes
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population, random_events
from load_tests.trace import Request
from service.server import allow_many_files
from tec.store.redis.connection import in_chunks

_BATCHES = 30
_STALLED = 1000
_SPARE_FILES = 600
_PER_SECOND = 200
_SECONDS = 15
_HEAD = b"POST /events HTTP/1.1\r\nHost: x\r\nContent-Length: 100000\r\n\r\n"


def measure() -> Iterator[Figure]:
    """Yield the failures of each kind, the lists' latency, and the API's peak memory."""
    allow_many_files()
    population = Population(workers=_PER_SECOND * _SECONDS)
    events = [row for rows in random_events(population, batches=10 * _BATCHES) for row in rows]
    bodies = list(map(orjson.dumps, in_chunks(events, 10_000)))
    lists = [Request("GET", f"/recommendations/w{n}") for n in range(population.workers)]
    with Rig() as rig, ExitStack() as stack:
        population.load(rig)
        api = rig.start_api()
        http = stack.enter_context(httpx.Client(base_url=api.url, trust_env=False, timeout=60))
        pool = stack.enter_context(ThreadPoolExecutor(_BATCHES + 1))
        # The sender's `select` needs file numbers under 1,024, so leave it the low ones.
        with ExitStack() as low_numbers:
            for _ in range(_SPARE_FILES):
                low_numbers.enter_context(socket.socket())
            stalled = [stack.enter_context(_stall(api.port)) for _ in range(_STALLED)]
        timing = pool.submit(send_at_rate, api.url, lists, per_second=_PER_SECOND)
        replies = [pool.submit(http.post, "/events", content=body) for body in bodies]
        peak = 0
        while not (timing.done() and all(reply.done() for reply in replies)):
            peak = max(peak, resident_bytes(api))
            time.sleep(0.05)
        accepted = sum(reply.result().json().get("accepted", 0) for reply in replies)
        ended = sum(map(_got_408, stalled))
    yield Figure("Lists that failed", timing.result().errors, at_most=0)
    yield Figure("Their p99, ms", timing.result().p99_ms)
    yield Figure("Events that were not accepted", len(events) - accepted, at_most=0)
    yield Figure("Stalled uploads that got no 408", _STALLED - ended, at_most=0)
    yield Figure("Peak memory of the API, MB", peak / 1e6, at_most=600)


def _stall(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port))
    connection.sendall(_HEAD + b" " * 50_000)
    return connection


def _got_408(connection: socket.socket) -> bool:
    with suppress(OSError):
        return connection.recv(12, socket.MSG_DONTWAIT) == b"HTTP/1.1 408"
    return False
