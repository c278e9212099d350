"""The default tests: which design gets which, and whether they agree with other implementations."""

import math

import numpy as np
import pandas as pd
import pytest
from diff_diff import DifferenceInDifferences, TwoWayFixedEffects
from scipy import stats

from lab.analysis import Design, did, distribution_did, fixed_effects
from lab.analysis.estimators.across_units import compare_units
from lab.analysis.estimators.estimates import FewClustersWarning
from lab.analysis.estimators.impression_models import fit_model, with_interactions
from lab.analysis.estimators.inference import level_test, lift_test
from lab.analysis.tables import marked_units, unit_strata
from tec.errors import InputError

AFTER = np.arange(28) >= 14
FLAGS = ["--outcome", "y", "--unit", "unit", "--time", "day", "--start", "1"]


def table(values, treated, start=14, **options):
    units, days = np.indices(values.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": units, "day": days, "y": values.ravel()})
    frame["group"], frame["post"] = 1 * (units < treated), 1 * (days >= start)
    return frame, Design("y", "unit", "day", treated=range(treated), start=start, **options)


def counts(units, periods=28, seed=0):
    return np.random.default_rng(seed).poisson(50, (units, periods)).astype(float)


@pytest.mark.parametrize(
    ("units", "treated", "method"),
    [
        *[
            (2, 1, "random-walk"),
            (3, 1, "random-walk"),
            (4, 2, "random-walk"),
            (5, 2, "across-units"),
        ],
        *[(19, 1, "across-units"), (20, 1, "randomization"), (20, 19, "randomization")],
        *[(30, 5, "randomization"), (30, 15, "across-units")],
    ],
)
def test_the_design_picks_the_test_and_the_interval_agrees_with_its_p_value(units, treated, method):
    values, arms = counts(units), np.arange(units) < treated
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    frame, design = table(values, treated)
    result = did(frame, design)
    assert result.method == method
    assert result.estimate == did(frame, design, errors="driscoll-kraay").estimate
    assert level_test(values, arms, AFTER).estimate == pytest.approx(result.estimate)
    for end, outwards in (result.low, -1e-4), (result.high, 1e-4):
        inside, outside = (
            level_test(
                values - effect * np.outer(arms, AFTER), arms, AFTER, weekdays=np.arange(28) % 7
            )
            for effect in (end - outwards, end + outwards)
        )
        assert outside.p_value <= 0.05 < inside.p_value


def test_randomization_is_exact_and_equals_scipy():
    values, strata = np.random.default_rng(0).standard_cauchy(40), np.zeros(40, int)
    p_values = [compare_units(values, np.arange(40) == one, strata).p_value for one in range(40)]
    assert sorted(p_values) == pytest.approx(np.arange(1, 41) / 40)
    theirs = stats.permutation_test(
        (values[:3], values[3:14]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    ours = compare_units(values[:14], np.arange(14) < 3, strata[:14])
    assert ours.p_value == pytest.approx(theirs.pvalue)


def test_pairs_get_the_paired_t_test():
    values = counts(8, 2) + np.outer(np.arange(8) % 4, [0, 100])
    frame, design = table(values, 4, start=1, strata={unit: f"p{unit % 4}" for unit in range(8)})
    result, changes = did(frame, design), values[:, 1] - values[:, 0]
    assert result.p_value == pytest.approx(stats.ttest_rel(changes[:4], changes[4:]).pvalue)
    assert (result.randomization_p_value * 8).is_integer()
    for strata, cause in ({0: 1}, "no stratum"), ({u: u < 4 for u in range(8)}, "No stratum has"):
        with pytest.raises(InputError, match=cause):
            did(*table(values, 4, start=1, strata=strata))


def test_estimates_and_errors_equal_those_of_diff_diff():
    frame, design = table(counts(30), 12)
    theirs = TwoWayFixedEffects().fit(frame, "y", "group", "post", "unit")
    ours = did(frame, design, errors="clustered")
    assert ours.estimate == pytest.approx(theirs.att)
    assert ours.std_error == pytest.approx(theirs.se, rel=0.02)  # Their correction counts effects.
    two_by_two = Design("y", "group", "post", treated=[1], start=1)
    theirs, ours = (
        DifferenceInDifferences().fit(frame, "y", "group", "post"),
        did(frame, two_by_two),
    )
    assert (ours.estimate, ours.std_error, ours.p_value, ours.low, ours.high) == pytest.approx(
        (theirs.att, theirs.se, theirs.p_value, *theirs.conf_int)
    )
    assert ours.lift_p_value == pytest.approx(ours.p_value, abs=0.05)


def test_a_lift_survives_zeros_and_sizes_but_not_negative_values():
    arms, sizes = np.arange(40) < 20, np.tile([0.3, 3, 30, 300], 10)[:, None]
    values = np.random.default_rng(0).poisson(sizes * (1 + 0.5 * np.outer(arms, AFTER)))
    values[0] = 0
    found = lift_test(values, arms, AFTER)
    assert 0 < found.low < 0.5 < found.high < 1.2
    assert math.isnan(lift_test(values - 1, arms, AFTER).estimate)


@pytest.mark.parametrize(
    "values",
    [counts(2, 2), counts(2, 3), np.ones((8, 28)), np.outer(np.arange(8) < 1, AFTER) + 0.1],
    ids=["two periods", "three periods", "constant", "no noise"],
)
def test_a_table_that_allows_no_test_says_so(values):
    result = did(*table(values, 1, start=values.shape[1] // 2))
    assert np.isnan([result.std_error, result.p_value, result.low, result.lift_p_value]).all()
    assert math.isfinite(result.estimate)
    assert result.trust.startswith("Nothing can be concluded")


def test_clustered_errors_with_few_treated_units_warn():
    with pytest.warns(FewClustersWarning, match="only 1 of 30"):
        assert "Do not trust" in did(*table(counts(30), 1), errors="clustered").trust


def test_stores_in_two_periods_get_welchs_error():
    values = counts(60, 2) * np.where(np.arange(60) < 45, 1, 3)[:, None]
    result, changes = did(*table(values, 45, start=1)), values[:, 1] - values[:, 0]
    welch = stats.ttest_ind(changes[:45], changes[45:], equal_var=False)
    assert result.estimate / result.std_error == pytest.approx(welch.statistic)


def test_the_command_takes_columns_of_marks_and_strata(tec, tmp_path):
    frame, design = table(counts(8, 2), 4, start=1, strata={u: u % 4 for u in range(8)})
    frame.assign(pair=frame["unit"] % 4).to_csv(tmp_path / "t.csv", index=False)
    flags = [*FLAGS, "--treated-column", "group", "--strata", "pair"]
    result = tec.json("analyze", "did", "t.csv", *flags)
    assert result["p_value"] == pytest.approx(did(frame, design).p_value)


def test_units_seen_in_one_period_only_are_not_counted_as_compared():
    values = counts(12)
    values[1:6, 14:] = np.nan
    assert "only 1 of 7 in one arm" in did(*table(values, 6)).trust


def test_the_command_prints_the_lift(tec, tmp_path):
    frame, design = table(counts(8, 2), 4, start=1)
    frame.to_csv(tmp_path / "t.csv", index=False)
    shown = tec("analyze", "did", "t.csv", *FLAGS, "--treated-column", "group").stdout
    assert f"Lift: {did(frame, design).lift:+.1%} (95% interval: " in shown


def test_columns_of_marks_and_strata_are_checked():
    frame, design = table(counts(8), 2)
    frame = frame.assign(on=frame["group"] * frame["post"], late=frame["group"] * frame["day"] > 20)
    assert marked_units(frame, design, "group") == marked_units(frame, design, "on") == {0, 1}
    for column, cause in ("day", "must be 0 or 1"), ("late", "both 0 and 1"), ("none", "No row"):
        with pytest.raises(InputError, match=cause):
            marked_units(frame.assign(none=0), design, column)
    with pytest.raises(InputError, match="more than one value of post"):
        unit_strata(frame, design, "post")


def test_a_shock_that_a_markets_rows_share_widens_the_band():
    rng = np.random.default_rng(0)
    frame, design = table(rng.normal(size=(8, 28)).cumsum(axis=1) / 5, 4)
    frame = frame.loc[frame.index.repeat(200)]
    band = distribution_did(frame.assign(y=np.round(rng.normal(frame["y"]))), design).thresholds
    assert (band["estimate"].abs() > 0.03).any()
    assert ((band["low"] < 0) & (band["high"] > 0)).all()


def test_a_covariate_gets_the_jackknife_over_units():
    frame, _ = table(counts(12), 6)
    frame["x"] = counts(12, seed=1).ravel()

    def fit(rows):
        return fixed_effects(rows, "y", ["x"], unit="unit", time="day")

    without = [fit(frame[frame["unit"] != unit]).terms["estimate"]["x"] for unit in range(12)]
    assert fit(frame).method == "jackknife"
    assert fit(frame).terms["std_error"]["x"] == pytest.approx(np.std(without) * 11**0.5, rel=0.1)


def test_a_markets_own_slope_is_not_taken_for_an_effect():
    rng, size = np.random.default_rng(0), 60_000
    market, day, repeats = (rng.integers(top, size=size) for top in (8, 28, 4))
    slopes = np.array([1, -1, 1, -1, 0, 1, -1, 0])[market] * 0.05 * (1 + (day >= 14))
    columns = {"market": market, "day": day, "repeat_views": repeats, "rank": 1}
    columns |= {"treated": market == 0, "after": day >= 14, "open_slot": rng.random(size) < 0.5}
    columns["favorited"] = rng.random(size) < 0.5 + slopes * repeats
    panel, model = with_interactions(pd.DataFrame(columns)), "favorited_with_repeat_views"
    terms = ["treated_x_after", "treated_x_repeats", "treated_x_after_x_repeats"]
    assert (
        fit_model(panel, model, errors="driscoll-kraay").terms["p_value"][terms[1:]].max() < 0.001
    )
    assert fit_model(panel, model).terms["p_value"][terms].min() > 0.05
