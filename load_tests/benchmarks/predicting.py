"""`tec predict` on simulated history: 100,000 workers, 10,000 templates and 3 million rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import Job, run_job

_TEMPLATES = 10_000
_ROWS_A_WORKER = 30
_TOP = 300
"""The default at the full size. The small run takes it too, so that only the rows differ."""
_TOWNS = 20
_CATEGORIES = 10


def measure(workers: int = 100_000) -> Iterator[Figure]:
    """Yield the time and peak memory, and the time over that of a tenth of the workers and rows."""
    small, full = _run(workers // 10), _run(workers)
    yield Figure("Seconds", full.seconds, at_most=600)
    yield Figure("Peak MB", full.peak_bytes / 1e6, at_most=4000)
    yield Figure("Seconds for a tenth of the workers and rows", small.seconds)
    yield Figure("Time for ten times the rows", full.seconds / small.seconds, at_most=12)


def simulate(workers: int) -> dict[str, pd.DataFrame]:
    """Return one market, in which each worker mostly takes one category of work in one town."""
    rng = np.random.default_rng(0)
    kinds = _TOWNS * _CATEGORIES
    tastes, owners = rng.integers(kinds, size=workers), np.arange(workers).repeat(_ROWS_A_WORKER)
    kind = np.where(
        rng.random(len(owners)) < 0.7, tastes[owners], rng.integers(kinds, size=len(owners))
    )
    chosen = kind + kinds * (rng.random(len(owners)) ** 2 * (_TEMPLATES // kinds)).astype(int)
    seconds = rng.integers(180 * 86_400, size=len(owners))
    towns = rng.uniform((35, 139), (36, 140), (_TOWNS, 2))

    def table(name: str, kinds: np.ndarray, **columns: object) -> pd.DataFrame:
        lat, lon = rng.normal(towns[kinds % _TOWNS], 0.03).T
        ids = [f"{name[0]}{number}" for number in range(len(kinds))]
        return pd.DataFrame({f"{name}_id": ids, "lat": lat, "lon": lon, **columns})

    numbers = np.arange(_TEMPLATES)
    people = table("worker", tastes, age=rng.integers(18, 65, workers))
    templates = table(
        "template",
        numbers,
        category=[f"c{number % kinds // _TOWNS}" for number in numbers],
        firm=[f"f{number}" for number in rng.integers(2000, size=_TEMPLATES)],
        wage=rng.integers(1000, 2000, _TEMPLATES),
    )
    history = {
        "worker_id": people["worker_id"].array[owners],
        "template_id": templates["template_id"].array[chosen],
        "occurred_at": pd.Timestamp("2025-01-01", tz="UTC") + pd.to_timedelta(seconds, "s"),
    }
    return {"history": pd.DataFrame(history), "templates": templates, "workers": people}


def _run(workers: int) -> Job:
    with Rig() as rig:
        paths = {
            name: rig.folder / f"{name}.parquet" for name in ("history", "templates", "workers")
        }
        for name, table in simulate(workers).items():
            table.to_parquet(paths[name])
        out = rig.folder / "candidates.parquet"
        attributes = "--templates", paths["templates"], "--workers", paths["workers"]
        job = run_job(rig, "predict", paths["history"], *attributes, "--top", _TOP, "--out", out)
        if (rows := pq.read_metadata(out).num_rows) != workers * _TOP:
            raise RuntimeError(f"{workers} workers got {rows} candidates.")
    return job
