"""`price` and TEC's options against the paper's TEC, simulated. Gains are in percentage points.

All policies get the same random draws. These seeds were not used to tune `price` or tuned TEC.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lab.market import Market, Preferences
from lab.simulation import POLICIES, LivingMarket, Policy, Price, Tec, steady_state
from lab.simulation.policies import BASELINES
from lab.simulation.runs import CompiledWorld, Run
from lab.stand_in import TEMPLATES, stand_in_market
from load_tests.rig.figures import Figure

_TUNED_TEC = Tec(initial_score=782, posted_weight=14.9)  # From `tec tune --policies tec`.
_LIVING_CASES: dict[str, dict[str, Any]] = {
    "Lives of 20 days": {"lifetime_days": 20},
    "Events in place of offerings": {"sends_offerings": False},
    "Noisy predictions": {"prediction_noise": 1},
    "Predictions a day late": {"prediction_delay_hours": 24},
}
_COSTS = {
    "new_favorites": 1,
    "match_probability": 100,
    "inactive_fill_rate": 100,
    "stopped_exposure_share": 100,
    "top_tenth_share": 100,
}


def measure() -> Iterator[Figure]:
    """Yield each policy's gain over TEC in several markets, then the growth of the top score."""
    market = stand_in_market()
    rivals = {"price": Price(), "tuned TEC": _TUNED_TEC}
    simple = {name: POLICIES[name]() for name in ("greedy", "quiet")}
    half_lives = {f"half-life {days}": Tec(half_life_days=days) for days in (70, 365)}
    yield from _compare(
        "Stand-in", market, rivals | half_lives | simple, paths=40, least=2, costs=True
    )

    shuffled = market.demand.of(np.random.default_rng(0).permutation(TEMPLATES))
    yield from _compare("Uneven", stand_in_market(unevenness=1.5), rivals)
    yield from _compare("Top 100", market.with_top_candidates(100), rivals)
    yield from _compare("Shift", market, rivals, then=replace(market, demand=shuffled))

    living = LivingMarket.of(market)
    baselines = {name: POLICIES[name]() for name in BASELINES}
    yield from _compare("Living", living, rivals | baselines, paths=8, least=3, costs=True)
    for label, change in _LIVING_CASES.items():
        yield from _compare(label, replace(living, **change), {"price": Price()}, paths=4)

    discounts = {f"discount {share}": Tec(repeat_discount=share) for share in (0.05, 0.2)}
    yield from _compare("Fatigue", replace(market, fatigue=0.011), rivals | discounts)

    for days in (None, 70):
        earlier, last = _highest_scores(market, Tec(half_life_days=days))
        yield Figure(f"Half-life {days}: highest score, rounds 4,001 to 5,000", last)
        yield Figure("Ratio to rounds 2,001 to 3,000", last / earlier, at_most=days and 1.05)


def _compare(
    label: str,
    market: Market,
    policies: Mapping[str, Policy],
    *,
    paths: int = 16,
    least: float = 0,
    costs: bool = False,
    then: Market | None = None,
) -> Iterator[Figure]:
    study = steady_state(market, {"TEC": Tec(), **policies}, paths=paths, then=then)
    for measure, scale in ({"job_finding_rate": 100} | (_COSTS if costs else {})).items():
        yield Figure(f"{label}, {measure}: TEC", scale * study.summary()[measure]["TEC"])
        for name in policies:
            mean, _, high = (scale * end for end in study.gain(name, over="TEC", measure=measure))
            target = least if (name, measure) == ("price", "job_finding_rate") else None
            yield Figure(f"  {name}, ±{high - mean:.2f}", mean, at_least=target)


def _highest_scores(market: Market, policy: Tec) -> tuple[float, float]:
    """Play 5,000 rounds in which the template with most demand is nobody's candidate.

    Return the mean of the highest score in rounds 2,001 to 3,000, and in rounds 4,001 to 5,000.
    """
    templates, probabilities = market.preferences
    kept = templates != market.demand.means.argmax()
    fewer = (column[kept].reshape(len(column), -1) for column in (templates, probabilities))
    run = Run(CompiledWorld(replace(market, preferences=Preferences(*fewer))), policy)
    highest = []
    for _ in range(5000):
        run.play()
        highest.append(vars(run.policy)["scores"].max())
    return float(np.mean(highest[2000:3000])), float(np.mean(highest[4000:]))
