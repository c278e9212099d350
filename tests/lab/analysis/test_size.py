"""A small run of the `size` benchmark, and proof that it measures the public estimators."""

import numpy as np
import pandas as pd
import pytest

from lab.analysis import Design, did, distribution_did, fixed_effects
from lab.analysis.estimators.impression_models import fit_model
from lab.analysis.estimators.inference import level_test, lift_test
from load_tests.studies import size


@pytest.mark.parametrize(
    ("markets", "treated", "drift"), [(2, 1, False), (8, 1, True), (8, 4, True), (47, 1, True)]
)
def test_the_defaults_find_few_false_effects_and_most_large_ones(markets, treated, drift):
    false = size.rejections(markets, treated, drift, 0, runs=100)
    assert false.pop("Driscoll-Kraay") > max(false.values())
    assert max(false.values()) <= 0.09
    found = size.rejections(markets, treated, drift, 3, runs=10)
    assert found.pop("level") >= 0.2  # A gain in proportion to size is noisy in levels.
    assert min(found.values()) >= 0.5


@pytest.mark.parametrize(("markets", "treated"), [(2, 1), (8, 4), (20, 1)])
def test_the_benchmark_runs_the_tests_of_the_public_estimators(markets, treated):
    panel = size.simulate(np.random.default_rng(1), markets, treated, False, 0)
    index = pd.MultiIndex.from_product([range(markets), range(41)], names=["market", "day"])
    days = index.to_frame(index=False)
    design = Design("y", "market", "day", treated=np.flatnonzero(panel.treated).tolist(), start=10)

    result = did(days.assign(y=panel.matches.ravel()), design)
    arrays = panel.matches, panel.treated, size.AFTER
    assert result.p_value == pytest.approx(level_test(*arrays, weekdays=size.WEEKDAYS).p_value)
    assert result.lift_p_value == pytest.approx(lift_test(*arrays, weekdays=size.WEEKDAYS).p_value)
    assert result.driscoll_kraay_p_value == pytest.approx(size.driscoll_kraay_p_value(panel))

    def one_row_each(counts):
        parts = [days.loc[days.index.repeat(n.ravel().astype(int))] for n in counts]
        return pd.concat([part.assign(y=y) for y, part in enumerate(parts)], ignore_index=True)

    days["treated_x_after"] = np.outer(panel.treated, size.AFTER).ravel()
    shares = days.assign(
        y=(panel.favorites / panel.impressions).ravel(), n=panel.impressions.ravel()
    )
    fit = fixed_effects(shares, "y", ["treated_x_after"], unit="market", time="day", weights="n")
    if markets == 2:
        rows = one_row_each([panel.impressions - panel.favorites, panel.favorites])
        fit = fit_model(rows.assign(favorited=rows["y"], rank=1), "favorited")
    assert fit.terms["p_value"].iloc[0] == pytest.approx(size.impression_test(panel).p_value, 1e-4)

    table = distribution_did(one_row_each(np.diff(panel.below, axis=0, prepend=0)), design)
    effects, margins = size.band(panel)
    assert table.thresholds["estimate"].tolist() == pytest.approx(effects)
    ratios = (table.thresholds["high"] - effects) / margins
    assert ratios.min() == pytest.approx(1)


def test_few_markets_that_drift_apart_are_not_taken_for_an_effect():
    assert size.drifting(2, False, 28, 28, runs=200) <= 0.075
    assert size.drifting(2, False, 28, 28, runs=200, drift=False) > 0.12
