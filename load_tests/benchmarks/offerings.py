"""A million simulated offerings: their intake and two closes. Then Redis over 60 simulated days."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from statistics import mean
from typing import Any

import numpy as np
import orjson

from load_tests.benchmarks.intake import send_batches
from load_tests.rig import Rig, cpu_seconds
from load_tests.rig.figures import Figure
from load_tests.rig.jobs import run_job
from load_tests.rig.population import Population
from load_tests.rig.processes import Process
from scorer.schedule import close_markets
from tec.schemas import parse_offering
from tec.store import open_store, with_store
from tec.store.redis.connection import in_chunks

_BATCH = 1000
_BATCHES_AT_A_TIME = 100
_CAPACITY, _FILLED = 3, 1
_HOUR = 3600


def measure(*, offerings: int = 1_000_000, days: int = 60) -> Iterator[Figure]:
    """Yield the rates of intake, the cost of the closes, and Redis's memory and its growth.

    Args:
        offerings: How many are open at the closes, a multiple of 1,000. A template has about ten.
        days: How many days of hourly rounds to simulate. Memory needs about ten to level off.
    """
    yield from _intake_and_closes(offerings)
    sizes = asyncio.run(_hourly_memory(days))
    sixth = len(sizes) // 6
    middle, late = mean(sizes[5 * sixth // 2 : 7 * sixth // 2]), mean(sizes[-sixth:])
    yield Figure(f"Redis MB in the last sixth of {days} days of hourly rounds", late / 1e6)
    yield Figure("Ratio to the middle sixth", late / middle, at_most=1.03)


def _intake_and_closes(size: int) -> Iterator[Figure]:
    population, now = Population(templates=size // 10), time.time()
    # With a long timeout, a slow Redis command misses its target instead of ending the run.
    with Rig(redis_timeout_ms=10_000) as rig:
        with_store(rig.settings, population.add_templates)
        rig.close_rounds()
        api, empty = rig.start_api(), rig.settled_memory()
        batches = range(size // _BATCH)

        def send(name: str, outcome: str) -> Iterator[Figure]:
            rig.reset_slow_log()
            seconds, redis_before = 0.0, cpu_seconds(rig.redis_server)
            for numbers in in_chunks(batches, _BATCHES_AT_A_TIME):
                seconds += _put(api, [_body(population, n, now) for n in numbers], outcome)
            redis_seconds = cpu_seconds(rig.redis_server) - redis_before
            yield Figure(f"{name}: offerings a second", size / seconds, at_least=20_000)
            yield Figure(f"{name}: Redis µs per offering", redis_seconds / size * 1e6)
            yield Figure(f"{name}: slowest Redis command, ms", rig.slowest_command_ms(), at_most=50)

        yield from send("New", "created")
        yield Figure("Redis bytes per offering, unarchived", (rig.settled_memory() - empty) / size)
        yield from _close(rig, "First close", size, posted=size * _CAPACITY)
        yield Figure("Redis bytes per offering, archived", (rig.settled_memory() - empty) / size)
        yield from send("Resent", "unchanged")
        yield from _close(rig, "Next close", size, posted=0)


def _body(population: Population, batch: int, now: float) -> bytes:
    """Return a batch of offerings that start on quarter hours, 1 to 15 days after `now`.

    They have no `updated_at`, so Redis must store the time of a resend, which is the slower case.
    """
    rng = np.random.default_rng(batch)
    pairs = rng.integers((population.templates, 14 * 96), size=(_BATCH, 2)).tolist()
    return orjson.dumps(
        [
            _offering(number, template, (now // 900 + 96 + quarter) * 900, filled=_FILLED)
            for number, (template, quarter) in enumerate(pairs, batch * _BATCH)
        ]
    )


def _offering(number: int, template: int, starts_at: float, *, filled: int) -> dict[str, Any]:
    return {
        "offering_id": f"shift-{number:08}",
        "template_id": f"t{template}",
        "starts_at": datetime.fromtimestamp(starts_at, UTC).isoformat(),
        "capacity": _CAPACITY,
        "filled": filled,
    }


def _put(api: Process, bodies: list[bytes], outcome: str) -> float:
    """Send the batches, check that every offering had this outcome, and return the seconds."""
    receipts, seconds = send_batches(api, "PUT", "/offerings", bodies)
    for receipt in receipts:
        if receipt[outcome] != _BATCH:
            raise RuntimeError(f"Not every offering was {outcome}: {str(receipt)[:500]}")
    return seconds


def _close(rig: Rig, name: str, size: int, *, posted: int) -> Iterator[Figure]:
    rig.reset_slow_log()
    job = run_job(rig, "score", "--now", "--json")
    [summary] = orjson.loads(job.output)["closed"]
    if (summary["posted"], summary["open_capacity"]) != (posted, size * (_CAPACITY - _FILLED)):
        raise RuntimeError(f"The round was not counted in full: {job.output}")
    yield Figure(f"{name}: seconds", job.seconds, at_most=30)
    yield Figure(f"{name}: peak MB", job.peak_bytes / 1e6, at_most=1000)
    yield Figure(f"{name}: slowest Redis command, ms", rig.slowest_command_ms(), at_most=50)


async def _hourly_memory(days: int) -> list[int]:
    """Return the bytes that the store holds after each hourly round.

    Each hour 200 shifts are posted, up to a week ahead. Each is booked or cancelled before it
    starts.
    """
    population, rng, per_hour = Population(templates=200), np.random.default_rng(0), 200
    first = now = time.time() // _HOUR * _HOUR
    changes: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)
    sizes = []
    with Rig() as rig:
        async with open_store(rig.settings, clock=lambda: now) as store:
            await population.add_templates(store)
            empty = rig.used_memory()
            for hour in range(24 * days):
                rows = changes.pop(hour, [])
                for number in range(hour * per_hour, (hour + 1) * per_hour):
                    template, ahead = rng.integers((0, 2), (population.templates, 168)).tolist()
                    row = _offering(number, template, first + (hour + ahead) * _HOUR, filled=0)
                    change = {"cancelled": True} if rng.random() < 0.1 else {"filled": _FILLED}
                    changes[hour + int(rng.integers(1, ahead))].append(row | change)
                    rows.append(row)
                receipt = await store.offerings.put(dict(enumerate(map(parse_offering, rows))))
                if receipt.created + receipt.updated != len(rows):
                    raise RuntimeError(f"Not every offering was stored: {receipt}")
                now += _HOUR
                outcome = await close_markets(store, round_seconds=_HOUR)
                if not outcome.closed or outcome.unarchived:
                    raise RuntimeError(f"A round was not closed and archived: {outcome}")
                sizes.append(rig.used_memory() - empty)
    return sizes
