"""The living scenario: its recipe, its options, a replayed history, and the advice from it."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from cli.flags.files import FileFlags
from cli.lab.market_flags import MarketFlags
from lab import living
from lab.own_history import own_living_market
from lab.parallel import Pool
from lab.simulation import POLICIES, LivingMarket, SteadyState, Tec, steady_state, tuning
from lab.simulation.runs import CompiledLivingWorld, Run
from lab.simulation.steady import Gain
from lab.simulation.verdict import in_words, verdict_of
from lab.stand_in import stand_in_market
from tec.errors import InputError
from tec.files import Reading

SMALL = stand_in_market(templates=200, workers=240)


class Watcher(Tec):
    """Keeps what each round showed it."""

    def start(self, market):
        super().start(market)
        self.outcomes = []

    def learn(self, outcome):
        super().learn(outcome)
        self.outcomes.append(outcome)


def watch(days, **options):
    run = Run(CompiledLivingWorld(LivingMarket.of(SMALL, **options)), Watcher())
    matches = sum(len(run.play()[1].workers) for _ in range(days))
    names = ("exposure", "posted", "unfilled", "open_capacity", "listed")
    rounds = {name: np.array([vars(each)[name] for each in run.policy.outcomes]) for name in names}
    return run, matches, rounds


@pytest.mark.parametrize(("lifetime", "lead"), [(60, 7), (20, 2)])
def test_templates_turn_over_and_post_ahead_in_office_hours(lifetime, lead):
    market = LivingMarket.of(SMALL, lifetime_days=lifetime, lead_days=lead)
    everything, _, timeline = market.draw_run(np.random.default_rng(0))
    hours, templates, days, capacities = timeline.shifts
    assert everything.templates == pytest.approx(200 * (1 + 170 / lifetime), rel=0.1)
    assert (set(hours % 24), set(days - hours // 24)) == ({*range(9, 18)}, {*range(1, lead + 1)})
    assert capacities.sum() / 170 == pytest.approx(SMALL.demand.means.sum(), rel=0.05)
    assert (timeline.born_hours[templates] <= hours).all()
    assert (hours // 24 < timeline.stopped_days[templates]).all()
    for day in (0, 100):
        posting = (timeline.born_hours <= 24 * day) & (day < timeline.stopped_days)
        assert sorted(timeline.lineages[posting]) == list(range(200))


def test_every_slot_is_accounted_for_and_only_listed_templates_are_shown():
    run, matches, rounds = watch(45, lifetime_days=10)
    assert (
        rounds["posted"].sum()
        == matches + rounds["unfilled"].sum() + rounds["open_capacity"][-1].sum()
    )
    assert set(rounds["unfilled"].nonzero()[0] % 24) == {23}
    assert not rounds["exposure"][~rounds["listed"]].any()
    by_hour = rounds["exposure"].sum(axis=1).reshape(-1, 24).sum(axis=0)
    assert by_hour[1:5].sum() < by_hour[20] / 5
    assert by_hour.sum() == pytest.approx(45 * 240 * 0.18 * 16, rel=0.1)
    stopped = run.world.timeline.stopped_days
    assert rounds["listed"][-1][stopped == 15].all()
    assert not rounds["listed"][-1][stopped == 14].any()
    assert run.policy.scores[rounds["listed"][-1]].mean() == pytest.approx(40)


def test_a_delay_of_predictions_keeps_new_templates_and_workers_out_of_lists():
    (run, _, late), (_, _, prompt) = (watch(12, prediction_delay_hours=h) for h in (72, 0))
    born = run.world.timeline.born_hours
    is_young = (born > 0) & (np.arange(12 * 24)[:, None] < born + 72)
    assert prompt["exposure"][is_young].any()
    assert not late["exposure"][is_young].any()
    assert late["exposure"].sum() < 0.95 * prompt["exposure"].sum()


def test_noise_changes_the_predictions_and_not_the_truth():
    def by_template(noise):
        market = LivingMarket.of(SMALL, prediction_noise=noise)
        everything, true, _ = market.draw_run(np.random.default_rng(0))
        templates, predicted = (column[0] for column in everything.preferences)
        assert (np.diff(predicted) <= 0).all()
        return predicted[templates.argsort()], true[0][templates.argsort()]

    (exact, truth), (noisy, same_truth) = by_template(0), by_template(1)
    assert exact.tolist() == truth.tolist() == same_truth.tolist()
    errors = np.log(noisy / (1 - noisy)) - np.log(truth / (1 - truth))
    assert errors.std() == pytest.approx(1, abs=0.1)


def test_without_offerings_no_policy_sees_open_capacity():
    assert not watch(3, sends_offerings=False)[2]["open_capacity"].any()


def test_each_filter_gains_and_price_lets_go_of_templates_that_have_stopped(monkeypatch):
    monkeypatch.setattr(living, "DAYS", 70)
    study = steady_state(LivingMarket.of(SMALL, lifetime_days=20), paths=1, pool=Pool(1))
    rates, wasted = (
        study.summary()[name] for name in ("job_finding_rate", "stopped_exposure_share")
    )
    assert rates["greedy"] < rates["quiet"] < rates["open"] < rates["price"] > rates["tec"]
    assert wasted["price"] < wasted["tec"] < wasted["greedy"] > wasted["quiet"]
    assert len(study.templates.loc["tec"]) == 200


def offerings_file(folder, days=40):
    start, rows = datetime(2026, 3, 2, 10, tzinfo=UTC), []
    for template, (first, last) in {
        "steady": (0, days),
        "brief": (3, 6),
        "late": (20, days),
    }.items():
        for day in range(first, last):
            posted_at = start + timedelta(day)
            rows.append(
                (f"{template}{day}", template, posted_at + timedelta(2), 2, False, posted_at)
            )
    rows += [(*rows[0][:3], 5, False, start), (*rows[1][:4], True, rows[1][5])]
    columns = ["offering_id", "template_id", "starts_at", "capacity", "cancelled", "posted_at"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "offerings.csv", index=False)
    return folder / "offerings.csv"


def test_a_platforms_own_postings_births_and_deaths_are_replayed(tmp_path):
    market = own_living_market(Reading(offerings_file(tmp_path)), None, seed=0)
    timeline = market.history
    assert market.template_ids == ["brief", "late", "steady"]
    assert timeline.born_hours.tolist() == [3 * 24 + 10, 20 * 24 + 10, 10]
    assert timeline.stopped_days.tolist() == [6, 40, 40]
    assert set(timeline.shifts.days - timeline.shifts.posted_hours // 24) == {2}
    run = Run(CompiledLivingWorld(market), Tec())
    assert [run.play()[0].posted.tolist() for _ in range(4)] == [
        [0, 0, 5],
        [0, 0, 0],
        [0, 0, 2],
        [2, 0, 2],
    ]


def test_the_files_own_fill_rate_is_that_of_its_past_shifts(tmp_path):
    rows = pd.read_csv(path := offerings_file(tmp_path))
    is_past = rows["starts_at"] <= rows["posted_at"].max()
    rows.assign(capacity=4, filled=3 * is_past).to_csv(path, index=False)
    assert own_living_market(Reading(path), None, seed=0).observed.fill_rate == 0.75


def test_a_history_that_is_too_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="over 21 days"):
        own_living_market(Reading(offerings_file(tmp_path, days=21)), None, seed=0)


def test_the_command_replays_a_file_and_its_report_opens_with_the_verdict(tec, tmp_path):
    flags = ("--offerings", offerings_file(tmp_path), "--paths", 2, "--jobs", 1, "--workers", 30)
    result = tec.json("simulate", *flags, "--prediction-delay-hours", 6, "--report", tmp_path / "r")
    assert (result["scenario"], result["market"]["prediction_delay_hours"]) == ("living", 6)
    assert result["verdict"]["gains"].keys() == {"tec", "price"}
    page = (tmp_path / "r" / "index.html").read_text()
    assert page.partition("</h1>\n")[2].startswith("<section class=verdict")
    assert "open: Shows the likeliest" in page
    [note] = result["notes"]
    assert "tastes are drawn" in note
    assert "tastes are drawn" in page[: page.index("</section>")]
    assert "needs --scenario living" in tec("simulate", "--policies", "open", status=2).stderr
    assert "--scenario living" in tec("simulate", "--lead-days", 3, status=2).stderr


def test_the_flags_reach_the_scenario():
    flags = MarketFlags(scenario="living", lifetime_days=20, lead_days=3, workers=9)
    market = flags.market(FileFlags(), seed=0, notes=[])
    assert (market.lifetime_days, market.lead_days, market.workers) == (20, 3, 9)


def study_of(rates, **others):
    index = pd.MultiIndex.from_product([rates, range(3)], names=["policy", "path"])
    values = np.concatenate(list(rates.values()))
    columns = dict.fromkeys(("fill_rate", "new_favorites", "match_probability"), 1.0) | others
    return SteadyState(pd.DataFrame({"job_finding_rate": values, **columns}, index), None)


def test_one_path_gives_a_gain_without_an_interval():
    gain = Gain.of(pd.Series([0.02]))
    assert gain.mean == 0.02
    assert np.isnan([gain.low, gain.high]).all()


def test_the_verdict_is_against_the_best_baseline_and_names_the_costs():
    rates = {"greedy": [0.4] * 3, "open": [0.6, 0.61, 0.62], "tec": [0.62, 0.64, 0.66]}
    study = study_of(
        rates,
        inactive_fill_rate=np.repeat([0.9, 0.78, 0.42], 3),
        fill_rate=np.repeat([0.5, 0.7, 0.75], 3),
        new_favorites=np.repeat([9, 388.2, 388.1], 3),
    )
    advice, parts = in_words(study, verdict_of(study), "greedy")
    [comparison], [today, _], _ = parts.values()
    assert "64.0% of searching workers find a job, against 40.0%" in today
    assert advice.startswith("Try the policy tec in a rollout against open")
    assert "+3.0 points (95% interval +0.5 to +5.5)" in comparison
    assert "fill 75.0% of their slots, against 70.0%: +5.0 points (95%" in comparison
    assert comparison.endswith("from 78% to 42%.")
    study = study_of(rates | {"tec": [0.58, 0.64, 0.66]}, inactive_fill_rate=1)
    assert in_words(study, verdict_of(study))[0].startswith("No policy is clearly better")


@pytest.mark.parametrize(("price_holds", "policy"), [(True, "price"), (False, "tec")])
def test_settings_that_fail_under_turnover_give_way_to_defaults(monkeypatch, price_holds, policy):
    def play(market, policies, *, seed, **_):
        """Any change to price wins the search, and then loses in the living scenario."""

        def rate(own):
            if isinstance(own, Tec):
                return 0.6
            if seed % 2 or not isinstance(market, LivingMarket):
                return 0.7 + 0.1 * (own != POLICIES["price"]())
            return 0.65 if price_holds and own == POLICIES["price"]() else 0.5

        return study_of({name: [rate(own)] * 3 for name, own in policies.items()})

    monkeypatch.setattr(tuning, "steady_state", play)
    found = tuning.tune(replace(SMALL, workers=1), ["price"], trials=3)
    assert tuning.as_policy(found.settings) == POLICIES[policy]()
    assert found.other.gain("tuned", over="tec").mean == pytest.approx(0.05 * price_holds)
