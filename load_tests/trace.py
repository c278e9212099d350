"""A recorded trace of simulated traffic, and checks on the answers to its requests.

This module needs only the standard library, so that it can run in Locust's own container image.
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
"""A placeholder at the start of each event id. Each pass over the trace replaces it at random."""


class Request(NamedTuple):
    """One HTTP request of a trace."""

    method: str
    path: str
    body: str = ""

    @property
    def name(self) -> str:
        """The first segment of the path, such as "/events", by which statistics are grouped."""
        return "/" + self.path.split("/")[1]

    def flaw(self, status: int, content: bytes) -> str | None:
        """Return what is wrong with an answer to this request, or None if the answer is right."""
        if status != 200:
            return f"status {status}"
        try:
            answer = json.loads(content)
            if self.name == "/recommendations":
                if answer["worker_id"] != self.path.rpartition("/")[2]:
                    return "another worker's list"
                if len({entry["template_id"] for entry in answer["templates"]}) != 16:
                    return "not 16 distinct templates"
            if self.name == "/events" and answer["accepted"] != self.body.count('"event_id"'):
                return "not every event was accepted"
        except (ValueError, KeyError, TypeError):
            return "not the expected JSON"
        return None


class Trace(NamedTuple):
    """The recorded requests: `setup` is sent once, and `traffic` can be repeated."""

    setup: list[Request]
    """The requests that load the market's templates and workers."""
    traffic: list[Request]

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a trace that `save` wrote."""
        parts = json.loads(gzip.decompress(path.read_bytes()))
        return cls(*([Request(*request) for request in part] for part in parts))

    def save(self, path: Path) -> None:
        """Write the trace as gzipped JSON, creating the folder if necessary."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(json.dumps(self).encode(), 3, mtime=0))

    def mixed(self) -> Self:
        """Return the trace with its lists spread evenly among its writes.

        As recorded, each round has its lists and then its events, so the two never meet.
        """
        kinds = ([r for r in self.traffic if (r.method == "GET") == is_list] for is_list in (0, 1))
        placed = [(n / len(kind), request) for kind in kinds for n, request in enumerate(kind)]
        return self._replace(traffic=[request for _, request in sorted(placed)])

    def laps(self) -> Iterator[Request]:
        """Yield the traffic endlessly. Each pass gets new event ids, so none is a duplicate."""
        while True:
            lap = secrets.token_hex(4)
            for request in self.traffic:
                yield request._replace(body=request.body.replace(RUN, lap))
