"""Closing and archiving a round of 100,000 templates, a million events and a million lists."""

import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import Job, run_job
from load_tests.rig.population import Population, random_events
from scorer.schedule import close_markets
from tec.store import Store, with_store
from tec.store.encodings.served import ServedList
from tec.store.encodings.workers import pack_indexes
from tec.store.repositories.feeding.event_log import NewEvent

_BATCH = 1000


class Close(NamedTuple):
    """The measurements from closing and archiving one round."""

    job: Job
    slowest_command_ms: float
    bytes_per_list: float
    bytes_per_event: float


def measure() -> Iterator[Figure]:
    """Yield the cost of closing the round, and how its time compares with a tenth of the load."""
    tenth, whole = _close(100_000), _close(1_000_000)
    yield Figure("Seconds", whole.job.seconds, at_most=30)
    yield Figure("Peak MB", whole.job.peak_bytes / 1e6, at_most=1000)
    yield Figure("Time relative to 10% load", whole.job.seconds / tenth.job.seconds, None, 12)
    yield Figure("Slowest Redis command, ms", whole.slowest_command_ms, at_most=50)
    yield Figure("Redis bytes per served list", whole.bytes_per_list)
    yield Figure("Redis bytes per event, with its id", whole.bytes_per_event)


def _close(size: int) -> Close:
    population = Population(workers=size, templates=size // 10)
    with Rig() as rig:
        with_store(rig.settings, population.add_templates)
        with_store(rig.settings, partial(close_markets, round_seconds=None))
        per_list = rig.growth(partial(_add_lists, population)) / size
        per_event = rig.growth(partial(_add_events, population)) / size
        rig.reset_slow_log()
        job = run_job(rig, "score", "--now", "--json")
        if f'"workers": {size},' not in job.output:
            raise RuntimeError(f"The round was not counted in full: {job.output}")
        return Close(job, rig.slowest_command_ms(), per_list, per_event)


async def _add_lists(population: Population, store: Store) -> None:
    version = (await store.templates.catalog()).version
    rng = np.random.default_rng(0)
    for start in range(0, population.workers, _BATCH):
        steps = rng.integers(1, population.templates // 16, size=(_BATCH, 16))
        lists = [
            ServedList(f"w{number}", 1, version, "tec", True, 0, pack_indexes(templates))
            for number, templates in enumerate(steps.cumsum(axis=1), start)
        ]
        await store.served.record({"m0": lists}, now=time.time())


async def _add_events(population: Population, store: Store) -> None:
    """Write events directly to the log. The `intake` benchmark measures the HTTP path."""
    now, version = time.time(), (await store.templates.catalog()).version
    for batch in random_events(population, batches=population.workers // _BATCH):
        logged: list[NewEvent] = []
        for event in batch:
            value = event.get("capacity") or event["worker_id"]
            template = int(event["template_id"][1:])
            row = (event["event_id"], event["type"], template, value, int(now * 1e3))
            logged.append(("m0", row, event["template_id"], ""))
        await store.event_log.append(logged, catalog_version=version, now=now)
