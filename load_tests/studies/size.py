"""How often each default test rejects at the 5% level, in simulated panels with and without a gain.

A panel has 10 days before the start and 31 after. Markets differ in size by up to 30 times, have
weekday patterns of their own, and have shocks of 10% with an autocorrelation of 0.5. Markets that
drift also follow a random walk of 3% a day. The treated markets are drawn at random.

The tests run on arrays, for speed. tests/lab/analysis/test_size.py checks that they are the tests
that `did`, `fit_model` and `distribution_did` run.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, logit

from lab.analysis.estimators.designs import Cells
from lab.analysis.estimators.distribution import critical_value, threshold_errors
from lab.analysis.estimators.estimates import LEVEL, Inference, student
from lab.analysis.estimators.inference import level_test, lift_test
from lab.parallel import ALL_CORES
from load_tests.rig.figures import Figure
from load_tests.studies.power import Process
from tec.algorithms.arrays import Booleans, Floats

AFTER = np.arange(41) >= 10
WEEKDAYS = np.arange(41) % 7
GAIN = 0.2

_DESIGNS = [(2, 1), (4, 1), (4, 2), (5, 2), (8, 1), (8, 4), (47, 1), (47, 23)]
_DRIFTING = [design for design in _DESIGNS if design != (4, 1)]
_FEW = [(2, False), (4, False), (4, True), (6, False), (6, True)]
_CUTS = np.array([-1.5, -0.5, 0.5, 1.5])


@dataclass(frozen=True)
class Panel:
    """Simulated counts, with a row for each market and a column for each day."""

    treated: Booleans
    matches: Floats
    impressions: Floats
    favorites: Floats
    below: Floats
    """For each of five outcomes, the number of templates with at most that outcome."""


def measure() -> Iterator[Figure]:
    """Yield each test's false positives in 1,000 panels, and its power in 300, in percent."""
    cases = [(*design, False, 0.0, 1000) for design in _DESIGNS]
    cases += [(*design, True, 0.0, 1000) for design in _DRIFTING]
    cases += [(*design, False, GAIN, 300) for design in _DESIGNS]
    for case, rates in zip(cases, ALL_CORES.map("Designs", rejections, cases), strict=True):
        markets, treated, drift, gain, _ = case
        kind = "Power" if gain else "False positives, drift" if drift else "False positives"
        for test, rate in rates.items():
            promised = not gain and test != "Driscoll-Kraay"
            name = f"{kind}, {treated} of {markets}, {test}, %"
            yield Figure(name, 100 * rate, at_most=7.5 if promised else None)
    few = [(*design, *days) for design in _FEW for days in ((10, 31), (28, 28), (28, 56))]
    for plan, rate in zip(few, ALL_CORES.map("Few markets", drifting, few), strict=True):
        name = "False positives, drift, {} markets, paired {}, {} + {} days, %".format(*plan)
        yield Figure(name, 100 * rate, at_most=7.5)


def drifting(
    markets: int, paired: bool, before: int, after: int, runs: int = 1000, drift: bool = True
) -> float:
    """Return the share of drifting panels with no effect in which the lift's test finds one."""
    rng, found = np.random.default_rng([markets, paired, before, after]), 0
    days, places = np.arange(-before, after), np.arange(markets)
    for _ in range(runs):
        values = Process(markets, drift=0.03).draw(len(days), rng)
        strata = places // 2 if paired else places * 0
        treated = np.lexsort((rng.random(markets), strata)).argsort() % 2 == 0
        test = lift_test(values, treated, days >= 0, weekdays=days % 7, strata=strata, drift=drift)
        found += test.p_value <= LEVEL
    return found / runs


def rejections(markets: int, treated: int, drift: bool, gain: float, runs: int) -> dict[str, float]:
    """Return the share of `runs` simulated panels in which each test finds an effect."""
    rng = np.random.default_rng([markets, treated, drift])
    found = [_findings(simulate(rng, markets, treated, drift, gain)) for _ in range(runs)]
    return {test: sum(one[test] for one in found) / runs for test in found[0]}


