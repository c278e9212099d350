"""`tec import candidates` of 100 million Parquet rows, with every worker's rows far apart."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import Job, run_job
from load_tests.rig.population import Population

_PARTS = 100


def measure() -> Iterator[Figure]:
    """Yield the import's speed and peak memory."""
    population = Population(workers=500_000, candidates=200, templates=100_000)
    rows = population.workers * population.candidates
    with TemporaryDirectory(prefix="tec-import-") as scratch:
        job = _import(population.write_parquet(Path(scratch)), rows)
    yield Figure("Rows a second", rows / job.seconds, at_least=1_000_000)
    yield Figure("Peak MB", job.peak_bytes / 1e6, at_most=1500)


def measure_parts() -> Iterator[Figure]:
    """`tec import candidates` of 10 million Parquet rows, from 100 parts and from one file."""
    population = Population(workers=100_000, candidates=100, templates=100_000)
    rows = population.workers * population.candidates
    with TemporaryDirectory(prefix="tec-parts-") as scratch:
        file = population.write_parquet(Path(scratch))
        (folder := Path(scratch, "parts")).mkdir()
        with pq.ParquetFile(file) as whole:
            for number, batch in enumerate(whole.iter_batches(rows // _PARTS)):
                with pq.ParquetWriter(folder / f"part-{number:05}.parquet", batch.schema) as part:
                    part.write_batch(batch)
        one, parts = _import(file, rows), _import(folder, rows)
    yield Figure("Rows a second, from one file", rows / one.seconds)
    yield Figure("Rate from parts, over that", one.seconds / parts.seconds, at_least=0.9)
    yield Figure("Peak MB, from one file", one.peak_bytes / 1e6)
    yield Figure("Peak from parts, over that", parts.peak_bytes / one.peak_bytes, at_most=1.1)


def _import(path: Path, rows: int) -> Job:
    with Rig() as rig:
        job = run_job(rig, "import", "candidates", path, "--json")
    if f'"candidates": {rows},' not in job.output:
        raise RuntimeError(f"Not every row was stored: {job.output}")
    return job


def measure_profiles() -> Iterator[Figure]:
    """`tec import workers` of a million profiles, each with a home and a qualification."""
    size, rng = 1_000_000, np.random.default_rng(0)
    columns = {
        "worker_id": [f"w{number}" for number in range(size)],
        "market": [f"m{number % 10}" for number in range(size)],
        "lat": 35 + rng.random(size),
        "lon": 139 + rng.random(size),
        "qualifications": ["forklift"] * size,
    }
    with Rig() as rig:
        pq.write_table(pa.table(columns), path := rig.folder / "workers.parquet")
        before, job = rig.used_memory(), run_job(rig, "import", "workers", path)
        per_profile = (rig.settled_memory() - before) / size
    yield Figure("Seconds", job.seconds, at_most=120)
    yield Figure("MB at its peak", job.peak_bytes / 1e6)
    yield Figure("Redis bytes per profile, all included", per_profile, at_most=300)
