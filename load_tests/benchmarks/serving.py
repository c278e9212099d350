"""Lists computed on request against lists read from a cache, with one core for each server.

Set FEAST to the `feast` command of another environment to measure Feast's feature server too.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import httpx

from load_tests.rig import Rig, feast_server
from load_tests.rig.baseline import list_key
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.wrk import Target, interleave, middle, ratio

_ROUTE, _BARE = "a plain FastAPI route", "a bare lookup"


def measure() -> Iterator[Figure]:
    """Yield each server's throughput, the latency on one connection, and Redis's memory use."""
    usual, long = Population(), Population(candidates=8380, templates=8380)
    with Rig() as rig, Rig() as long_rig, Rig() as price_rig:
        per_worker = usual.load(rig)
        long.load(long_rig)
        Population(policy="price").load(price_rig)
        api = rig.start_api()
        answer = httpx.get(f"{api.url}/recommendations/w0", trust_env=False).content
        rig.redis.mset({list_key(f"w{n}"): answer for n in range(usual.workers)})
        pair = {
            "tec": Target(api.url, usual.workers),
            _ROUTE: Target(rig.start_baseline("route").url, usual.workers),
        }
        others = {
            _BARE: Target(rig.start_baseline("bare").url, usual.workers),
            "price": Target(price_rig.start_api().url, usual.workers),
            "8,380 candidates": Target(long_rig.start_api().url, long.workers),
        }
        if feast := os.environ.get("FEAST"):
            others["Feast"] = feast_server.start(rig, Path(feast), usual.workers, answer)
        busy = interleave(dict(reversed(pair.items())) | others, connections=64, seconds=2, pairs=7)
        alone = interleave(pair, connections=1, seconds=1, pairs=7)

    for name, runs in busy.items():
        yield Figure(f"Requests a second, {name}", middle(runs).per_second)
    over = {name: ratio(busy["tec"], runs).per_second for name, runs in busy.items()}
    yield Figure(f"Throughput over that of {_ROUTE}", over[_ROUTE], at_least=1.8)
    yield Figure(f"Throughput over that of {_BARE}", over[_BARE])
    if feast:
        yield Figure("Throughput over Feast's", over["Feast"], at_least=3.5)
    yield Figure("Throughput of price over TEC's", 1 / over["price"], at_least=0.9)
    yield Figure("Cost of 8,380 candidates over that of 838", over["8,380 candidates"], at_most=5)
    for name, runs in alone.items():
        yield Figure(f"Median ms on one connection, {name}", middle(runs).median_ms)
    slower = ratio(alone["tec"], alone[_ROUTE]).median_ms
    yield Figure(f"Median latency over that of {_ROUTE}", slower, at_most=2)
    yield Figure(
        "Redis bytes per candidate, all included", per_worker / usual.candidates, at_most=8
    )
