"""Measuring servers with wrk, in alternating runs. Each connection sends one request at a time."""

import json
import math
import operator
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from load_tests.rig import OTHER_CORE, pinned

_SCRIPT = Path(__file__).with_name("wrk.lua")


class Target(NamedTuple):
    """A server for wrk to measure.

    Attributes:
        url: The server's URL.
        workers: The number of workers from which each request draws one at random.
        request: The path to GET, or the JSON body to POST, with %d for each worker's number.
        most_connections: A cap for slow requests, whose queue would last into the next run.
        pid: The server's process, if its CPU time is wanted.
    """

    url: str
    workers: int
    request: str = "/recommendations/w%d"
    most_connections: int = 1000
    pid: int | None = None


class Run(NamedTuple):
    """One wrk run's throughput and median latency, and the server's CPU time for each request."""

    per_second: float
    median_ms: float
    cpu_us: float


def run_wrk(target: Target, *, connections: int, seconds: int, seed: int = 0) -> Run:
    """Run wrk once against `target`. `seed` decides which workers are requested.

    Raises:
        SystemExit: wrk is not installed.
        RuntimeError: A request failed.
    """
    if not shutil.which("wrk"):
        raise SystemExit("The benchmarks need wrk. Install it with your package manager.")
    connections = min(connections, target.most_connections)
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}", "-s", str(_SCRIPT), target.url]
    command += ["--", str(target.workers), str(seed), target.request]
    server = psutil.Process(target.pid)
    before = sum(server.cpu_times()[:2])
    output = subprocess.check_output(command, text=True, preexec_fn=pinned(OTHER_CORE))
    figures = json.loads(output.splitlines()[-1])
    if figures.pop("errors"):
        raise RuntimeError(f"Some requests failed:\n{output}")
    spent = sum(server.cpu_times()[:2]) - before if target.pid else math.nan
    return Run(**figures, cpu_us=1e6 * spent / max(figures["per_second"] * seconds, 1))


def interleave(
    targets: Mapping[str, Target], *, connections: int, seconds: int, pairs: int
) -> dict[str, list[Run]]:
    """Warm up each target, then run the targets in turn, `pairs` times. Return each one's runs.

    Taking turns makes changes in the machine's speed affect all targets about equally.
    """
    for target in targets.values():
        for _ in range(30):  # The first list of a large market waits for its snapshot.
            if run_wrk(target, connections=connections, seconds=1).per_second:
                break
    runs: dict[str, list[Run]] = {name: [] for name in targets}
    for pair in range(pairs):
        for name in list(targets)[:: -1 if pair % 2 else 1]:
            runs[name].append(
                run_wrk(targets[name], connections=connections, seconds=seconds, seed=pair + 1)
            )
    return runs


def middle(runs: list[Run]) -> Run:
    """Return the median of each figure of the runs."""
    return Run(*map(median, zip(*runs, strict=True)))


def ratio(ours: list[Run], theirs: list[Run]) -> Run:
    """Divide each of `ours` by the matching run of `theirs`, and return the median ratios."""
    pairs = zip(ours, theirs, strict=True)
    return middle([Run(*map(operator.truediv, a, b)) for a, b in pairs])
