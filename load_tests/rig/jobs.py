"""Running a `tec` command against a rig, either to measure the command or as background load."""

import os
import time
from contextlib import suppress
from tempfile import TemporaryFile
from typing import NamedTuple

import psutil

from load_tests.rig import OTHER_CORE, TEC, Rig, pinned
from load_tests.rig.processes import Process


class Job(NamedTuple):
    """The duration, peak memory and standard output of a finished command."""

    seconds: float
    peak_bytes: int
    """The highest resident memory of the process and its children, sampled every 50 ms."""
    output: str


def run_job(rig: Rig, *args: object) -> Job:
    """Run `tec` with `args` to its end and measure it. Raise `RuntimeError` if it fails."""
    started, peak = time.perf_counter(), 0
    with TemporaryFile("w+") as output:
        child = psutil.Popen(
            [*TEC, *map(str, args)], env=rig.environment(), cwd=rig.source, stdout=output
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
    """Start `tec` with `args`, at idle priority on the core of Redis and the load generator.

    This imitates production, where the command has its own machine and affects the API only
    through Redis. On a system that cannot pin processes to cores, the command runs normally.
    """

    def step_back() -> None:
        if pin := pinned(OTHER_CORE):
            pin()
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))

    return Process([*TEC, *args], env=rig.environment(), cwd=rig.source, preexec_fn=step_back)
