"""Simulated workers and templates for benchmarks, written through the store's own code."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from load_tests.rig import Rig
from scorer.schedule import close_markets
from tec.schemas import CapacityEvent, MarketSettings, Policy, Template
from tec.store import Store, with_store
from tec.store.encodings.workers import Candidates

_WORKERS_PER_WRITE = 2000
_FAVORITES = 20
_FIRMS, _LICENCES = 400, 20


@dataclass(frozen=True)
class Population:
    """Simulated workers w0, w1, ... and templates t0, t1, ..., in markets m0, m1, ...

    Workers and templates are assigned to the markets in rotation. `candidates` is the number of
    candidates for each worker. If `described`, templates have a place, three tags and often a
    requirement, and workers have a home, 5 qualifications and 50 blocked tags.
    """

    workers: int = 20_000
    candidates: int = 838
    templates: int = 838
    markets: int = 1
    policy: Policy = "tec"
    described: bool = False

    def load(self, rig: Rig) -> float:
        """Store the templates, workers and demand. Return the Redis bytes used per worker."""
        with_store(rig.settings, self.add_templates)
        per_worker = rig.growth(self.add_workers) / self.workers
        with_store(rig.settings, self.add_demand)
        return per_worker

    def write_parquet(self, folder: Path, *, rows: int | None = None) -> Path:
        """Write a candidates file into `folder`, and return its path.

        The file has one pass over all workers for each candidate, each pass in a new random order,
        so a worker's rows are far apart. `rows` limits the file's size by including fewer workers.
        """
        path, rng = folder / "candidates.parquet", np.random.default_rng(2)
        workers = min(self.workers, rows // self.candidates) if rows else self.workers
        worker_ids = pa.array([f"w{number}" for number in range(workers)])
        template_ids = pa.array([f"t{number}" for number in range(self.templates)])
        first = rng.integers(self.templates, size=workers)
        text, number = pa.string(), pa.float64()
        schema = pa.schema({"worker_id": text, "template_id": text, "probability": number})
        with pq.ParquetWriter(path, schema) as writer:
            for step in rng.choice(self.templates, self.candidates, replace=False):
                order = rng.permutation(workers)
                templates = template_ids.take((first[order] + step) % self.templates)
                columns = [worker_ids.take(order), templates, rng.random(workers) ** 4]
                writer.write_batch(pa.record_batch(columns, schema))
        return path

    async def add_templates(self, store: Store) -> None:
        """Create the markets and register their templates."""
        for number in range(self.markets):
            await store.markets.configure(f"m{number}", MarketSettings(policy=self.policy))
        await store.templates.register(
            {f"t{number}": f"m{number % self.markets}" for number in range(self.templates)}
        )
        if self.described:
            rng = np.random.default_rng(4)
            templates = [
                Template(
                    template_id=f"t{n}",
                    tags=[f"kind:{n % 8}", f"time:{n // 8 % 4}", f"firm:{rng.integers(_FIRMS)}"],
                    requires=[f"licence:{rng.integers(_LICENCES)}"] if n % 3 == 0 else None,
                    **_place(rng),
                )
                for n in range(self.templates)
            ]
            await store.templates.upsert(templates)

    async def add_workers(self, store: Store) -> None:
        """Store random candidates and favorites for every worker."""
        rng = np.random.default_rng(0)
        catalog = await store.templates.catalog()
        members = [np.flatnonzero(catalog.active_in(f"m{m}")) for m in range(self.markets)]
        size = self.candidates or 2 * _FAVORITES
        for start in range(0, self.workers, _WORKERS_PER_WRITE):
            batch = {}
            for number in range(start, min(start + _WORKERS_PER_WRITE, self.workers)):
                market = number % self.markets
                templates = rng.choice(members[market], size, replace=False)
                values = rng.random(size) ** 4
                batch[f"w{number}"] = Candidates.ranked(
                    f"m{market}", catalog.version, templates, values
                )
            if self.candidates:
                await store.workers.put_candidates(batch, catalog)
            if self.described:
                await store.profiles.change(
                    {name: (own.market, _profile(rng)) for name, own in batch.items()}
                )
            await store.workers.put_favorites(
                {name: worker.templates[: 2 * _FAVORITES : 2] for name, worker in batch.items()},
                catalog,
            )

    async def add_demand(self, store: Store) -> None:
        """Post uneven demand on about half of the templates, then close a round.

        The templates then have thresholds that depend on their demand, as in a real market.
        """
        rng = np.random.default_rng(1)
        capacities = rng.poisson(
            rng.lognormal(0, 1, self.templates) * rng.integers(2, size=self.templates)
        )
        await store.intake.accept(
            {
                n: CapacityEvent(
                    event_id=f"d{n}", type="posted", template_id=f"t{n}", capacity=size
                )
                for n, size in enumerate(capacities.tolist())
            }
        )
        await close_markets(store, round_seconds=None)


def _place(rng: np.random.Generator) -> dict[str, Any]:
    return {"lat": 35.5 + 0.3 * rng.random(), "lon": 139.5 + 0.3 * rng.random()}


def _profile(rng: np.random.Generator) -> dict[str, Any]:
    return _place(rng) | {
        "qualifications": [f"licence:{n}" for n in rng.choice(_LICENCES, 5, replace=False)],
        "blocked_tags": [f"firm:{n}" for n in rng.choice(_FIRMS, 50, replace=False)],
    }


def random_events(population: Population, *, batches: int) -> Iterator[list[dict[str, Any]]]:
    """Yield batches of 1,000 events, with about the same mix of types as the stand-in market."""
    rng = np.random.default_rng(3)
    shares = {"posted": 0.2, "unfilled": 0.05, "matched": 0.25, "favorited": 0.5}
    for batch in range(batches):
        kinds = rng.choice(list(shares), 1000, p=list(shares.values())).tolist()
        pairs = rng.integers((population.templates, population.workers), size=(1000, 2)).tolist()
        yield [
            {
                "event_id": f"e{batch}-{number}",
                "type": kind,
                "template_id": f"t{template}",
                "occurred_at": "2026-01-12T09:00:00+09:00",
            }
            | ({"capacity": 2} if kind in ("posted", "unfilled") else {"worker_id": f"w{worker}"})
            for number, (kind, (template, worker)) in enumerate(zip(kinds, pairs, strict=True))
        ]
