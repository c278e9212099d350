"""`tec import candidates` of 100 million Parquet rows, with every worker's rows far apart."""

from collections.abc import Iterator

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import run_job
from load_tests.rig.population import Population


def measure() -> Iterator[Figure]:
    """Yield the import's speed and peak memory."""
    population = Population(workers=500_000, candidates=200, templates=100_000)
    rows = population.workers * population.candidates
    with Rig() as rig:
        job = run_job(rig, "import", "candidates", population.write_parquet(rig.folder), "--json")
    if f'"candidates": {rows},' not in job.output:
        raise RuntimeError(f"Not every row was stored: {job.output}")
    yield Figure("Rows a second", rows / job.seconds, at_least=1_000_000)
    yield Figure("Peak MB", job.peak_bytes / 1e6, at_most=1500)
