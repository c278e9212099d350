"""The transition: how quickly a market that has settled under Greedy gains from a new policy."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lab.living import LivingMarket
from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import Greedy, Policy, Tec
from lab.simulation.runs import CompiledWorld, Measures, Run, mean_of_known
from tec.algorithms.arrays import Floats
from tec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PATHS = 200
ROUNDS = 500
STATUS_QUO = "greedy"

_ROUNDS_BEFORE_SWITCH = 20


@dataclass(frozen=True)
class Transition:
    """The results of `transition`. Both tables are indexed by policy and round."""

    means: "pd.DataFrame"
    """`Measures` averaged from the switch up to each round, and then over the paths."""
    spreads: "pd.DataFrame"
    """The standard deviations of those running averages over the paths."""

    def gains(self, policy: str) -> "pd.Series[float]":
        """Return, by round, how far the policy's running job-finding rate is above Greedy's."""
        rates = self.means["job_finding_rate"]
        gains: pd.Series[float] = rates[policy] - rates[STATUS_QUO]
        return gains

    def summary(self) -> "pd.DataFrame":
        """Return each policy's final gain, and the share of that gain at rounds 25 and 75."""
        import pandas as pd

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
    """Measure a switch of policy: settle a market under Greedy, then run each policy from there.

    Args:
        market: The market to simulate.
        policies: The policies to switch to, by name. The default is TEC. Greedy is always played
            too, as the baseline.
        paths: The number of independent runs.
        rounds: The number of rounds to play after the switch.
        seed: The seed of all random draws.
        pool: The processes to run in.
    """
    import pandas as pd

    if isinstance(market, LivingMarket):
        raise InputError("The transition study has only the paper's scenario.")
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
