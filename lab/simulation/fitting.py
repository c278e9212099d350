"""Fits a platform's market to its fill rate, and asks whether a rollout could show the gain."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from lab.analysis.power import Plan, power_analysis
from lab.market import Market
from lab.simulation.policies import Policy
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
    market: Market, fill_rate: float, policy: Policy, known: Collection[str], **how: Any
) -> list[Market]:
    """Return up to three markets fitted to `fill_rate` under `policy`. `known` fields are kept."""
    markets, how["paths"] = [], 2
    for factors in dict.fromkeys(
        tuple(f for f in a.items() if f[0] not in known) for a in _FACTORS
    ):
        rates: dict[str, Any] = {name: min(getattr(market, name) * by, 1) for name, by in factors}
        trial, misses = replace(market, **rates), dict[int, float]()
        workers, slope = market.demand.means.sum() / max(market.search_rate, 0.01), 1.5
        most = 15 * workers  # More searches for each slot are not plausible, and take long.
        while "workers" not in known and len(misses) < 6:
            if (count := max(round(min(workers, most)), 1)) in misses:
                break
            study = steady_state(replace(trial, workers=count), {"": policy}, **how)
            ends = np.clip([fill_rate, study.paths["fill_rate"].mean()], 0.005, 0.995)
            [miss] = np.diff(logit(ends))
            for last in list(misses)[-1:]:  # The secant method, with limits against noise.
                slope = np.clip((miss - misses[last]) / np.log(count / last), 0.5, 5)
            misses[count], workers = miss, count * np.exp(np.clip(-miss / slope, -1.2, 1.2))
            if np.ptp(ends) < TOLERANCE / 4:
                break
        best = min(misses, key=lambda count: abs(misses[count]), default=market.workers)
        markets.append(replace(trial, workers=best))
    return markets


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
            return answer or f"The markets in your offerings cannot tell. {said} {error}"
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
