import json

import numpy as np
import pytest

from lab.analysis.power import Plan, power_analysis
from load_tests.studies.power import Process

POWER = ["analyze", "power", "--runs", 100]


def test_every_flag_reaches_the_analysis_of_a_table(tec, tmp_path):
    table = Process(7).history(60, np.random.default_rng(0))
    table["day"] = table["day"].dt.day_of_year - 5
    table.set_axis(["pref", "n", "jobs"], axis=1).to_csv(tmp_path / "t.csv", sep=";", index=False)
    flags = [*POWER, "t.csv", "--outcome", "jobs", "--unit", "pref", "--time", "n"]
    assert "--numbered" in tec(*flags, status=1).stderr
    flags += ["--numbered", "--until", 51, "--markets", "m1,m2,m3,m4,m5,m6", "--treated", 2]
    flags += ["--days", 6, "--before-days", 5, "--build-up-days", 3, "--seed", 4]
    plain, strata = tec.json(*flags, "--lift", "30%", "--power", 0.6, "--strata-size", 3)["designs"]
    expected = power_analysis(
        table.query("day < 51 and market != 'm7'"),
        Plan(days=6, before_days=5, treated=2, strata_size=3, build_up_days=3),
        lift=0.3,
        power=0.6,
        runs=100,
        seed=4,
    )
    assert (strata["markets"], strata["history_days"]) == (6, 50)
    for name in ("smallest_lift", "power", "false_positives"):
        assert strata[name] == pytest.approx(getattr(expected, name)._asdict())
    assert plain["smallest_lift"] != strata["smallest_lift"]
    assert "10%" in tec(*flags, "--lift", 10, status=2).stderr
    assert "'m9'" in tec(*flags, "--markets", "m1,m9", status=1).stderr


def test_a_rehearsal_with_several_markets_gives_a_fill_rate_and_a_history(tec, tmp_path):
    sizes = ["--before-days", 3, "--days", 3]
    tec("experiment", "--report", "out", "--workers", 100, "--markets", 5, "--treated", 3, *sizes)
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (len(results["rollout"]["treated"]), len(results["rollout"]["control"])) == (3, 2)
    assert results["did"]["fill_rate"]["observations"] == 5 * 6
    assert 0.3 < results["did"]["fill_rate"]["treated_mean_before"] < 0.9
    refusal = tec("experiment", "--report", "out", "--treated", 2, status=1)
    assert "2 treated of 2" in refusal.stderr

    flags = [*POWER, "--archive-dir", "out/archive", "--timezone", "Asia/Tokyo"]
    assert "too short" in tec(*flags, status=1).stderr
    run = tec(*flags, *sizes, "--lift", "0.5")
    assert "7 periods of matches: 2 of 5 markets" in run.stdout
    assert "'simulated' treated" in run.stderr
    earlier = tec.json(*flags, "--before-days", 2, "--days", 2, "--until", "2026-01-12")
    assert earlier["designs"][0]["history_days"] == 4
    assert "simulated" not in str(earlier["warnings"])


def test_only_a_bad_time_brings_the_advice_to_number_periods(tec, tmp_path):
    (tmp_path / "t.csv").write_text("market,day,matches\na,2026-01-01,is not a time\n")
    assert "--numbered" not in tec(*POWER, "t.csv", status=1).stderr
