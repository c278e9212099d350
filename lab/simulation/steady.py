"""The steady state: how a market performs under each policy once favorites have stopped growing.

A "path" is one independent run of the simulation, with its own random draws.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit  # Student's t quantile. scipy.stats adds 70 MB per process.

from lab.living import LivingMarket
from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import Policy, default_policies
from lab.simulation.runs import Measures, Record, Run, TemplateMeans, world_of
from tec.algorithms.arrays import top_tenth_share
from tec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PATHS = 100
LIVING_PATHS = 10


class Gain(NamedTuple):
    """A mean difference over paired paths, with its 95% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, differences: "pd.Series") -> Self:
        """Return the mean of one difference per path, with its Student's t interval."""
        margin = stdtrit(differences.count() - 1, 0.975) * differences.sem()
        mean = float(differences.mean())
        return cls(mean, float(mean - margin), float(mean + margin))


@dataclass(frozen=True)
class SteadyState:
    """The results of `steady_state`."""

    paths: "pd.DataFrame"
    """Indexed by policy and path: the means of `Measures` over the recorded rounds.

    Also `top_tenth_share`, the share of exposure that the most shown tenth of templates gets, and
    `burn_in_rounds`, the number of rounds played before the recording.
    """
    templates: "pd.DataFrame"
    """Indexed by policy and template id: `TemplateMeans` over all paths, and `mean_capacity`."""

    def summary(self) -> "pd.DataFrame":
        """Return a row per policy, with each figure's mean over the paths.

        `job_finding_rate_sd` and `fill_rate_sd` are standard deviations over the paths.
        """
        by_policy = self.paths.groupby("policy", sort=False)
        spreads = by_policy[["job_finding_rate", "fill_rate"]].std().add_suffix("_sd")
        return by_policy.mean().join(spreads)

    def gain(self, policy: str, *, over: str, measure: str = "job_finding_rate") -> Gain:
        """Return how far `policy` is above the policy `over` in `measure`, a column of `paths`.

        The two are compared path by path. They faced the same draws, so much of the noise cancels.
        """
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

    Args:
        market: The market to simulate. A `LivingMarket` plays 80 days and then records 90. Its
            paths take ten times as long, and each template's successors count under its id.
        policies: The policies to compare, by name. By default, `default_policies`.
        paths: The number of independent runs of each policy.
        seed: The seed of all random draws.
        pool: The processes to run in.
        then: A market that replaces `market` just before the recording, to show the effect of a
            sudden change. It must have as many workers, types of worker and templates.

    Raises:
        InputError: `then` does not fit `market`, or is given for a `LivingMarket`.
    """
    import pandas as pd

    if then:
        _check_change(market, then)
    policies = policies or default_policies(market)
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
    """Play one path of `steady_state` for every policy, with the same seed.

    Returns:
        For each policy's name, the number of rounds that it took to settle, and its record.
    """
    played = {}
    world = world_of(market, (*seed, 1))
    for name, policy in policies.items():
        fixed = (market, world.market, world.true_probabilities)
        run = Run(deepcopy(world, {id(each): each for each in fixed}), policy)
        burn_in = run.settle()
        # Policies take different times to settle. Reseed, so that all record on the same draws.
        run.world.reseed((*seed, 2))
        if then:
            run.world.change_to(then)
        played[name] = burn_in, run.record()
    return played


def _check_change(market: Market, then: Market) -> None:
    if isinstance(market, LivingMarket) or isinstance(then, LivingMarket):
        raise InputError("A sudden change, `then`, has only the paper's scenario.")
    if len({(m.workers, len(m.preferences.templates), m.templates) for m in (market, then)}) > 1:
        raise InputError("`then` needs as many workers, types of worker and templates as `market`.")
