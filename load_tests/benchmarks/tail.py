"""The p99 latency at a fixed rate: with no jobs, and while the scorer and an import run.

Each short run holds a whole round, so a stall that the jobs cause is in every run, while the
machine's own stalls are in only some. The figures are therefore medians over runs. Two checks fail
if this machine is too noisy to tell: the quiet p99 must be low, and a planted stall must show.
"""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from load_tests.arrivals import Timing, send_at_rate
from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import background
from load_tests.rig.population import Population
from load_tests.rig.processes import eventually
from load_tests.trace import Request

_RUNS = 9
_SECONDS = 3
_PER_SECOND = 500
_MOST_ADDED_MS = 30
_STALL_MS = 100


def measure() -> Iterator[Figure]:
    """Yield the p99 latency of quiet runs, and what the jobs and a planted stall add to it."""
    population, rng = Population(), random.Random(0)
    with Rig() as rig, ThreadPoolExecutor(1) as thread:
        population.load(rig)
        candidates = population.write_parquet(rig.folder, rows=2_000_000)
        url = rig.start_api().url

        def run() -> Timing:
            workers = rng.choices(range(population.workers), k=_PER_SECOND * _SECONDS)
            requests = (Request("GET", f"/recommendations/w{number}") for number in workers)
            return send_at_rate(url, requests, per_second=_PER_SECOND)

        def stall() -> None:
            time.sleep(_SECONDS / 2)
            rig.redis.client_pause(_STALL_MS)

        quiet, busy, stalled, closes, writes = [], [], [], 0, 0
        for _ in range(_RUNS):
            quiet.append(run())
            thread.submit(stall)
            stalled.append(run())
            with _jobs(rig, candidates):
                before = _progress(rig)
                busy.append(run())
                after = _progress(rig)
            closes, writes = closes + after[0] - before[0], writes + after[1] - before[1]

    usual, with_jobs, with_stall = (median(t.p99_ms for t in ts) for ts in (quiet, busy, stalled))
    yield Figure("Rounds that closed in the busy runs", closes, at_least=_RUNS)
    yield Figure("Writes of candidates in the busy runs", writes, at_least=_RUNS)
    yield Figure("Quiet p99, ms", usual, at_most=_MOST_ADDED_MS)
    yield Figure("Added by the jobs, ms", with_jobs - usual, at_most=_MOST_ADDED_MS)
    planted = f"Added by a planted stall of {_STALL_MS} ms"
    yield Figure(planted, with_stall - usual, at_least=_MOST_ADDED_MS)
    yield Figure("Errors", sum(timing.errors for timing in quiet + busy + stalled), at_most=0)


@contextmanager
def _jobs(rig: Rig, candidates: Path) -> Iterator[None]:
    """Start the scorer and an import, and wait until the import has begun to write."""
    writes = _progress(rig)[1]
    with (
        background(rig, "score", "--round-seconds", _SECONDS - 1),
        background(rig, "import", "candidates", candidates),
    ):
        eventually(lambda: _progress(rig)[1] > writes)
        yield


def _progress(rig: Rig) -> tuple[int, int]:
    """Count the rounds that have closed, and the import's writes."""
    writes = rig.redis.info("commandstats").get("cmdstat_mset", {}).get("calls", 0)
    return rig.open_round("m0"), writes
