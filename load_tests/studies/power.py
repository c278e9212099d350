"""The power that `tec analyze power` predicts from one history, and that of fresh rollouts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from lab.analysis.estimators.inference import lift_test
from lab.analysis.power import Plan, power_analysis
from lab.parallel import ALL_CORES
from load_tests.rig.figures import Figure
from tec.algorithms.arrays import Floats

_HISTORY_DAYS = 730
_HISTORIES = 5


class Process(NamedTuple):
    """Daily matches in markets of 50 to 500 a day, with weekday patterns and shocks that fade."""

    markets: int
    drift: float = 0
    """The daily step of each market's own random walk, in logarithms."""

    def draw(self, days: int, rng: np.random.Generator) -> Floats:
        """Return a row for each market, largest first. The first day is a Monday."""
        shocks = rng.normal(0, 0.08, (self.markets, days + 20))
        for day in range(1, days + 20):
            shocks[:, day] += 0.5 * shocks[:, day - 1]
        walks = rng.normal(0, self.drift, (self.markets, days)).cumsum(axis=1)
        weekend = np.outer(np.linspace(0.1, 0.3, self.markets), np.arange(days) % 7 >= 5)
        logs = shocks[:, 20:] + walks + weekend + rng.normal(0, 0.05, days)
        sizes = np.geomspace(500, 50, self.markets)[:, None]
        return np.asarray(rng.poisson(sizes * np.exp(logs)), float)

    def history(self, days: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return a table with the columns `market`, `day` and `matches`."""
        names = [f"m{number + 1}" for number in range(self.markets)]
        dates = pd.date_range("2025-01-06", periods=days)
        cells = pd.MultiIndex.from_product([names, dates], names=["market", "day"])
        return pd.DataFrame({"matches": self.draw(days, rng).ravel()}, cells).reset_index()

    def power(self, plan: Plan, lift: float, runs: int, rng: np.random.Generator) -> float:
        """Return the share of fresh rollouts that find the gain. Any strata must be pairs."""
        day = np.arange(-plan.before_days, plan.days)
        factors = 1 + lift * np.clip((day + 1) / plan.build_up_days, 0, 1)
        found = 0
        for _ in range(runs):
            values, strata = self.draw(len(day), rng), None
            treated = rng.permutation(self.markets) < (plan.treated or self.markets // 2)
            if plan.strata_size:
                values = values[values[:, day < 0].mean(axis=1).argsort()]
                strata = np.arange(self.markets) // 2
                treated = np.arange(self.markets) % 2 == rng.integers(2, size=self.markets)[strata]
            # The added matches are counted ones, and have the noise of counts.
            values[treated] += rng.poisson(values[treated] * (factors - 1))
            found += lift_test(values, treated, day >= 0, weekdays=day % 7, strata=strata).low > 0
        return found / runs


_DESIGNS = {
    "2 markets": (Process(2), Plan()),
    "4 markets": (Process(4), Plan()),
    "8 markets, building up": (Process(8), Plan(build_up_days=21)),
    "12 markets in pairs": (Process(12), Plan(strata_size=2)),
    "16 drifting markets": (Process(16, drift=0.01), Plan()),
    "47 markets, 1 treated": (Process(47), Plan(treated=1)),
}


def measure() -> Iterator[Figure]:
    """Yield, for each design, the real power at the lift that was predicted to have 80%."""
    for number, (name, design) in enumerate(_DESIGNS.items()):
        calls = [(*design, (number, history)) for history in range(_HISTORIES)]
        lifts, powers = np.transpose(ALL_CORES.map(name, _check, calls))
        misses = 100 * abs(powers - 0.8)
        yield Figure(f"{name}: smallest lift, %", 100 * lifts.mean())
        yield Figure(f"{name}: mean error of the power, points", misses.mean(), at_most=10)
        yield Figure(f"{name}: worst error, points", misses.max())


def _check(process: Process, plan: Plan, seed: tuple[int, int]) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    lift = power_analysis(process.history(_HISTORY_DAYS, rng), plan).smallest_lift.value
    return lift, process.power(plan, lift, 1000, rng)
