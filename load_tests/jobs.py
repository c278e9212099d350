"""Running a `tec` command against a rig, to measure it or to be disturbed by it."""

import os
import time
from contextlib import suppress
from tempfile import TemporaryFile
from typing import NamedTuple

import psutil

from load_tests.processes import Process
from load_tests.rig import OTHER_CORE, ROOT, TEC, Rig, pinned


class Job(NamedTuple):
    seconds: float
    peak_bytes: int
    """The resident memory of the process and its children, sampled every 50 ms."""
    output: str


def run_job(rig: Rig, *args: object) -> Job:
    started, peak = time.perf_counter(), 0
    with TemporaryFile("w+") as output:
        child = psutil.Popen(
            [*TEC, *map(str, args)], env=rig.environment(), cwd=ROOT, stdout=output
        )
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - started
        if child.returncode:
            raise RuntimeError(f"`tec {args[0]}` ended with {child.returncode}.")
        output.seek(0)
        return Job(seconds, peak, output.read())


def background(rig: Rig, *args: object) -> Process:
    """Run a command in the time that Redis and the load generator leave on their core.

    In production it has a machine of its own, and meets the API only in Redis.
    """

    def step_back() -> None:
        if pin := pinned(OTHER_CORE):
            pin()
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))

    return Process([*TEC, *args], env=rig.environment(), cwd=ROOT, preexec_fn=step_back)
