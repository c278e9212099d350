"""The steady state: where each policy leaves a market after running in it for long enough."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit  # Student's quantile. scipy.stats costs each process 70 MB.

from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import Policy, paper_policies
from lab.simulation.runs import CompiledWorld, Measures, Record, Run, TemplateMeans
from tec.algorithms.arrays import top_tenth_share

PATHS = 100


class Gain(NamedTuple):
    """A mean difference over paired paths, with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, differences: pd.Series) -> Self:
        margin = stdtrit(differences.count() - 1, 0.975) * differences.sem()
        return cls(*(float(differences.mean() + side * margin) for side in (0, -1, 1)))


@dataclass(frozen=True)
class SteadyState:
    paths: pd.DataFrame
    """By policy and path: the means of `Measures` over the recorded rounds, and the burn-in."""
    templates: pd.DataFrame
    """By policy and template id: `TemplateMeans` over all paths, and `mean_capacity`."""

    def summary(self) -> pd.DataFrame:
        """By policy: each figure's mean over paths, and the two rates' standard deviations."""
        by_policy = self.paths.groupby("policy", sort=False)
        spreads = by_policy[["job_finding_rate", "fill_rate"]].std().add_suffix("_sd")
        return by_policy.mean().join(spreads)

    def gain(self, policy: str, *, over: str, measure: str = "job_finding_rate") -> Gain:
        """Compare two policies path by path. They met the same draws, so this is precise."""
        return Gain.of(self.paths[measure][policy] - self.paths[measure][over])


def steady_state(
    market: Market,
    policies: Mapping[str, Policy] | None = None,
    *,
    paths: int = PATHS,
    seed: int = 0,
    pool: Pool = ALL_CORES,
    then: Market | None = None,
) -> SteadyState:
    """Run each policy from empty favorite lists until it settles, then record 50 rounds.

    If given, `then` replaces the market just before the recording, to show a sudden change.
    """
    policies = policies or paper_policies()
    calls = [(market, policies, (seed, path), then) for path in range(paths)]
    played = pool.map("Steady state", play_path, calls)

    rows = [
        (name, path, *record.means(), top_tenth_share(record.templates.exposure), burn_in)
        for name in policies
        for path, (burn_in, record) in enumerate(each[name] for each in played)
    ]
    columns = ["policy", "path", *Measures._fields, "top_tenth_share", "burn_in_rounds"]
    templates = {
        name: pd.DataFrame(
            np.mean([each[name][1].templates for each in played], axis=0).T,
            index=market.template_ids,
            columns=list(TemplateMeans._fields),
        ).assign(mean_capacity=market.demand.means)
        for name in policies
    }
    return SteadyState(
        pd.DataFrame(rows, columns=columns).set_index(["policy", "path"]),
        pd.concat(templates, names=["policy", "template_id"]),
    )


def play_path(
    market: Market,
    policies: Mapping[str, Policy],
    seed: tuple[int, ...],
    then: Market | None = None,
) -> dict[str, tuple[int, Record]]:
    """Return each policy's burn-in and record, on the draws of one seed."""
    played = {}
    for name, policy in policies.items():
        run = Run(CompiledWorld(market, (*seed, 1)), policy)
        burn_in = run.settle()
        # Burn-ins differ in length. A new stream keeps the recorded rounds' draws alike.
        run.world.reseed((*seed, 2))
        run.world.market = then or market
        played[name] = burn_in, run.record()
    return played
