import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lab.analysis import Design, did
from lab.analysis.power import Plan, power_analysis
from load_tests.studies.power import Process
from tec.errors import InputError

SHORT = Plan(days=14, before_days=14)


def history(markets, days, seed=0, **process):
    return Process(markets, **process).history(days, np.random.default_rng(seed))


def test_the_predicted_power_is_that_of_fresh_rollouts():
    plan = replace(SHORT, build_up_days=10)
    found = power_analysis(history(8, 700), plan, runs=300)
    lift = found.smallest_lift
    assert lift.low < lift.value < lift.high
    fresh = Process(8).power(plan, lift.value, 400, np.random.default_rng(1))
    assert fresh == pytest.approx(0.8, abs=0.1)
    assert 0.01 < found.false_positives.value < 0.1
    assert (found.comparisons, found.warnings) == (175, [])


def test_the_smallest_lift_is_where_the_real_analysis_begins_to_find_a_gain():
    table = history(6, 28)  # One window, and six ways to treat one market.
    lift = power_analysis(table, replace(SHORT, treated=1), power=0.99, runs=60).smallest_lift.value

    def gains(lift):
        for market in table["market"].unique():
            on = (table["market"] == market) & (table["day"] >= (start := table["day"][14]))
            rows = table.assign(matches=table["matches"] * (1 + lift * on))
            design = Design("matches", "market", "day", treated=[market], start=start)
            yield did(rows, design).lift_low > 0

    assert all(gains(lift * 1.02))
    assert not all(gains(lift * 0.98))


def test_pairs_help_where_markets_of_like_size_move_together():
    table = history(12, 200)
    rank = table["market"].str[1:].astype(int) - 1
    waves = np.sin((table["day"].dt.day_of_year + 17 * (rank // 2)) / 9)
    table["matches"] *= np.exp(0.3 * waves) * 10.0 ** -(rank // 2)
    plain, pairs = (
        power_analysis(table, replace(SHORT, strata_size=size), runs=60).smallest_lift.value
        for size in (None, 2)
    )
    assert pairs < plain / 2


def test_a_loss_is_detected_as_a_loss_and_dates_may_be_text():
    table = history(8, 100).astype({"day": str}).sample(frac=1, random_state=0)
    assert power_analysis(table, SHORT, lift=-0.5, runs=30).power.value == 1


def test_two_markets_that_drift_apart_are_called_out():
    drifting = history(2, 800, drift=0.1)
    assert power_analysis(drifting, Plan(), runs=100).false_positives.value <= 0.1
    found = power_analysis(drifting, Plan(drift=False), runs=100)
    assert found.false_positives.value > 0.15
    assert "only about 14 independent" in found.warnings[0]
    assert "drift apart" in found.warnings[1]


def test_holes_in_the_history_are_named():
    table = history(8, 150).drop([0, 1, 200])
    found = power_analysis(table[table["day"] != pd.Timestamp("2025-04-01")], SHORT, runs=20)
    assert found.history_days == 147
    span, gaps, blanks = found.warnings
    assert "'m1' begins last" in span
    assert "Gaps in day: 1." in gaps
    assert "no value: 1." in blanks


def test_no_lift_is_promised_if_too_many_runs_allow_no_test():
    table = history(3, 200)
    table.loc[table["market"] == "m3", "matches"] = 0
    found = power_analysis(table, SHORT, runs=60)
    assert math.isnan(found.smallest_lift.value)
    assert any("allowed no test" in text for text in found.warnings)


def test_markets_that_are_always_zero_add_no_comparisons():
    table = history(12, 56)
    table.loc[table["market"].isin(["m1", "m2", "m3", "m4"]), "matches"] = 0
    found = power_analysis(table, SHORT, runs=20)
    assert (found.markets, found.comparisons) == (12, 14)
    assert "always 0: 4, such as 'm1'" in found.warnings[0]
    with pytest.raises(InputError, match=r"too short.* 2 markets .* need 112.* always 0: 4"):
        power_analysis(table[table["market"].str.fullmatch("m[1-6]")], SHORT, runs=20)


@pytest.mark.parametrize(
    ("table", "plan", "options", "message"),
    [
        (history(8, 27), {}, {}, "too short: it has 27 periods.* need 28"),
        (history(2, 100), {}, {}, "too short.* need 112"),
        (history(1, 100), {}, {}, "two markets or more"),
        (history(4, 60).assign(matches=5), {}, {}, "no result in 100%"),
        (history(4, 60).assign(matches=0), {}, {}, "two markets or more.* always 0: 4"),
        (history(4, 60).assign(matches=-1), {}, {}, "0 or more"),
        (history(4, 60), {"treated": 4}, {}, "no control"),
        (history(4, 60), {"strata_size": 3}, {}, "too few for two strata"),
        (history(4, 60), {"days": 0}, {}, "days must be 1 or more"),
        (history(4, 60), {}, {"outcome": "jobs"}, "no column 'jobs'"),
        (history(4, 60), {}, {"power": 1}, "below 100%"),
        (history(4, 60), {}, {"lift": -1}, "above -100%"),
    ],
)
def test_what_cannot_be_answered_is_refused(table, plan, options, message):
    with pytest.raises(InputError, match=message):
        power_analysis(table, replace(SHORT, **plan), runs=10, **options)
