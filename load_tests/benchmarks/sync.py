"""`tec sync` from PostgreSQL, with 1% of the rows changed, while lists are served."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from load_tests.rig import Rig
from load_tests.rig.databases import postgresql
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import Job, run_job
from tec.client import Client
from tec.errors import TecError

_TABLES = """
CREATE TABLE jobs AS SELECT n AS id, 'm' || n % 10 AS market, 35 + random() AS lat,
  139 + random() AS lon, ARRAY['kind:' || n % 8, 'firm:' || n / 50] AS tags
  FROM generate_series(1, {workers} / 10) n;
CREATE TABLE people AS SELECT n AS id, 'm' || n % 10 AS market, 35 + random() AS lat,
  139 + random() AS lon, ARRAY['licence:' || n % 7] AS licences
  FROM generate_series(1, {workers}) n;
CREATE TABLE shifts AS SELECT n AS id, 1 + n % ({workers} / 10) AS job, 4 AS slots, 0 AS taken,
  date_trunc('hour', now()) + (2 + n % 500) * interval '1 hour' AS starts
  FROM generate_series(1, {workers}) n;
CREATE TABLE stars AS SELECT n AS person, 1 + (n::bigint * 31 + k * 97) % ({workers} / 10) AS job
  FROM generate_series(1, {workers}) n, generate_series(1, 10) k
"""
_CHANGES = """
UPDATE jobs SET lat = lat + 0.01 WHERE id % 100 = 0;
UPDATE people SET licences = '{}' WHERE id % 100 = 0;
UPDATE shifts SET taken = 1 WHERE id % 200 = 0;
DELETE FROM shifts WHERE id % 200 = 1;
UPDATE stars SET job = 1 + job % (SELECT max(id) FROM jobs) WHERE (person * 7 + job) % 100 = 0
"""
_QUERIES = {
    "templates": "id AS template_id, market, lat, lon, tags FROM jobs",
    "workers": "id AS worker_id, market, lat, lon, licences AS qualifications FROM people",
    "offerings": "id AS offering_id, job AS template_id, starts AS starts_at, slots AS capacity, "
    "taken AS filled FROM shifts WHERE starts > :since",
    "favorites": "person AS worker_id, job AS template_id FROM stars",
}


class _Runs(NamedTuple):
    first: Job
    second: Job
    failed_lists: int
    slowest_ms: float


def measure() -> Iterator[Figure]:
    """Yield figures for 200,000 workers and shifts, 20,000 templates and 2 million favorites."""
    tenth, whole = _runs(20_000), _runs(200_000)
    yield Figure("Seconds for the first load", whole.first.seconds)
    yield Figure("MB at its peak", whole.first.peak_bytes / 1e6)
    yield Figure("Seconds for a run with 1% changed", whole.second.seconds, at_most=60)
    yield Figure("MB at its peak", whole.second.peak_bytes / 1e6, at_most=1000)
    yield Figure(
        "Its time over that of a tenth", whole.second.seconds / tenth.second.seconds, at_most=12
    )
    yield Figure("Lists that failed meanwhile", whole.failed_lists, at_most=0)
    yield Figure("The slowest Redis command in ms", whole.slowest_ms, at_most=50)


def _runs(workers: int) -> _Runs:
    with Rig() as rig, postgresql(rig.folder) as database, ThreadPoolExecutor(1) as thread:
        database.clear()
        for statement in _TABLES.format(workers=workers).split(";"):
            database.run(statement)
        sections = (f'[{kind}]\nquery = "SELECT {sql}"' for kind, sql in _QUERIES.items())
        (path := rig.folder / "sync.toml").write_text(
            "\n".join([f"database = {json.dumps(database.url)}", *sections])
        )
        first = run_job(rig, "sync", path)
        for statement in _CHANGES.split(";"):
            database.run(statement)
        with Client(rig.start_api().url, retries=0) as client:
            rig.reset_slow_log()
            running, failed, sent = thread.submit(run_job, rig, "sync", path), 0, 0
            while not running.done():
                try:
                    failed += not client.recommendations(1 + (sent := sent + 7) % workers).templates
                except TecError:
                    failed += 1
                time.sleep(0.01)
        return _Runs(first, running.result(), failed, rig.slowest_command_ms())
