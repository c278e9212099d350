"""Searches the service's policies and their settings for the highest job-finding rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from lab.living import LivingMarket
from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import POLICIES, Policy, Tec
from lab.simulation.steady import Gain, SteadyState, steady_state
from tec.policies import POLICIES as SERVED_POLICIES
from tec.schemas import MarketSettings

if TYPE_CHECKING:
    import optuna

TRIALS = 60
SEARCH_PATHS = 4
CONFIRMING_PATHS = 40

RANGES = {name: policy.tunable for name, policy in SERVED_POLICIES.items() if policy.tunable}
"""For each policy that can be tuned, the lowest and highest value of each of its parameters."""


@dataclass(frozen=True)
class Tuning:
    """The results of `tune`."""

    settings: dict[str, Any]
    """The best settings found, as a body for PUT /markets/{market}."""
    confirmation: SteadyState
    """The best settings (`tuned`) and the paper's TEC (`tec`), on paths the search did not use."""
    trials: list[dict[str, Any]]
    """Each trial's `settings`, `job_finding_rate` and `living_rate`, in the order tried."""
    other: SteadyState | None = None
    """The same as `confirmation`, in the scenario that the market is not in."""

    @property
    def gain(self) -> Gain:
        """How far the best settings' job-finding rate is above that of the paper's TEC."""
        return self.confirmation.gain("tuned", over="tec")


def tune(
    market: Market,
    policies: Sequence[str] = tuple(RANGES),
    *,
    trials: int = TRIALS,
    search_paths: int = SEARCH_PATHS,
    paths: int = CONFIRMING_PATHS,
    seed: int = 0,
    pool: Pool = ALL_CORES,
) -> Tuning:
    """Search with Optuna for the best policy and settings, starting from each policy's defaults.

    Settings that suit a fixed set of templates can lose badly once templates come and go. So every
    trial is played in the living scenario. If `market` is not a `LivingMarket`, the trial is also
    played on it as it is, and the mean of the two counts.

    The best trial's own result is biased upward by luck, so it is played again on new paths. If it
    is not clearly above the paper's TEC there in the living scenario, or is below it in the other,
    its policy's defaults get the same test. If they fail too, the paper's TEC is the result.

    Args:
        market: The market to simulate. If it has fatigue, `repeat_discount` is searched too.
        policies: The names of the policies to try, from `RANGES`.
        trials: The number of settings to try. Each policy's defaults are always tried.
        search_paths: The number of independent runs of each trial. The living scenario's are
            slower, and it gets half as many.
        paths: The number of new runs that compare the best settings with the paper's TEC. The
            living scenario gets a quarter as many, and at least two.
        seed: The seed of the search and of the runs.
        pool: Runs the simulations, and reports progress.
    """
    import optuna  # Imported here, so that the simulator's child processes do not load it.

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=seed % 2**32)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    defaults = MarketSettings().model_dump()
    untuned = {
        name: {"policy": name} | {key: defaults[key] for key in RANGES[name]} for name in RANGES
    }
    for name in policies:
        study.enqueue_trial(untuned[name] | {"repeat_discount": defaults["repeat_discount"]})

    living = market if isinstance(market, LivingMarket) else LivingMarket.of(market)
    searched: list[tuple[Market, int]] = [(living, max(search_paths // 2, 1))]
    if market is not living:
        searched.append((market, search_paths))
    quiet = replace(pool, progress=lambda stage, share: None)
    tried: list[dict[str, Any]] = []
    merits: list[float] = []
    for number in range(1, max(trials, len(policies)) + 1):
        settings = _suggest(trial := study.ask(), policies, discount=market.fatigue > 0)
        one = {"it": as_policy(settings)}
        played = (steady_state(m, one, paths=n, seed=2 * seed + 1, pool=quiet) for m, n in searched)
        rates = np.nan_to_num([each.paths["job_finding_rate"].mean() for each in played]).tolist()
        merits.append(sum(rates) / len(rates))
        study.tell(trial, merits[-1])
        tried.append({"settings": settings, "job_finding_rate": rates[-1], "living_rate": rates[0]})
        pool.progress("Searching", number / trials)

    best = tried[merits.index(max(merits))]["settings"]
    checks = [(living.as_paper(), paths), (living, max(paths // 4, 2))]
    for settings, _ in groupby([best, untuned[best["policy"]], untuned["tec"]]):  # No repeats.
        pair = {"tec": Tec(), "tuned": as_policy(settings)}
        fixed, turning = (
            steady_state(m, pair, paths=n, seed=2 * seed + 2, pool=pool) for m, n in checks
        )
        if turning.gain("tuned", over="tec").low > 0 <= fixed.gain("tuned", over="tec").high:
            break
    own, other = (turning, fixed) if market is living else (fixed, turning)
    return Tuning(settings, own, tried, other)


def as_policy(settings: dict[str, Any]) -> Policy:
    """Return the simulated policy for these market settings: `policy` and its parameters."""
    return POLICIES[settings["policy"]](**{k: v for k, v in settings.items() if k != "policy"})


def _suggest(trial: "optuna.Trial", policies: Sequence[str], *, discount: bool) -> dict[str, Any]:
    name = trial.suggest_categorical("policy", policies)
    values = {key: trial.suggest_float(key, *ends, log=True) for key, ends in RANGES[name].items()}
    if discount:
        values["repeat_discount"] = trial.suggest_float("repeat_discount", 0, 0.6)
    return {"policy": name} | {key: float(f"{value:.3g}") for key, value in values.items()}
