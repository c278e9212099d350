"""`tec analyze rollout` with its report, on a million simulated impressions."""

import json
from collections.abc import Iterator
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import run_job
from load_tests.studies.placebo_archive import NAME, placebo_plan, write_placebo
from tec.archive import SCHEMAS, Archive
from tec.archive.compaction import compact
from tec.archive.folder import day_of


def measure() -> Iterator[Figure]:
    """Yield the number of impressions, and the time and peak memory of the analysis."""
    with Rig(pin=False) as rig:
        write_placebo(rig.settings.archive_folder, workers=4300, seed=0)
        job = run_job(rig, "analyze", "rollout", NAME, "--json", "--report", rig.folder / "report")
    yield Figure("Impressions", json.loads(job.output)["impressions"], at_least=1_000_000)
    yield Figure("Seconds", job.seconds, at_most=60)
    yield Figure("Peak MB", job.peak_bytes / 1e6, at_most=2000)


def measure_archive() -> Iterator[Figure]:
    """A 28-day analysis of 47 simulated markets, before and after the archive grows tenfold."""
    names = [f"m{number}" for number in range(47)]
    plan = placebo_plan(names[:23], names[23:], before_days=14)
    plan = plan.model_copy(update={"end": plan.start + timedelta(14)})
    with Rig(pin=False) as rig:
        archive = write_placebo(rig.settings.archive_folder, workers=100, seed=0, plan=plan)
        jobs = []
        for shifts in ((), (-6, -5, -4, -3, -2, -1, 1, 2, 3)):
            _repeat(archive, [timedelta(28 * shift) for shift in shifts])
            with archive.locked(wait=True):
                compact(archive, now=(plan.start + timedelta(365)).timestamp()).check()
            jobs.append(run_job(rig, "analyze", "rollout", NAME, "--json"))
        days, out = len(archive.days("rounds")), rig.folder / "candidates.parquet"
        predicted = run_job(rig, "predict", "--out", out, "--budget-seconds", 0)
    short, long = jobs
    yield Figure("Days", days, at_least=280)
    yield Figure("Impressions analysed", json.loads(long.output)["impressions"])
    yield Figure("Seconds on 28 days", short.seconds)
    yield Figure("Peak MB on 28 days", short.peak_bytes / 1e6)
    yield Figure("Time, as a multiple", long.seconds / short.seconds, at_most=1.3)
    yield Figure("Memory, as a multiple", long.peak_bytes / short.peak_bytes, at_most=1.3)
    yield Figure("Peak MB of tec predict", predicted.peak_bytes / 1e6, at_most=2000)


def _repeat(archive: Archive, shifts: list[timedelta]) -> None:
    """Write each file again for each shift in time, with new ids of events and offerings."""
    for path in [path for table in SCHEMAS for path in archive.files(table)]:
        rows = pq.ParquetFile(path).read()
        for shift in shifts:
            columns = dict(zip(rows.column_names, rows.columns, strict=True))
            for name, column in columns.items():
                if pa.types.is_temporal(column.type):
                    columns[name] = pc.add(column, shift).cast(column.type)
                elif name in ("event_id", "offering_id"):
                    columns[name] = pc.binary_join_element_wise(column, str(shift.days), "/")
            (day := path.parent.with_name(str(day_of(path.parent.name) + shift))).mkdir()
            pq.write_table(pa.table(columns), day / path.name)
