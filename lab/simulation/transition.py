"""The transition: how fast a market that has settled under Greedy gains from a switch."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import Greedy, Policy, Tec
from lab.simulation.runs import CompiledWorld, Measures, Run, mean_of_known
from tec.algorithms.arrays import Floats

PATHS = 200
ROUNDS = 500
STATUS_QUO = "greedy"

_ROUNDS_BEFORE_SWITCH = 20


@dataclass(frozen=True)
class Transition:
    """By policy and round: `Measures` averaged from the switch to that round."""

    means: pd.DataFrame
    spreads: pd.DataFrame
    """Standard deviations over paths."""

    def gains(self, policy: str) -> "pd.Series[float]":
        """Return, by round, how far the policy's job-finding rate is above Greedy's."""
        rates = self.means["job_finding_rate"]
        gains: pd.Series[float] = rates[policy] - rates[STATUS_QUO]
        return gains

    def summary(self) -> pd.DataFrame:
        """By policy: its gain at the last round, and the share of that by rounds 25 and 75."""
        rows = {}
        for policy in self.means.index.unique("policy").drop(STATUS_QUO):
            gains = self.gains(policy)
            rows[policy] = {"gain": gains.iloc[-1]} | {
                f"share_by_round_{number}": gains.get(number, np.nan) / (gains.iloc[-1] or np.nan)
                for number in (25, 75)
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def transition(
    market: Market,
    policies: Mapping[str, Policy] | None = None,
    *,
    paths: int = PATHS,
    rounds: int = ROUNDS,
    seed: int = 0,
    pool: Pool = ALL_CORES,
) -> Transition:
    """Let Greedy settle. From that one state, carry on with it and switch to each policy."""
    branches = {STATUS_QUO: Greedy(), **(policies or {"tec": Tec()})}
    calls = [(market, branches, rounds, (seed, path)) for path in range(paths)]
    cumulative = np.array(pool.map("Transition", _play_path, calls))
    means = mean_of_known(cumulative)
    spreads = np.sqrt(mean_of_known((cumulative - means) ** 2) * paths / ((paths - 1) or np.nan))
    index = pd.MultiIndex.from_product([list(branches), range(rounds)], names=["policy", "round"])
    columns = list(Measures._fields)
    return Transition(pd.DataFrame(means, index, columns), pd.DataFrame(spreads, index, columns))


def _play_path(
    market: Market, branches: Mapping[str, Policy], rounds: int, seed: tuple[int, ...]
) -> Floats:
    before = Run(CompiledWorld(market, seed), branches[STATUS_QUO])
    before.settle()
    for _ in range(_ROUNDS_BEFORE_SWITCH):
        before.play()
    cumulative = []
    for policy in branches.values():
        world = deepcopy(before.world, {id(market): market})
        values = Run(world, policy).record(rounds).rounds
        with np.errstate(invalid="ignore"):
            cumulative.append(np.nancumsum(values, axis=0) / np.cumsum(~np.isnan(values), axis=0))
    return np.concatenate(cumulative)
