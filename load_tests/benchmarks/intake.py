"""Events of all types over HTTP, in batches of 1,000, into one API process."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from statistics import median
from typing import Any

import httpx
import orjson

from load_tests.rig import OTHER_CORE, Rig, cpu_seconds, pinned
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population, random_events
from load_tests.rig.processes import Process, eventually, start_redis
from tec.store.redis.connection import in_chunks

_BATCHES = 200


def measure() -> Iterator[Figure]:
    """Yield the events accepted a second, Redis's CPU time for each, and the cost of the wait."""
    population = Population()
    bodies = list(map(orjson.dumps, random_events(population, batches=2 * _BATCHES)))
    with Rig() as rig:
        population.load(rig)
        plain, waiting = rig.start_api(), rig.start_api(wait_replicas=1)
        before = cpu_seconds(rig.redis_server)
        receipts, seconds = send_batches(plain, "POST", "/events", bodies[:_BATCHES])
        redis_seconds = cpu_seconds(rig.redis_server) - before

        rig.redis.config_set("repl-diskless-sync-delay", 0)
        follow = ("--replicaof", "127.0.0.1", rig.redis_server.port)
        rig.enter_context(start_redis(rig.folder, *follow, preexec_fn=pinned(OTHER_CORE)))
        eventually(lambda: rig.redis.set("probe", 1) and rig.redis.wait(1, 100))
        turns = in_chunks(bodies[_BATCHES:], _BATCHES // 10)
        times = [
            send_batches(api, "POST", "/events", turn)[1]
            for api, turn in zip(cycle([plain, waiting]), turns)
        ]
    accepted = sum(receipt["accepted"] for receipt in receipts)
    yield Figure("Events accepted a second", accepted / seconds, at_least=20_000)
    yield Figure("Redis µs per event", redis_seconds / accepted * 1e6)
    ratio = median(without / own for without, own in zip(times[::2], times[1::2], strict=True))
    yield Figure("Rate with TEC_WAIT_REPLICAS=1 over that without", ratio, at_least=0.5)


def send_batches(
    api: Process, method: str, path: str, bodies: Sequence[bytes]
) -> tuple[list[Any], float]:
    """Send the bodies, four at a time. Return the receipts, and the seconds that it took."""
    with (
        httpx.Client(base_url=api.url, trust_env=False, timeout=60) as http,
        ThreadPoolExecutor(4) as pool,
    ):
        started = time.perf_counter()
        replies = list(pool.map(lambda body: http.request(method, path, content=body), bodies))
        seconds = time.perf_counter() - started
    return [reply.raise_for_status().json() for reply in replies], seconds