def simulate(
    rng: np.random.Generator, markets: int, treated: int, drift: bool, gain: float
) -> Panel:
    """Draw a panel. `gain` lifts matches, and the odds of a favorite and of a higher outcome."""
    arms, shape = rng.permutation(markets) < treated, (markets, len(AFTER))
    sizes = 30 ** rng.random((markets, 1)) * np.ones(shape)
    weekly = (rng.normal(0, 0.2, 7) + rng.normal(0, 0.05, (markets, 7)))[:, WEEKDAYS]
    shocks = lfilter([0.1 * 0.75**0.5], [1, -0.5], rng.normal(size=(markets, 61)))[:, 20:]
    logs = weekly + rng.normal(0, 0.05, len(AFTER)) + shocks
    logs += drift * rng.normal(0, 0.03, shape).cumsum(axis=1)
    logs += np.log1p(gain) * np.outer(arms, AFTER)
    odds = logs + rng.normal(0, 0.2, (markets, 1))
    impressions = rng.poisson(300 * sizes)
    cdf = expit(_CUTS - odds[..., None])
    templates = rng.multinomial(rng.poisson(30 * sizes), np.diff(cdf, prepend=0, append=1))
    counts = (
        rng.poisson(20 * sizes * np.exp(logs)),
        impressions,
        rng.binomial(impressions, expit(odds - 2)),
    )
    below = np.moveaxis(templates.cumsum(axis=2), 2, 0)
    return Panel(arms, *(one.astype(float) for one in (*counts, below)))


def impression_test(panel: Panel) -> Inference:
    """Test the effect on the chance of a favorite, with every impression counting alike."""
    weights, shares = panel.impressions, panel.favorites / panel.impressions
    step = np.outer(panel.treated, AFTER).astype(float)
    for axis in (0, 1) * 4:
        step -= (step * weights).sum(axis, keepdims=True) / weights.sum(axis, keepdims=True)
    estimate = (step * panel.favorites).sum() / (step**2 * weights).sum()
    return level_test(shares, panel.treated, AFTER, weekdays=WEEKDAYS, estimate=estimate)


def band(panel: Panel) -> tuple[Floats, Floats]:
    """Return the effects on the CDF and the band's margins, before the bootstrap can widen them."""
    groups = (2 * panel.treated[:, None] + AFTER).ravel()
    totals = np.array([np.bincount(groups, counts.ravel()) for counts in panel.below])
    shares = totals[:-1] / totals[-1]
    effects = shares[:, 3] - expit(logit(shares) @ [-1, 1, 1, 0])
    nothing = np.zeros(len(panel.treated), np.int64)
    design = Cells(panel.matches, panel.treated, AFTER, WEEKDAYS, nothing, nothing)
    errors, test = threshold_errors(panel.below[:-1], panel.below[-1], design)
    return effects, errors * critical_value(
        totals[:-1].sum(axis=1) / totals[-1].sum(), test.freedom
    )


def driscoll_kraay_p_value(panel: Panel) -> float:
    """Test the effect on matches with Driscoll-Kraay errors and two lags."""
    series = panel.matches[panel.treated].mean(axis=0) - panel.matches[~panel.treated].mean(axis=0)
    step = AFTER - AFTER.mean()
    estimate = step @ series / (step @ step)
    scores = step * (series - series.mean() - estimate * step) / (step @ step)
    variance = scores @ np.convolve(scores, np.array([1, 2, 3, 2, 1]) / 3, "same")
    return student(estimate, variance, len(AFTER) - 1, "none").p_value


def _findings(panel: Panel) -> dict[str, bool]:
    effects, margins = band(panel)
    p_values = {
        "level": level_test(panel.matches, panel.treated, AFTER, weekdays=WEEKDAYS).p_value,
        "lift": lift_test(panel.matches, panel.treated, AFTER, weekdays=WEEKDAYS).p_value,
        "impression model": impression_test(panel).p_value,
        "Driscoll-Kraay": driscoll_kraay_p_value(panel),
    }
    found = {test: p_value <= LEVEL for test, p_value in p_values.items()}
    return found | {"joint band": bool((abs(effects) > margins).any())}
