"""`tec analyze rollout` with its report, on a million simulated impressions."""

import json
from collections.abc import Iterator

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import run_job
from load_tests.studies.placebo_archive import NAME, write_placebo


def measure() -> Iterator[Figure]:
    """Yield the number of impressions, and the time and peak memory of the analysis."""
    with Rig(pin=False) as rig:
        write_placebo(rig.settings.archive_folder, workers=4300, seed=0)
        job = run_job(rig, "analyze", "rollout", NAME, "--json", "--report", rig.folder / "report")
    yield Figure("Impressions", json.loads(job.output)["impressions"], at_least=1_000_000)
    yield Figure("Seconds", job.seconds, at_most=60)
    yield Figure("Peak MB", job.peak_bytes / 1e6, at_most=2000)
