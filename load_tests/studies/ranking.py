"""Rankings and policies in the simulated map scenario. Rates in %, ± a 95% interval.

Each path draws its own map, which all its runs share. Other seeds were used to check the formula.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from lab.market import Market
from lab.simulation import POLICIES, LivingMarket, map_market, steady_state
from lab.simulation.steady import Gain
from lab.stand_in import TEMPLATES, WORKERS, stand_in_market
from load_tests.rig.figures import Figure

_RANKINGS: dict[str, dict[str, Any]] = {
    **{name: {"ranking": name} for name in ("none", "distance", "live", "true")},
    "live with firms": {"firm_tags": True},
}
_LEAST_OVER_DISTANCE = {"live": 0.7, "live with firms": 0}


def measure() -> Iterator[Figure]:
    """Yield each ranking's rate under `price`, then each policy's in several markets."""
    rates = {name: _rates(map_market(**how), "price", paths=5) for name, how in _RANKINGS.items()}
    yield from _against("distance", "Ranking", rates)
    none, live, true = (rates[name].mean() for name in ("none", "live", "true"))
    closed = 100 * (live - none) / (true - none)
    yield Figure("Share of the gap from none to true that live closes", closed, at_least=70)

    for label, slots in (("Tight map", 0.6), ("Slack map", 1.3)):
        market = map_market(slots_per_search=slots)
        rates = {name: _rates(market, name, paths=4) for name in ("greedy", "open", "tec", "price")}
        yield from _against("tec", label, rates)

    for size in (100, 200, 400):
        small = stand_in_market(templates=size, workers=size * WORKERS // TEMPLATES)
        rates = {name: _rates(LivingMarket.of(small), name, paths=3) for name in ("open", "tec")}
        yield from _against("open", f"Living, {size} templates", rates)


def _rates(market: Market, policy: str, *, paths: int) -> pd.Series:
    study = steady_state(market, {policy: POLICIES[policy]()}, paths=paths)
    return 100 * study.paths["job_finding_rate"]


def _against(baseline: str, label: str, rates: dict[str, pd.Series]) -> Iterator[Figure]:
    for name, own in rates.items():
        yield Figure(f"{label}: {name}", own.mean())
        if name != baseline:
            mean, _, high = Gain.of(own - rates[baseline].to_numpy())
            target = _LEAST_OVER_DISTANCE.get(name)
            yield Figure(f"  over {baseline}, ±{high - mean:.2f}", mean, at_least=target)
