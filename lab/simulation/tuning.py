"""Searches the service's policies and their settings for the highest job-finding rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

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
    """The `settings` and `job_finding_rate` of each trial, in the order tried."""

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

    The best trial's own result is biased upward by luck, so the gain is measured on new paths.

    Args:
        market: The market to simulate. If it has fatigue, `repeat_discount` is searched too.
        policies: The names of the policies to try, from `RANGES`.
        trials: The number of settings to try. Each policy's defaults are always tried.
        search_paths: The number of independent runs of each trial.
        paths: The number of new runs that compare the best settings with the paper's TEC.
        seed: The seed of the search and of the runs.
        pool: Runs the simulations, and reports progress.
    """
    import optuna  # Imported here, so that the simulator's child processes do not load it.

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=seed % 2**32)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    defaults = MarketSettings().model_dump()
    for name in policies:
        untuned = {setting: defaults[setting] for setting in (*RANGES[name], "repeat_discount")}
        study.enqueue_trial({"policy": name, **untuned})

    quiet = replace(pool, progress=lambda stage, share: None)
    tried: list[dict[str, Any]] = []
    for number in range(1, max(trials, len(policies)) + 1):
        settings = _suggest(trial := study.ask(), policies, discount=market.fatigue > 0)
        played = steady_state(
            market, {"it": as_policy(settings)}, paths=search_paths, seed=2 * seed + 1, pool=quiet
        )
        rate = float(played.paths["job_finding_rate"].mean())
        study.tell(trial, rate := 0.0 if math.isnan(rate) else rate)
        tried.append({"settings": settings, "job_finding_rate": rate})
        pool.progress("Searching", number / trials)

    best = max(tried, key=lambda each: each["job_finding_rate"])["settings"]
    pair = {"tec": Tec(), "tuned": as_policy(best)}
    return Tuning(
        best, steady_state(market, pair, paths=paths, seed=2 * seed + 2, pool=pool), tried
    )


def as_policy(settings: dict[str, Any]) -> Policy:
    """Return the simulated policy for these market settings: `policy` and its parameters."""
    return POLICIES[settings["policy"]](**{k: v for k, v in settings.items() if k != "policy"})


def _suggest(trial: "optuna.Trial", policies: Sequence[str], *, discount: bool) -> dict[str, Any]:
    name = trial.suggest_categorical("policy", policies)
    values = {key: trial.suggest_float(key, *ends, log=True) for key, ends in RANGES[name].items()}
    if discount:
        values["repeat_discount"] = trial.suggest_float("repeat_discount", 0, 0.6)
    return {"policy": name} | {key: float(f"{value:.3g}") for key, value in values.items()}
