"""Events of all types over HTTP, in batches of 1,000, into one API process."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import httpx
import orjson

from load_tests.figures import Figure
from load_tests.population import Population, random_events
from load_tests.rig import Rig, cpu_seconds

_BATCHES = 200


def measure() -> Iterator[Figure]:
    """Yield the events accepted a second, and Redis's CPU time for each event."""
    population = Population()
    bodies = list(map(orjson.dumps, random_events(population, batches=_BATCHES)))
    with Rig() as rig:
        population.load(rig)
        api = rig.start_api()
        with httpx.Client(base_url=api.url, trust_env=False) as http, ThreadPoolExecutor(4) as pool:
            before, started = cpu_seconds(rig.redis_server), time.perf_counter()
            replies = list(pool.map(lambda body: http.post("/events", content=body), bodies))
            seconds = time.perf_counter() - started
        redis_seconds = cpu_seconds(rig.redis_server) - before
    accepted = sum(reply.json()["accepted"] for reply in replies)
    yield Figure("Events accepted a second", accepted / seconds, at_least=20_000)
    yield Figure("Redis µs per event", redis_seconds / accepted * 1e6)
