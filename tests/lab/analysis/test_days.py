import pandas as pd
import pytest

from lab.analysis.archived.days import long_rounds, usable_days
from tec.errors import InputError
from tec.schemas.rollouts import Rollout

ZONE = "America/New_York"  # Its clocks go forward on 8 March.
START = pd.Timestamp("2026-03-10", tz=ZONE)
PLAN = Rollout(
    name="r",
    seed=0,
    treated=["a"],
    control=["b"],
    treatment_policy="tec",
    control_policy="greedy",
    before_days=3,
    start=START.tz_convert("UTC").to_pydatetime(),
    end=START + pd.Timedelta(days=3),
    timezone=ZONE,
    created_at=START - pd.Timedelta(days=9),
)


def hourly_rounds(switch=START):
    """Each closes a few seconds after the hour."""
    times = pd.date_range("2026-03-05 00:00:03", "2026-03-15", freq="h", tz="UTC", unit="ms")
    one = pd.DataFrame({"opened_at": times[:-1], "closed_at": times[1:], "policy": "greedy"})
    rounds = pd.concat([one.assign(market=name) for name in "ab"], ignore_index=True)
    rounds.loc[(rounds["market"] == "a") & (rounds["opened_at"] >= switch), "policy"] = "tec"
    return rounds


def days_of(rounds):
    before, after, left_out = usable_days(rounds, PLAN)
    return before.day.tolist(), after.day.tolist(), list(left_out.values())


def test_a_rollout_that_went_as_planned_keeps_every_day():
    assert days_of(hourly_rounds()) == ([7, 8, 9], [10, 11, 12], [])


def test_a_day_with_a_round_missing_is_left_out_and_named():
    rounds = hourly_rounds()
    rounds = rounds[rounds["opened_at"] != "2026-03-11 15:00:03Z"]
    assert days_of(rounds)[1:] == ([10, 12], ["The archive lacks some rounds of 2026-03-11."])


def test_a_round_that_stayed_open_for_days_is_named():
    rounds = hourly_rounds()
    assert long_rounds(rounds, PLAN) == []
    rounds.loc[rounds["opened_at"] == "2026-03-10 15:00:03Z", "closed_at"] += pd.Timedelta(hours=35)
    [warning] = long_rounds(rounds, PLAN)
    assert warning.startswith("A round of a stayed open for 1.5 days from 2026-03-10")


def test_a_late_switch_costs_its_day():
    _, after, [reason] = days_of(hourly_rounds(START + pd.Timedelta(hours=9)))
    assert after == [11, 12]
    assert "another policy than planned on 2026-03-10" in reason


def test_days_under_the_treatment_are_no_pre_period():
    with pytest.raises(InputError, match=r"no pre-period.*another policy"):
        days_of(hourly_rounds(START - pd.Timedelta(days=5)))
