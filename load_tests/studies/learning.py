"""TEC on fitted predictions, on none and on true ones, simulated. Rates in %, ± a standard error.

Each run of the living market starts with no predictions. From the first fit on, a run that learns
refits on its own history alone. All runs of a path get the same random draws.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from lab.parallel import ALL_CORES, Pool
from lab.prediction import fit
from lab.simulation import LivingMarket, Tec
from lab.simulation.runs import Measures, Run, mean_of_known
from lab.stand_in import stand_in_market
from load_tests.rig.figures import Figure
from load_tests.studies.learning_world import LearningWorld
from tec.algorithms.arrays import Floats, Integers

NONE, TRUE = "no predictions", "true probabilities"
TIED = "no predictions, in id order"


FITTED = {"history": False, "history and attributes": True}
"""For each run that learns, whether its fits are given the templates' attributes."""
SOURCES = (NONE, TIED, *FITTED, TRUE)


@dataclass(frozen=True)
class Plan:
    """The size of the comparison. Fits are few and short, so that it ends in minutes."""

    paths: int = 3
    fit_days: range = range(56, 91, 7)
    """The days that begin with a fit. The run ends at the range's `stop`."""
    first_recorded_day: int = 70
    history_days: int = 28
    budget_seconds: float = 1
    attribute_noise: float = 0.5


class Loaded:
    """One load of candidates as a `Ranking`, with the service's rules for later arrivals.

    A template that is newer than the load has a `default_probability`: the mean loaded value. A
    worker who is not in the load gets a cold-start list: each template's mean over those who have
    it, or else that default.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch], templates: int, known: Integers) -> None:
        table = pa.Table.from_batches(batches)
        workers, columns = (
            table[name].cast(pa.string()).cast(pa.int64()).to_numpy()
            for name in ("worker_id", "template_id")
        )
        ids, rows = np.unique(workers, return_inverse=True)
        self._ids, loaded = pd.Index(ids), table["probability"].to_numpy()
        # The last row is the cold start, which `get_indexer` selects with its -1.
        self._values = np.full((len(ids) + 1, templates), loaded.mean())
        self._values[:, known] = np.nan
        self._values[rows, columns] = loaded
        self._values[-1] = np.nan_to_num(mean_of_known(self._values[:-1]), nan=loaded.mean())

    def __call__(self, ids: Integers, templates: Integers) -> Floats:
        """Return the value of each of these templates for each of these workers."""
        values: Floats = self._values[self._ids.get_indexer(pd.Index(ids))[:, None], templates]
        return values


def measure() -> Iterator[Figure]:
    """Yield TEC's job-finding rate on each source of rankings, and the gain over no predictions."""
    yield from compare(LivingMarket.of(stand_in_market()), Plan())


def compare(market: LivingMarket, plan: Plan, pool: Pool = ALL_CORES) -> Iterator[Figure]:
    """Play each of `SOURCES` on each of the plan's paths, and yield the figures."""
    keys = [(source, path) for source in reversed(SOURCES) for path in range(plan.paths)]
    played = pool.map("Learning", play, [(market, plan, *key) for key in keys])
    results = pd.DataFrame(played, pd.MultiIndex.from_tuples(keys))
    rates, favorites = 100 * results["job_finding_rate"], results["new_favorites"]
    for source in SOURCES:
        own, gains = rates[source], rates[source] - rates[NONE]
        yield Figure(f"Job-finding rate: {source}, ±{own.sem():.2f}", own.mean())
        if source != NONE:
            yield Figure(f"  gain over {NONE}, ±{gains.sem():.2f}", gains.mean())
        own = favorites[source]
        yield Figure(f"  new favorites a day, ±{own.sem():.0f}", own.mean())


def play(market: LivingMarket, plan: Plan, source: str, path: int) -> Measures:
    """Play one run of TEC, and return its means over the recorded days."""
    world = LearningWorld(market, (path, 1))
    run, days = Run(world, Tec()), []
    templates = pd.DataFrame({"template_id": np.arange(world.market.templates).astype(str)})
    if FITTED.get(source):
        rng = np.random.default_rng((path, 2))
        templates = templates.join(world.attributes(rng, plan.attribute_noise))
    for day in range(plan.fit_days.stop):
        if day in plan.fit_days and source == TIED:
            world.ranking = lambda ids, listed: np.full((len(ids), len(listed)), 0.5)
        elif day in plan.fit_days and source != NONE:
            world.ranking = (
                _refit(world, templates, plan) if source in FITTED else world.true_ranking
            )
        if day < plan.first_recorded_day:
            run.play()
        else:
            days.append(run.record(1).means())
    return Measures(*mean_of_known(np.array(days)).tolist())


def _refit(world: LearningWorld, templates: pd.DataFrame, plan: Plan) -> Loaded:
    """Fit on what the platform knows by now, and load the candidates."""
    known = np.flatnonzero(world.timeline.born_hours <= world.hour)
    predictor = fit(
        world.history(plan.history_days),
        templates=templates.assign(active=world.listed).iloc[known],
        workers=pd.DataFrame({"worker_id": world.worker_ids.astype(str)}),
        budget_seconds=plan.budget_seconds,
    )
    return Loaded(predictor.candidates(), world.market.templates, known)
