"""`tec simulate` with its defaults, in both scenarios, on all cores."""

from collections.abc import Iterator

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import run_job


def measure() -> Iterator[Figure]:
    """Yield the simulation's time and peak memory, and how the time grows with the workers."""
    with Rig(pin=False) as rig:
        run_job(rig, "simulate", "--paths", 1)  # Numba compiles once, and caches on disk.
        table = run_job(rig, "simulate")
        living = run_job(rig, "simulate", "--scenario", "living")
        few, many = (run_job(rig, "simulate", "--paths", 12, "--workers", n) for n in (1000, 10000))
    yield Figure("Seconds", table.seconds, at_most=120)
    yield Figure("Peak MB, all processes", table.peak_bytes / 1e6, at_most=1000)
    yield Figure("Time for ten times the workers", many.seconds / few.seconds, at_most=12)
    yield Figure("Seconds, living scenario", living.seconds, at_most=120)
    yield Figure("Peak MB, living scenario", living.peak_bytes / 1e6, at_most=1000)
