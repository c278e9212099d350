"""Simulated workers and templates for benchmarks, written through the store's own code."""

from dataclasses import dataclass

import numpy as np

from scorer.schedule import close_markets
from tec.schemas import CapacityEvent
from tec.store import Store
from tec.store.records import Candidates

_WORKERS_PER_WRITE = 2000
_FAVORITES = 20


@dataclass(frozen=True)
class Population:
    """Workers w0, w1, ... and templates t0, t1, ..., both dealt in turn to the markets."""

    workers: int = 20_000
    candidates: int = 838
    templates: int = 838
    markets: int = 1

    async def add_templates(self, store: Store) -> None:
        await store.templates.register(
            {f"t{number}": f"m{number % self.markets}" for number in range(self.templates)}
        )

    async def add_workers(self, store: Store) -> None:
        rng = np.random.default_rng(0)
        catalog = await store.templates.catalog()
        members = [np.flatnonzero(catalog.active_in(f"m{m}")) for m in range(self.markets)]
        for start in range(0, self.workers, _WORKERS_PER_WRITE):
            batch = {}
            for number in range(start, min(start + _WORKERS_PER_WRITE, self.workers)):
                market = number % self.markets
                templates = rng.choice(members[market], self.candidates, replace=False)
                values = rng.random(self.candidates) ** 4
                batch[f"w{number}"] = Candidates.ranked(f"m{market}", 0, templates, values)
            await store.workers.put_candidates(batch, catalog)
            await store.workers.put_favorites(
                {name: worker.templates[: 2 * _FAVORITES : 2] for name, worker in batch.items()}
            )

    async def add_demand(self, store: Store) -> None:
        """Post uneven demand on half of the templates and close a round, so thresholds bite."""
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
