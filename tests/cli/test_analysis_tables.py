"""Tables whose shape, read naively, gives a wrong effect."""

import numpy as np
import pandas as pd
import pytest

DID = ["analyze", "did", "t.csv", "--outcome", "matches", "--unit", "market", "--time", "day"]
DID += ["--treated", "a", "--start", "2026-03-15"]
POWER = ["analyze", "power", "t.csv", "--runs", 100, "--days", 4, "--before-days", 4]


@pytest.fixture
def days():
    """Four markets over four weeks, with a lift of 20% in `a` from the 15th."""
    dates = pd.date_range("2026-03-01", periods=28).strftime("%Y-%m-%d")
    rows = pd.MultiIndex.from_product([[*"abcd"], dates], names=["market", "day"]).to_frame(False)
    on = (rows["market"] == "a") & (rows["day"] >= "2026-03-15")
    return rows.assign(on=on, matches=np.random.default_rng(0).poisson(5000 * (1 + 0.2 * on)))


@pytest.fixture
def save(tmp_path):
    return lambda rows: rows.to_csv(tmp_path / "t.csv", index=False)


def test_repeated_rows_give_both_figures_until_a_flag_decides(tec, days, save):
    halves = days.assign(matches=days["matches"] / (1 + days["on"]))
    save(pd.concat([halves, halves[days["on"]]]))
    summed, mean = (tec.json(*DID, "--repeats", how)["lift"] for how in ("sum", "mean"))
    assert (summed, mean) == pytest.approx((0.2, -0.4), abs=0.02)
    warning = " ".join(tec(*DID).stderr.split())
    assert f"{mean:+.1%}, but --repeats sum gives a lift of {summed:+.1%}" in warning
    assert "Warning" not in tec(*DID, "--repeats", "mean").stderr
    lift = tec.json(*POWER, "--repeats", "sum")["designs"][0]["smallest_lift"]["value"]
    assert f"sum gives a smallest lift of {lift:.1%}" in tec.json(*POWER)["warnings"][0]


def test_absent_days_can_be_zeros_even_where_all_markets_lack_them(tec, days, save):
    zero = (days["day"] == "2026-03-09") | ((days["market"] == "a") & (days["day"] < "2026-03-04"))
    flags = [*DID, "--timezone", "America/New_York"]  # Clocks change on the 8th.
    save(days.assign(matches=days["matches"].mask(zero, 0)))
    whole = tec.json(*flags)
    save(days[~zero])
    assert tec.json(*flags, "--missing", "zero")["low"] == pytest.approx(whole["low"])
    warning = " ".join(tec(*flags).stderr.split())
    assert "no row: 7." in warning
    assert f"zero gives a lift of {whole['lift']:+.1%}" in warning
    assert "Warning" not in tec(*flags, "--missing", "skip").stderr
    assert tec.json(*POWER, "--missing", "zero")["designs"][0]["history_days"] == 28


def test_days_from_the_end_on_are_left_out(tec, days, save):
    save(days.assign(matches=days["matches"].mask(days["day"] >= "2026-03-22", 5000)))
    assert tec.json(*DID, "--end", "2026-03-22")["lift"] == pytest.approx(0.2, abs=0.02)
    assert "after --start" in tec(*DID, "--end", "2026-03-15", status=2).stderr
    assert tec.json(*POWER, "--end", "2026-03-22")["designs"][0]["history_days"] == 21


def test_the_test_without_drift_and_a_sample_of_markets_are_options(tec, days, save):
    save(days)
    assert tec.json(*DID)["lift_method"] == "random-walk"
    assert tec.json(*DID, "--no-drift")["lift_method"] == "cosines"
    two, old = (
        tec.json(*POWER, "--sample", 2, flag)["designs"][0] for flag in ("--drift", "--no-drift")
    )
    assert old["smallest_lift"] != two["smallest_lift"]
    assert (two["markets"], two["treated"]) == (2, 1)
    assert "drawn from 4" in tec(*POWER, "--sample", 5, status=1).stderr


def test_local_midnights_are_not_taken_for_different_periods(tec, days, save):
    save(days.assign(day=days["day"] + np.where(days["market"] < "c", "T00:00-04", "T00:00+09")))
    for command in DID, POWER:
        refusal = " ".join(tec(*command, status=1).stderr.split())
        assert "UTC-04:00 for 'a', UTC+09:00 for 'c'" in refusal
    save(days.assign(day=days["day"] + "T00:00+09"))
    assert "--timezone" in tec(*DID).stderr
    assert "--timezone" not in tec(*DID, "--timezone", "Asia/Tokyo").stderr


def test_the_advice_on_weeks_works(tec, days, save):
    save(days.assign(day="2026-" + days["day"].str[-2:]))
    refusal = tec(*POWER, status=1).stderr
    assert "2026-W13" in refusal
    assert "--numbered" not in refusal
    save(days.assign(day="2026-W" + days["day"].str[-2:]))
    assert tec.json(*POWER)["designs"][0]["history_days"] == 28


def test_a_lift_cannot_take_a_rate_past_one(tec, days, save):
    save(days.assign(matches=days["matches"] / 6200))
    assert "past 100%" in tec(*POWER, "--lift", "20%", status=1).stderr
    assert "cannot occur" in str(tec.json(*POWER, "--lift", "5%", "--power", "99%")["warnings"])
