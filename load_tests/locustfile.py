"""Replays a trace with Locust, and checks every answer. `make load` runs it.

All Locust users share one sequence of requests, so requests are sent in the trace's order however
many users there are.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener
from urllib.request import Request as PlainRequest

from locust import FastHttpUser, events, task

from load_tests.trace import DEFAULT_PATH, Request, Trace

TRACE = Trace.load(Path(os.environ.get("TRACE", DEFAULT_PATH)))
HEADERS = {"Content-Type": "application/json"}
if key := os.environ.get("TEC_API_KEY"):
    HEADERS["Authorization"] = f"Bearer {key}"


def load_the_market(environment: Any, **_: object) -> None:
    """Send the trace's setup requests, then reset Locust's statistics."""
    opener = build_opener(ProxyHandler({}))
    for method, path, body in TRACE.setup:
        request = PlainRequest(environment.host + path, body.encode(), HEADERS, method=method)
        opener.open(request, timeout=30).close()
    environment.stats.reset_all()


events.test_start.add_listener(load_the_market)


class Platform(FastHttpUser):
    """A Locust user that acts as a spot-work platform calling the service."""

    requests: Iterator[Request] = TRACE.laps()

    @task
    def send_the_next_request(self) -> None:
        """Send the trace's next request, and report a failure if the answer is wrong."""
        request = next(self.requests)
        with self.client.request(
            request.method,
            request.path,
            name=request.name,
            data=request.body or None,
            headers=dict(HEADERS),
            catch_response=True,
        ) as response:
            if flaw := request.flaw(response.status_code, response.content or b""):
                response.failure(flaw)
