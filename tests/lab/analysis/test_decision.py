"""The opening of the report, on markets with a planted lift."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cli.lab.analyze import present
from lab.analysis import Design, RolloutResults, analyze_rollout, did
from lab.analysis.estimators.event_study import event_study
from lab.analysis.reporting.decision import decide
from lab.analysis.reporting.summary import lift_table
from load_tests.studies.placebo_archive import NAME, placebo_plan, write_placebo

PLAN = placebo_plan(["<b>", "b", "c", "d"], ["e", "f", "g", "h"], before_days=28)
START = pd.Timestamp("2026-01-12")
DAYS = pd.date_range(START - pd.Timedelta(days=28), periods=59)


def planted(lift):
    """Return daily means for markets that differ eightfold in size, with busy Saturdays."""
    means = np.outer(1 + (DAYS.day_of_week == 5), [100, 200, 400, 800] * 2).astype(float)
    means[28:, :4] *= 1 + lift
    return pd.DataFrame(means, DAYS.rename("day"), pd.Index(PLAN.markets, name="market"))


def results_of(lift, favorites=0.0):
    rng = np.random.default_rng(0)
    lifts = {"matches": lift, "favorites": favorites}
    days = pd.DataFrame({n: planted(x).stack().map(rng.poisson) for n, x in lifts.items()})
    others = ("fill_rate", "templates_shown", "recommended_workers", "subscribers")
    days = days.assign(**dict.fromkeys(others, np.nan))
    study = event_study(days["matches"].unstack(), PLAN.treated, START)
    days = days.reset_index()
    effects = {
        name: did(days, Design(name, "market", "day", treated=PLAN.treated, start=START))
        for name in lifts
    }
    return RolloutResults(PLAN, START, days, 0, 1, effects, {}, None, {}, {}, {}, event_study=study)


@pytest.mark.parametrize(("lift", "verdict"), [(0.1, "gain"), (-0.1, "loss"), (0, "unclear")])
def test_the_verdict_and_the_plots_follow_the_planted_lift(lift, verdict):
    results = results_of(lift)
    decision = results.decision
    assert decision.verdict == verdict
    assert decision.lift_low < lift < decision.lift_high
    assert decision.headline.lower().startswith(verdict)
    assert (f"allows a loss of {-decision.lift_low:.1%}" in decision.finding) == (lift == 0)
    assert results.event_study["cumulative_lift"].iloc[-1] == pytest.approx(decision.lift, abs=2e-3)
    assert decision.costs[0].startswith("Favorites: there is too little data to tell whether")
    assert not decision.warnings


def test_the_event_study_without_noise_is_exact():
    study = event_study(planted(0.1), PLAN.treated, START)
    for column in ("lift", "week_lift"):
        assert study[column].tolist() == pytest.approx([0] * 28 + [0.1] * 31)
    extra = (planted(0.1) - planted(0)).sum(axis=1).cumsum()[START:]
    assert study.loc[0:, "cumulative_effect"].tolist() == pytest.approx(extra.tolist())


def test_the_band_holds_most_days_without_an_effect():
    rng = np.random.default_rng(0)
    tables = (planted(0) * 0 + rng.poisson(planted(0)) for _ in range(30))
    days = pd.concat(event_study(table, PLAN.treated, START).loc[0:] for table in tables)
    assert 0.92 < days["lift"].between(days["noise_low"], days["noise_high"]).mean() < 0.98


def test_a_gap_in_a_busy_markets_matches_is_flagged():
    results = results_of(0)
    days = results.market_days
    days.loc[(days["market"] == "e") & (days["day"] >= "2026-02-09"), "matches"] = 0
    [warning] = results.decision.warnings
    assert warning.startswith("e has no match on 3 of 59 days, first on 2026-02-09")


def test_every_form_opens_with_the_decision(tmp_path, capsys):
    results = results_of(0.1, favorites=-0.2)
    present(results, tmp_path, title="T", as_json=False)
    headline, cost = results.decision.headline, results.decision.costs[0]
    assert cost.startswith(f"Favorites fell by {-results.did['favorites'].lift:.1%}")
    assert capsys.readouterr().out.splitlines()[2] == headline
    key, decision = next(iter(json.loads((tmp_path / "results.json").read_text()).items()))
    assert (key, decision["verdict"]) == ("decision", "gain")
    page = (tmp_path / "index.html").read_text()
    parts = (headline, cost, "event_study.png", "cumulative_effect.png", "Baseline")
    parts += ("<details>", "Driscoll", "</details>")
    assert sorted(parts, key=page.index) == list(parts)
    assert "<b>" not in page


def test_trouble_with_the_rounds_reaches_the_decision(tmp_path, monkeypatch):
    monkeypatch.setattr("lab.living.DAYS", 30)  # The markets settle for half of these.
    plan = placebo_plan(["a"], ["b"], before_days=3)
    plan = plan.model_copy(update={"end": plan.start + pd.Timedelta(days=4)})
    archive = write_placebo(tmp_path, workers=40, seed=0, plan=plan)
    assert not analyze_rollout(archive, NAME).decision.warnings
    [day] = {path.parent for path in archive.files("rounds", "a") if "01-13" in path.parent.name}
    shutil.rmtree(day)
    monkeypatch.setattr("lab.analysis.archived.logs.long_rounds", lambda *_: ["A long round."])
    monkeypatch.setattr("lab.analysis.archived.logs.changed_settings", lambda *_: ["A change."])
    lacking, long, change = analyze_rollout(archive, NAME).decision.warnings
    assert (lacking[:29], long) == ("The archive lacks some rounds", "A long round.")
    assert change == "A change."


def test_a_rollouts_strata_reach_its_tests(tmp_path, monkeypatch):
    monkeypatch.setattr("lab.living.DAYS", 30)  # The markets settle for half of these.
    plan = placebo_plan(["a", "b", "c", "d"], ["e", "f", "g", "h"], before_days=3)
    plan = plan.model_copy(update={"end": plan.start + pd.Timedelta(days=3)})
    archive = write_placebo(tmp_path, workers=40, seed=0, plan=plan)
    plain = analyze_rollout(archive, NAME)
    with archive.locked(wait=True):
        pairs = [list(pair) for pair in zip(plan.treated, plan.control, strict=True)]
        archive.put_rollouts([plan.model_copy(update={"strata": pairs})])
    paired = analyze_rollout(archive, NAME)
    strata = {market: pair[0] for pair in pairs for market in pair}
    design = Design("matches", "market", "day", treated=plan.treated, start=START, strata=strata)
    assert paired.did["matches"].low == pytest.approx(did(paired.market_days, design).low)
    assert paired.did["matches"].low != pytest.approx(plain.did["matches"].low)
    assert not paired.models["favorited"].terms.equals(plain.models["favorited"].terms)


def results_from(matches, plan=PLAN, name="matches"):
    days = matches.stack().rename(name).reset_index()
    found = did(days, Design(name, "market", "day", treated=plan.treated, start=START))
    days["matches"] = days[name]
    return RolloutResults(plan, START, days, 0, 1, {name: found}, {}, None, {}, {}, {})


def noisy(lift, markets=PLAN.markets):
    return planted(lift)[markets].map(np.random.default_rng(0).poisson)


TWO = placebo_plan(["b"], ["f"], before_days=28)


def test_a_control_whose_feed_stopped_gives_no_gain():
    matches = noisy(0, TWO.markets)
    matches.loc[START:, "f"] = 0
    decision = results_from(matches, TWO).decision
    assert decision.lift_low > 0
    assert decision.verdict == "unclear"
    assert "the gain rests on days" in decision.headline


def test_a_gain_that_holds_without_the_gaps_stands():
    matches = noisy(0.3)
    matches.loc[DAYS[40], "f"] = 0
    assert results_from(matches).decision.verdict == "gain"


def test_a_market_whose_matches_begin_at_the_start_is_left_out_of_the_lift():
    plan = placebo_plan(["b", "c"], ["f", "g"], before_days=28)
    matches = noisy(0, plan.markets)
    matches.loc[DAYS[:28], "c"] = 0
    decision = results_from(matches, plan).decision
    assert decision.lift_low < 0 < decision.lift_high < 0.1
    assert decision.trust.startswith("With only 3 markets")
    assert "The lift leaves out c, with no match before the start." in decision.warnings


def test_a_baseline_that_was_cut_short_is_flagged():
    assert not results_from(noisy(0.1)[1:]).decision.warnings
    [warning] = results_from(noisy(0.1)[20:]).decision.warnings
    assert warning.startswith("Only 8 of the 28 planned days before the start")


def test_a_look_before_the_planned_end_is_flagged():
    [warning] = results_from(noisy(0.1)[:-1]).decision.warnings
    assert warning.startswith("The data ends on 2026-02-10, and the plan on 2026-02-11.")


@pytest.mark.parametrize("plan", [TWO, PLAN])
@pytest.mark.parametrize("name", ["templates_shown", "favorites"])
def test_a_cost_in_few_markets_is_qualified(plan, name):
    results = results_from(noisy(-0.2, plan.markets), plan, name)
    cost, few = results.decision.costs[0], plan is TWO
    assert " fell by " in cost
    assert ("a local event may be the cause" in cost) == few
    assert lift_table(results.did)["Change"].item() == ("down, or a local event" if few else "down")


def test_a_shock_to_one_stratum_moves_neither_the_lift_nor_the_plots():
    strata = {"b": 0, "f": 0, "c": 1, "g": 1, "h": 1}
    matches = noisy(0, list(strata)).astype(float)
    matches.loc[START:, ["b", "f"]] *= 3
    design = Design("y", "market", "day", treated=["b", "c"], start=START, strata=strata)
    found = did(matches.stack().rename("y").reset_index(), design)
    assert found.lift_method == "random-walk"
    assert found.lift_low < 0 < found.lift_high < 0.05
    study = event_study(matches, ["b", "c"], START, strata)
    assert study["cumulative_lift"].iloc[-1] == pytest.approx(found.lift, abs=2e-3)
    assert study["week_lift"].abs().max() < 0.05


def test_an_interval_that_says_nothing_is_put_in_words():
    wide = replace(results_of(0).did["matches"], lift_low=-0.993, lift_high=148.336)
    decision = decide({"matches": wide, "favorites": wide}, {}, (4, 4))
    assert "too little data" in decision.finding
    assert "14833" not in decision.finding
    assert decision.costs[0].endswith("too little data to tell whether this changed.")
    assert lift_table({"matches": wide})["95% interval"].item() == "wider than -50% to +100%"
    assert decision.lift_high == 148.336


@pytest.mark.parametrize(
    ("high", "words"),
    [
        (0.1, "At worst it fell from 60.0% to 48.0%."),
        (-0.01, "Fill rate fell from 60.0% to 54.0%"),
    ],
)
def test_a_fall_in_the_fill_rate_cannot_be_read_as_points(high, words):
    lifts = {"lift": -0.1, "lift_low": -0.2, "lift_high": high}
    rate = replace(results_of(0).did["matches"], treated_mean_before=0.6, **lifts)
    assert words in decide({"fill_rate": rate}, {}, (4, 4)).costs[0]


def test_the_decision_counts_only_the_markets_that_the_lift_compares():
    results = results_of(0.1)
    days = results.market_days
    days.loc[(days["market"] == "e") & (days["day"] < START), "matches"] = 0
    design = Design("matches", "market", "day", treated=PLAN.treated, start=START)
    results.did["matches"] = did(days, design)
    assert "4 treated with 3 control units" in results.did["matches"].lift_trust
    assert "4 treated with 3 control markets" in results.decision.trust
