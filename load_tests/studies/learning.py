"""Weekly `tec predict` against live ranking, simulated. Rates in %, ± a standard error.

Each run of the map scenario starts with live ranking. From the first fit on, a run that predicts
refits on its own history alone. All runs of a path get the same random draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from lab.parallel import ALL_CORES, Pool
from lab.prediction import fit
from lab.simulation import Price, Tec
from lab.simulation.runs import Measures, Run, mean_of_known
from lab.towns import MapMarket, map_market
from load_tests.rig.figures import Figure
from load_tests.studies.learning_world import LearningWorld

LIVE, WEEKLY = "live ranking", "weekly predictions"
POLICIES = {"TEC": Tec, "price": Price}


@dataclass(frozen=True)
class Plan:
    """The size of the comparison. Fits are few and short, so that it ends in minutes."""

    paths: range = range(100, 104)
    """The seeds. The ranker was chosen on lower ones."""
    fit_days: range = range(49, 84, 7)
    """The days that begin with a fit. The run ends at the range's `stop`."""
    first_recorded_day: int = 63
    history_days: int = 28
    budget_seconds: float = 1


def measure() -> Iterator[Figure]:
    """Yield each policy's job-finding rate on both rankings, and the lead of live ranking."""
    yield from compare(map_market(), Plan())


def compare(market: MapMarket, plan: Plan, pool: Pool = ALL_CORES) -> Iterator[Figure]:
    """Play both rankings under each policy on each of the plan's paths, and yield the figures."""
    keys = list(product((WEEKLY, LIVE), POLICIES, plan.paths))
    played = pool.map("Learning", play, [(market, plan, *key) for key in keys])
    rates = 100 * pd.DataFrame(played, pd.MultiIndex.from_tuples(keys))["job_finding_rate"]
    rates = rates.sort_index()
    for policy in POLICIES:
        for source in (LIVE, WEEKLY):
            own = rates[source, policy]
            yield Figure(f"Job-finding rate: {policy}, {source}, ±{own.sem():.2f}", own.mean())
        leads = rates[LIVE, policy] - rates[WEEKLY, policy]
        least = 0 if policy == "price" else None
        yield Figure(f"  lead of {LIVE}, ±{leads.sem():.2f}", leads.mean(), at_least=least)


def play(market: MapMarket, plan: Plan, source: str, policy: str, path: int) -> Measures:
    """Play one run, and return its means over the recorded days."""
    world = LearningWorld(market, (path, 1))
    run, days = Run(world, POLICIES[policy]()), []
    for day in range(plan.fit_days.stop):
        if source == WEEKLY and day in plan.fit_days:
            predictor = fit(
                history := world.history(plan.history_days),
                templates=world.template_table(),
                workers=world.worker_table(history),
                budget_seconds=plan.budget_seconds,
            )
            world.load(predictor.candidates())
        if day < plan.first_recorded_day:
            run.play()
        else:
            days.append(run.record(1).means())
    return Measures(*mean_of_known(np.array(days)).tolist())
