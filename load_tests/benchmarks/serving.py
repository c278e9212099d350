"""Lists computed on request against lists read from a cache, with one core for each server."""

import time
from collections.abc import Iterator

import httpx
import psutil

from load_tests.rig import Rig
from load_tests.rig.baseline import list_key
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.wrk import Target, interleave, middle, ratio

_ROUTE, _BARE, _RELEASE = "a plain FastAPI route", "a bare lookup", "d2da369"


def measure() -> Iterator[Figure]:
    """Yield each server's throughput, the latency on one connection, and the memory in use."""
    usual, long = Population(), Population(candidates=8380, templates=8380)
    with Rig() as rig, Rig(commit=_RELEASE) as old_rig, Rig() as long_rig, Rig() as price_rig:
        per_worker = usual.load(rig)
        usual.load(old_rig)
        long.load(long_rig)
        Population(policy="price").load(price_rig)
        servers = {
            "tec": (api := rig.start_api()),
            _RELEASE: old_rig.start_api(),
            _ROUTE: rig.start_baseline("route"),
            _BARE: rig.start_baseline("bare"),
            "NumPy": rig.start_api(kernel=False),
            "price": price_rig.start_api(),
            "8,380 candidates": long_rig.start_api(),
        }
        answer = httpx.get(f"{api.url}/recommendations/w0", trust_env=False).content
        rig.redis.mset({list_key(f"w{n}"): answer for n in range(usual.workers)})
        targets = {
            name: Target(each.url, usual.workers, pid=each.child.pid)
            for name, each in servers.items()
        }
        busy = interleave(targets, connections=64, seconds=1, pairs=21)
        alone = interleave(dict([*targets.items()][:3]), connections=1, seconds=1, pairs=21)
        for name in ("tec", "NumPy"):
            megabytes = psutil.Process(servers[name].child.pid).memory_info().rss / 1e6
            yield Figure(f"MB of a process, {name}", megabytes, at_most=300)
        api.kill()
        started = time.monotonic()
        api.start()
        httpx.get(f"{api.url}/recommendations/w0", trust_env=False).raise_for_status()
        yield Figure(
            "Seconds from a start to the first list", time.monotonic() - started, at_most=5
        )

    for name in servers:
        yield Figure(f"CPU µs for each request, {name}", middle(busy[name]).cpu_us)
    for name, runs in busy.items():
        yield Figure(f"Requests a second, {name}", middle(runs).per_second)
    over = {name: ratio(busy["tec"], runs).per_second for name, runs in busy.items()}
    yield Figure(f"Throughput over that of {_ROUTE}", over[_ROUTE], at_least=1.8)
    yield Figure(f"Throughput over that of {_BARE}", over[_BARE], at_least=0.45)
    yield Figure(f"Throughput over that of {_RELEASE}", over[_RELEASE], at_least=2)
    plain = ratio(busy["NumPy"], busy[_RELEASE]).per_second
    yield Figure(f"Throughput of NumPy over that of {_RELEASE}", plain, at_least=1.2)
    yield Figure("Throughput of price over TEC's", 1 / over["price"], at_least=0.9)
    yield Figure("Cost of 8,380 candidates over that of 838", over["8,380 candidates"], at_most=5)
    for name, runs in alone.items():
        yield Figure(f"Median ms on one connection, {name}", middle(runs).median_ms)
    for name, most in {_ROUTE: 2, _RELEASE: 1}.items():
        slower = ratio(alone["tec"], alone[name]).median_ms
        yield Figure(f"Median latency over that of {name}", slower, at_most=most)
    yield Figure(
        "Redis bytes per candidate, all included", per_worker / usual.candidates, at_most=8
    )
