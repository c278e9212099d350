"""False positives of a rollout's default tests, in living markets that all keep Greedy.

Rollouts are drawn from one pool of independent markets. They share markets, so their rates have
more sampling error than their number suggests. The limits count at most one for each market.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from lab.analysis import Design, distribution_did
from lab.analysis.archived.logs import load_logs
from lab.analysis.archived.panels import impression_panel, market_panel, template_panel
from lab.analysis.estimators.estimates import LEVEL
from lab.analysis.estimators.impression_models import EFFECT, MODELS, fit_model, with_interactions
from lab.analysis.estimators.inference import level_test, lift_test
from lab.analysis.reporting.decision import OUTCOMES
from load_tests.rig.figures import Figure
from load_tests.studies.placebo_archive import NAME, placebo_plan, write_placebo
from tec.archive import Archive

_POOL = [f"m{number}" for number in range(60)]
_DESIGNS = ((2, 1), (4, 2), (4, 1), (8, 4), (8, 1), (47, 23), (47, 1))
_MOST_FOR_SLOW_TESTS = 8
_TARGET = 7.5

_Findings = dict[str, float]
"""For each test: 1 if it found an effect, 0 if it found none, and NaN if it gave no result."""


def measure() -> Iterator[Figure]:
    """Yield the rates of false positives, in percent, by design and kind of test."""
    with TemporaryDirectory() as folder:
        plan = placebo_plan(_POOL[:1], _POOL[1:])
        pool = _Pool(write_placebo(Path(folder), workers=100, seed=0, plan=plan))
    yield from pool.figures("market-days", pool.market_days, 400)
    yield from pool.figures("models, bands", pool.models_and_bands, 50, _MOST_FOR_SLOW_TESTS)


class _Pool:
    """The panels of `analyze_rollout`, built once. A market's rows do not depend on the others."""

    def __init__(self, archive: Archive) -> None:
        logs = load_logs(archive, archive.rollout(NAME))
        impressions = impression_panel(logs)
        self._impressions = impressions.assign(after=impressions["day"] >= logs.start)
        self._templates = template_panel(impressions)
        self._days = market_panel(logs, self._templates, _POOL).pivot(index="market", columns="day")
        self._start, self._after, self._weekdays = (
            logs.start,
            logs.days >= logs.start,
            logs.days.weekday,
        )

    def figures(
        self, kind: str, tests: Callable[[list[str], int], _Findings], runs: int, most: int = 47
    ) -> Iterator[Figure]:
        """Run `tests` on `runs` rollouts of each design that has at most `most` markets."""
        error = 100 * math.sqrt(_TARGET / 100 * (1 - _TARGET / 100) / min(runs, len(_POOL)))
        for markets, treated in (design for design in _DESIGNS if design[0] <= most):
            rng = np.random.default_rng([markets, treated])
            draws = (rng.choice(_POOL, markets, replace=False).tolist() for _ in range(runs))
            found = pd.DataFrame([tests(names, treated) for names in draws])
            rates, label = 100 * found.mean(), f"{treated} of {markets}"
            yield Figure(f"{label}, {kind}: mean, %", rates.mean(skipna=False), at_most=_TARGET)
            limit = round(_TARGET + 2 * error, 1)
            yield Figure(f"{label}, worst: {rates.idxmax()}, %", rates.max(), at_most=limit)
            if untested := found.isna().to_numpy().mean():
                yield Figure(f"{label}, {kind}: no result, %", 100 * untested)

    def market_days(self, names: list[str], treated: int) -> _Findings:
        """Test each outcome's level and lift, with the first `treated` markets as treated."""
        arms, found = np.arange(len(names)) < treated, {}
        for outcome in OUTCOMES:
            values = self._days[outcome].loc[names].to_numpy(float)
            for scale, test in (("level", level_test), ("lift", lift_test)):
                result = test(values, arms, self._after, weekdays=self._weekdays)
                found[f"{scale} of {outcome}"] = _rejects(result.p_value)
        return found

    def models_and_bands(self, names: list[str], treated: int) -> _Findings:
        """Test each impression model's effect, and each CDF's joint band."""
        rows, templates = (f[f["market"].isin(names)] for f in (self._impressions, self._templates))
        rows = with_interactions(rows.assign(treated=rows["market"].isin(names[:treated])))
        found = {name: _rejects(fit_model(rows, name).terms["p_value"][EFFECT]) for name in MODELS}
        for outcome in ("recommended_workers", "subscribers"):
            design = Design(outcome, "market", "day", treated=names[:treated], start=self._start)
            band = distribution_did(templates, design, cluster="template_id").thresholds.dropna()
            found[f"band of {outcome}"] = (
                ((band["low"] > 0) | (band["high"] < 0)).astype(float).max()
            )
        return found


def _rejects(p_value: float) -> float:
    return math.nan if math.isnan(p_value) else float(p_value <= LEVEL)
