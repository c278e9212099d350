import json

import pandas as pd
import pytest

FLAGS = ["--outcome", "jobs", "--unit", "Pref", "--time", "day", "--treated", "007"]


def test_an_experiment_through_the_stack_finds_more_matches_under_tec(tec, tmp_path):
    tec("experiment", "--report", "out", "--workers", 100, "--before-days", 5, "--days", 14)
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert (results["days_before"], results["days_after"], results["compliance"]) == (5, 14, 1)
    assert results["did"]["matches"]["estimate"] > 0
    assert len(results["impression_models"]) == 4
    assert not results["skipped"]

    rows = [
        f"{m}-w{n};{20 + n % 7},5;{'<b>' if n % 2 else 'x'}"
        for m in ("north", "south")
        for n in range(99)
    ]
    (tmp_path / "workers.csv").write_text("\n".join(["worker_id;age;kind", *rows]))
    flags = ["--archive-dir", "out/archive", "--attributes", "workers.csv", "--report", "again"]
    again = tec.json("analyze", "rollout", "simulated", *flags)
    assert again["did"] == results["did"]
    steady = tec.json("analyze", "rollout", "simulated", *flags[:2], "--no-drift")["did"]["matches"]
    assert (again["did"]["matches"]["lift_method"], steady["lift_method"]) == (
        "random-walk",
        "cosines",
    )
    age, *kinds = again["balance"]["workers.csv"]
    assert age["treated_mean"] == pytest.approx(23.5, abs=0.5)
    assert len(kinds) == 2
    page = (tmp_path / "again/index.html").read_text()
    assert "With only 2 markets" in page
    assert "The policy tec ran in north for 14 days, while south kept greedy." in page
    assert "<b>" not in page


def test_the_estimators_run_on_any_table(tec, tmp_path):
    days = pd.date_range("2026-01-02", periods=20).strftime("%Y/%m/%d")
    rows = [
        f"{unit},{day},{n % 5 + (unit == '007') * (1 + 2 * (n >= 10))}"
        for unit in ("007", "7")
        for n, day in enumerate(days)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["pref,Day,jobs", *rows, "7,2026/02/01,"]))
    result = tec.json("analyze", "did", "t.csv", *FLAGS, "--start", "2026-01-12")
    assert (result["estimate"], result["method"]) == (pytest.approx(2), "none")  # It has no noise.
    result = tec.json("analyze", "distribution", "t.csv", *FLAGS, "--start", "2026-01-12")
    assert result["thresholds"][2]["estimate"] == pytest.approx(-0.4)
    refusal = tec("analyze", "did", "t.csv", *FLAGS, "--start", "2025-01-01", status=1)
    assert "no pre-period" in refusal.stderr


def test_a_rollout_is_planned_shown_and_stopped(tec, client, http):
    for market in ("a", "b,c"):
        client.put_market(market, policy="greedy", timezone="Asia/Tokyo")
    plan = ["rollout", "create", "r", "--markets", 'a,"b,c"', "--seed", 3, "--days", 31]
    made = tec.json(*plan, "--start", "now")
    tec("score", "--now")
    [treated] = made["treated"]
    assert client.market(treated).policy == "tec"
    assert http.put(f"/markets/{treated}", json={"policy": "greedy"}).status_code == 409
    assert "running" in tec("rollout", "show", "r").stdout
    assert tec.json("rollout", "stop", "r")["status"] == "stopped"
    tec("score", "--now")
    assert client.market(treated).policy == "greedy"
    plan[2] = "later"
    assert tec.json(*plan, "--start", "2099-01-12")["start"] == "2099-01-11T15:00:00Z"
    assert [r["status"] for r in tec.json("rollout", "list")["rollouts"]] == ["stopped", "planned"]
    assert "the treated serve tec" in tec("rollout", "show", "r").stdout
    never = tec("rollout", "stop", "later").stdout
    assert "stopped before its start" in never
    assert "2099" not in never


def test_markets_are_paired_by_a_history_and_a_weak_design_is_warned_of(tec, client, tmp_path):
    for market in "abcd":
        client.put_market(market, policy="greedy")
    (tmp_path / "past.csv").write_text("market,matches\na,9\na,9\nb,1\nc,12\nd,10\nother,5\n")
    plan = ["rollout", "create", "r", "--markets", "a,b,c,d", "--start", "now", "--days", 31]
    done = tec(*plan, "--strata-size", 2, "--history", "past.csv", TEC_ARCHIVE_RETENTION_DAYS="40")
    assert "will delete this rollout's first days" in done.stderr
    assert "Stratum  c, d\n  Stratum  a, b" in done.stdout
    assert "cannot tell the policy from a drift" in done.stderr


def test_erase_reaches_redis_and_the_archive(tec, client, http):
    client.put_worker("w", {"a": 0.5})
    client.recommendations("w")
    tec("score", "--now")
    assert "--archive-dir" in tec("erase", "w", "--archive-dir", "typo", status=1).stderr
    assert tec.json("erase", "w") == {"workers": 1, "impressions": 1, "events": 0}
    assert http.get("/workers/w").status_code == 404


def test_only_the_stores_archive_is_written_until_another_is_adopted(tec, client):
    client.put_worker("w", {"a": 0.5})
    tec("score", "--now")
    client.recommendations("w")
    assert "tec archive adopt" in tec("score", "--now", "--archive-dir", "volume", status=1).stderr
    tec("archive", "adopt", "--archive-dir", "volume")
    tec("score", "--now", "--archive-dir", "volume")
    refusal = tec("erase", "w", "typo", status=1).stderr
    assert "another archive has replaced it" in refusal
    assert "misspelt: 'typo'." in refusal
    assert "impressions 1," in tec("erase", "w", "--archive-dir", "volume").stdout
