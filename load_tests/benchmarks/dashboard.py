"""The dashboard's reads of one market of 100,000 templates, just after a round has closed."""

import time
from collections.abc import Iterator
from statistics import median

import httpx

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population

_PATHS = ("/markets/m0/outline", "/markets/m0/templates?search=77", "/status")


def measure() -> Iterator[Figure]:
    """Yield the time of each route's first read, and the median time of its later reads."""
    with Rig() as rig:
        Population(workers=1000, templates=100_000).load(rig)
        with httpx.Client(base_url=rig.start_api().url, trust_env=False) as http:
            http.get("/readyz")
            for path in _PATHS:
                times = []
                for _ in range(10):
                    started = time.perf_counter()
                    http.get(path).raise_for_status()
                    times.append(1000 * (time.perf_counter() - started))
                yield Figure(f"ms for {path}, the first time", times[0])
                yield Figure("Median ms of later reads", median(times[1:]))
