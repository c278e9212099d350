"""Fits a platform's market to its fill rate, and asks whether a rollout could show the gain."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from lab.analysis.power import Plan, power_analysis
from lab.living import LivingMarket
from lab.own_history import repeat_share
from lab.simulation.policies import Policy
from lab.simulation.runs import CompiledLivingWorld, Run
from lab.simulation.steady import steady_state
from tec.algorithms.arrays import Floats
from tec.errors import InputError

TOLERANCE = 0.03
_BUILD_UP_DAYS = 21  # A policy works through favorites, so its gain takes weeks to build.

# A fill rate cannot tell many workers with few favorites from few with many, so each is tried.
_FACTORS: tuple[dict[str, float], ...] = (
    {},
    {"view_rate": 1 / 3, "replace_rate": 1.5},
    {"view_rate": 3, "replace_rate": 1 / 3},
)


def fitted_markets(
    market: LivingMarket, policy: Policy, known: Collection[str], **how: Any
) -> Iterator[tuple[LivingMarket, float]]:
    """Yield up to three markets that are fitted to `market.observed`, each with its fill rate.

    The platform is taken to have served `policy`. The `known` fields are kept.
    """
    assert market.observed
    target, _, repeats = market.observed
    how["paths"] = 2
    for factors in dict.fromkeys(
        tuple(f for f in a.items() if f[0] not in known) for a in _FACTORS
    ):
        rates: dict[str, Any] = {name: min(getattr(market, name) * by, 1) for name, by in factors}
        trial = replace(market, **rates)
        if "workers" in known:
            yield trial, _fill_rate(trial, policy, how)
            continue
        searches = market.demand.means.sum()
        for _ in range(2 if repeats and "search_rate" not in known else 0):
            trial, _ = _fit_workers(trial, searches, target, policy, how)
            searches = trial.workers * trial.search_rate
            # The fill rate gives the searches. Bookings say among how many workers they are shared.
            if own := _repeat_share(trial, policy, how.get("seed", 0)):
                trial = replace(trial, search_rate=min(trial.search_rate * repeats / own, 1))
        yield _fit_workers(trial, searches, target, policy, how)


def _fit_workers(
    market: LivingMarket, searches: float, target: float, policy: Policy, how: dict[str, Any]
) -> tuple[LivingMarket, float]:
    """Find the number of workers that fills `target`, starting from this many `searches` a day."""
    rate, slope, tried = max(market.search_rate, 0.01), 1.5, dict[int, float]()
    # More searches for each slot are not plausible, and take long.
    workers, most = searches / rate, 15 * market.demand.means.sum() / rate

    def miss(count: int) -> float:
        return float(np.diff(logit(np.clip([target, tried[count]], 0.005, 0.995)))[0])

    while len(tried) < 6 and (count := max(round(min(workers, most)), 1)) not in tried:
        earlier = list(tried)[-1:]
        tried[count] = _fill_rate(replace(market, workers=count), policy, how)
        for last in earlier:  # The secant method, with limits against noise.
            slope = np.clip((miss(count) - miss(last)) / np.log(count / last), 0.5, 5)
        workers = count * np.exp(np.clip(-miss(count) / slope, -1.2, 1.2))
        if abs(tried[count] - target) < TOLERANCE / 4:
            break
    best = min(tried, key=lambda count: abs(miss(count)))
    return replace(market, workers=best), tried[best]


def _fill_rate(market: LivingMarket, policy: Policy, how: dict[str, Any]) -> float:
    return float(steady_state(market, {"": policy}, **how).paths["fill_rate"].mean())


def _repeat_share(market: LivingMarket, policy: Policy, seed: int) -> float:
    """Play the market, and measure in its bookings what was measured in the platform's."""
    run, bookers = Run(world := CompiledLivingWorld(market, seed), policy), {}
    for day in range(world.timeline.length_days):
        workers = run.play()[1].workers
        bookers[day] = set(zip(workers, world.joined_hours[workers], strict=True))
    return repeat_share(bookers)


def rollout_outlook(matches: Floats, gain: float, seed: int = 0) -> str:
    """Say whether a rollout could detect a lift of `gain`, given past matches by market and day."""
    said = f"The best policy's simulated change in matches is {gain:+.1%}."
    if not gain > 0:
        return f"No. {said}"
    cells = pd.DataFrame(matches).stack().rename_axis(["market", "day"])
    answer = ""
    for before_days, days in ((14, 14), (28, 28), (28, 56)):
        plan = Plan(before_days=before_days, days=days, build_up_days=_BUILD_UP_DAYS)
        try:
            found = power_analysis(cells.reset_index(name="matches"), plan, runs=200, seed=seed)
        except InputError as error:
            return answer or f"Your offerings cannot tell. {said} {error}"
        lift, low, high = found.smallest_lift
        design = f"your {found.markets} markets, for {plan.days} days after {plan.before_days}"
        design += f" of baseline, would detect {lift:.1%} or more (roughly {low:.1%} to {high:.1%})"
        design += f", if that builds up over {_BUILD_UP_DAYS} days"
        if lift <= gain:
            return f"Probably. {said} Four times in five, a rollout in {design}."
        if lift > gain:  # The error of a mean falls with the root of the number of markets.
            needed = np.ceil(found.markets * (np.log1p(lift) / np.log1p(gain)) ** 2)
            answer = f"Probably not. {said} Four times in five, a rollout in {design}."
            answer += f" The gain would take very roughly {needed:,.0f} markets like yours."
    return answer or f"No. {said} A rollout in your markets would detect no lift of any size."
