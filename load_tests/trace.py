"""A recorded trace of simulated traffic, and what counts as a right answer to it.

It needs only the standard library, so that Locust's own image can read it.
"""

import gzip
import json
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

DEFAULT_PATH = Path("build/trace.json.gz")
MARKET = "load"
RUN = "@lap@"
"""Starts each recorded event id. A replay puts something new in its place on every lap."""


class Request(NamedTuple):
    method: str
    path: str
    body: str = ""

    @property
    def name(self) -> str:
        return "/" + self.path.split("/")[1]

    def flaw(self, status: int, content: bytes) -> str | None:
        """Say what is wrong with the answer to this request, if anything."""
        if status != 200:
            return f"status {status}"
        try:
            answer = json.loads(content)
            if self.name == "/recommendations":
                if answer["worker_id"] != self.path.rpartition("/")[2]:
                    return "another worker's list"
                if len({slot["template_id"] for slot in answer["templates"]}) != 16:
                    return "not 16 distinct templates"
            if self.name == "/events" and answer["accepted"] != self.body.count('"event_id"'):
                return "not every event was accepted"
        except (ValueError, KeyError, TypeError):
            return "not the expected JSON"
        return None


class Trace(NamedTuple):
    setup: list[Request]
    """Loads the market's templates and workers."""
    traffic: list[Request]

    @classmethod
    def load(cls, path: Path) -> Self:
        parts = json.loads(gzip.decompress(path.read_bytes()))
        return cls(*([Request(*request) for request in part] for part in parts))

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(json.dumps(self).encode(), 3, mtime=0))

    def laps(self) -> Iterator[Request]:
        """Yield the traffic over and over."""
        while True:
            lap = secrets.token_hex(4)
            for request in self.traffic:
                yield request._replace(body=request.body.replace(RUN, lap))
