"""`tec import candidates` of 10 million Parquet rows, from 100 parts and from one file."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import Job, run_job
from load_tests.rig.population import Population

_PARTS = 100
_POPULATION = Population(workers=100_000, candidates=100, templates=100_000)
_ROWS = _POPULATION.workers * _POPULATION.candidates


def measure() -> Iterator[Figure]:
    """Yield the folder's speed and peak memory, as shares of the single file's."""
    with TemporaryDirectory(prefix="tec-parts-") as scratch:
        file = _POPULATION.write_parquet(Path(scratch))
        (folder := Path(scratch, "parts")).mkdir()
        with pq.ParquetFile(file) as whole:
            for number, batch in enumerate(whole.iter_batches(_ROWS // _PARTS)):
                with pq.ParquetWriter(folder / f"part-{number:05}.parquet", batch.schema) as part:
                    part.write_batch(batch)
        one, parts = _import(file), _import(folder)
    yield Figure("Rows a second, from one file", _ROWS / one.seconds)
    yield Figure("Rate from parts, over that", one.seconds / parts.seconds, at_least=0.9)
    yield Figure("Peak MB, from one file", one.peak_bytes / 1e6)
    yield Figure("Peak from parts, over that", parts.peak_bytes / one.peak_bytes, at_most=1.1)


def _import(path: Path) -> Job:
    with Rig() as rig:
        job = run_job(rig, "import", "candidates", path, "--json")
    if f'"candidates": {_ROWS},' not in job.output:
        raise RuntimeError(f"Not every row was stored: {job.output}")
    return job
