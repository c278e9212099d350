"""The p99 latency at half the peak rate: with no jobs, and while the scorer and an import run."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from load_tests.arrivals import Timing, send_at_rate
from load_tests.figures import Figure
from load_tests.jobs import background
from load_tests.population import Population
from load_tests.processes import eventually
from load_tests.rig import Rig
from load_tests.trace import Request
from load_tests.wrk import Target, interleave, middle

_PAIRS = 9
_SECONDS = 8


def measure() -> Iterator[Figure]:
    """Yield the p99 latency of quiet and busy runs, their ratio, and how much the jobs did."""
    population, rng = Population(), random.Random(0)
    with Rig() as rig:
        population.load(rig)
        candidates = population.write_parquet(rig.folder, rows=2_000_000)
        api = rig.start_api()
        target = {"tec": Target(api.url, population.workers)}
        rate = middle(interleave(target, connections=64, seconds=2, pairs=3)["tec"]).per_second / 2

        def run() -> Timing:
            workers = rng.choices(range(population.workers), k=round(rate * _SECONDS))
            requests = (Request("GET", f"/recommendations/w{number}") for number in workers)
            return send_at_rate(api.url, requests, per_second=rate)

        quiet, busy, closes, writes = [], [], 0, 0
        for _ in range(_PAIRS):
            quiet.append(run())
            with _jobs(rig, candidates):
                before = _progress(rig)
                busy.append(run())
                after = _progress(rig)
            closes, writes = closes + after[0] - before[0], writes + after[1] - before[1]

    yield Figure("Requests a second", rate)
    yield Figure("Rounds that closed in the busy runs", closes, at_least=_PAIRS)
    yield Figure("Writes of candidates in the busy runs", writes, at_least=_PAIRS)
    yield Figure("Quiet p99, ms", median(timing.p99_ms for timing in quiet))
    yield Figure("Busy p99, ms", median(timing.p99_ms for timing in busy))
    ratios = [b.p99_ms / q.p99_ms for b, q in zip(busy, quiet, strict=True)]
    yield Figure("Busy p99 over quiet", median(ratios), at_most=3)
    yield Figure("Busy p99 over quiet, worst pair", max(ratios))
    yield Figure("Errors", sum(timing.errors for timing in quiet + busy), at_most=0)


@contextmanager
def _jobs(rig: Rig, candidates: Path) -> Iterator[None]:
    """Start the scorer and an import, and wait until the import has begun to write."""
    writes = _progress(rig)[1]
    with (
        background(rig, "score", "--round-seconds", 3),
        background(rig, "import", "candidates", candidates),
    ):
        eventually(lambda: _progress(rig)[1] > writes)
        yield


def _progress(rig: Rig) -> tuple[int, int]:
    """Count the rounds that have closed, and the import's writes."""
    writes = rig.redis.info("commandstats").get("cmdstat_mset", {}).get("calls", 0)
    return rig.open_round("m0"), writes
