"""Simulated platforms with a known truth export their files, and the fit must find that truth."""

import re

import numpy as np
import pandas as pd
import pytest

from lab.living import LivingMarket, Shifts, Timeline
from lab.own_history import own_living_market, with_bookings
from lab.parallel import Pool
from lab.simulation import POLICIES, SteadyState, steady_state
from lab.simulation.fitting import fitted_markets, rollout_outlook
from lab.simulation.runs import Run, world_of
from lab.simulation.verdict import in_words, verdict_of
from lab.stand_in import stand_in_market
from tec.errors import InputError
from tec.files import Reading

DAYS, TEMPLATES = 30, 100
START = pd.Timestamp("2026-03-02", tz="UTC")


def platform(**truth):
    """Shifts are posted three days ahead, a template's at most once a day."""
    market, rng = stand_in_market(7, templates=TEMPLATES, workers=200), np.random.default_rng(1)
    daily = np.array([market.demand.draw(rng) for _ in range(DAYS)])
    days, templates = daily.nonzero()
    shifts = Shifts(24 * days + 10, templates, days + 3, daily[days, templates])
    born = np.zeros(TEMPLATES, int)
    timeline = Timeline(shifts, DAYS, born, born + DAYS, np.arange(TEMPLATES))
    return LivingMarket.of(market, history=timeline, **truth)


def export(market, folder, policy="greedy"):
    run, ids = Run(world_of(market, 99), POLICIES[policy]()), np.array(market.template_ids)
    bookings, generations, replace_workers = [], np.zeros(market.workers, int), run.world.replace

    def count_leavers(draws):
        generations[draws.leavers] += 1
        replace_workers(draws)

    run.world.replace = count_leavers
    for day in range(DAYS):
        matches = run.play()[1]
        pairs = zip(matches.workers, ids[matches.templates], strict=True)
        bookings += [(f"{w}-{generations[w]}", t, START + pd.Timedelta(days=day)) for w, t in pairs]
    columns = ["worker_id", "template_id", "occurred_at"]
    pd.DataFrame(bookings, columns=columns).to_csv(folder / "bookings.csv", index=False)
    hours, templates, days, capacities = market.history.shifts
    offerings = {
        "offering_id": range(len(days)),
        "template_id": ids[templates],
        "market": templates % 6,
        "posted_at": START + pd.to_timedelta(hours, "h"),
        "starts_at": START + pd.to_timedelta(24 * days + 9, "h"),
        "capacity": capacities,
        "filled": capacities - run.world.free[days, templates],
    }
    pd.DataFrame(offerings).to_csv(folder / "offerings.csv", index=False)
    return folder / "offerings.csv"


@pytest.fixture(scope="module")
def offerings(tmp_path_factory):
    return export(platform(workers=300), tmp_path_factory.mktemp("platform"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("truth", "current", "booked"),
    [
        ({"workers": 170, "view_rate": 0.3, "replace_rate": 0.02}, "greedy", False),
        ({"workers": 400, "search_rate": 0.25, "view_rate": 0.4}, "quiet", False),
        ({"workers": 900, "search_rate": 0.3, "view_rate": 0.12}, "greedy", True),
    ],
)
def test_the_fit_finds_the_fill_rate_and_the_true_gain(tmp_path, truth, current, booked):
    """The fit has the platform's files, with a fifth of its types of worker, and no `truth`."""
    policies = {name: POLICIES[name]() for name in (current, "price")}
    real, how = platform(**truth), {"paths": 3, "pool": Pool(1)}
    templates, probabilities = (each[:200].ravel() for each in real.preferences)
    candidates = {
        "worker_id": np.arange(200).repeat(TEMPLATES),
        "template_id": np.array(real.template_ids)[templates],
        "probability": probabilities,
    }
    pd.DataFrame(candidates).to_csv(tmp_path / "c.csv", index=False)
    files = Reading(export(real, tmp_path, current)), Reading(tmp_path / "c.csv")
    market, known = own_living_market(*files, seed=0), ()
    if booked:
        market, known = with_bookings(market, Reading(tmp_path / "bookings.csv")), ["replace_rate"]
        assert market.replace_rate == pytest.approx(real.replace_rate, abs=0.02)
    target = market.observed.fill_rate
    markets = [each for each, _ in fitted_markets(market, policies[current], known, **how)]
    if booked:
        assert markets[0].workers == pytest.approx(real.workers, rel=0.15)
        assert markets[0].search_rate == pytest.approx(real.search_rate, rel=0.2)
    studies = [steady_state(each, policies, **how) for each in markets]
    rates = [study.summary()["fill_rate"][current] for study in studies]
    assert rates[0] == pytest.approx(target, abs=0.03)
    close = [s for s, rate in zip(studies, rates, strict=True) if abs(rate - target) <= 0.03]
    found = verdict_of(*close).gains["price"]
    true = steady_state(real, policies, seed=5, **how).gain("price", over=current)
    assert found.low < true.mean < found.high


@pytest.mark.parametrize(
    "moved",
    [
        {"posted_at": -120},
        {"posted_at": -120, "starts_at": -120},
        {"posted_at": 120, "starts_at": 120},
    ],
)
def test_a_stray_date_does_not_stretch_the_window(offerings, tmp_path, moved):
    rows = pd.read_csv(offerings, parse_dates=["posted_at", "starts_at"])
    for column, days in moved.items():
        rows.loc[0, column] += pd.Timedelta(days=days)
    rows.to_csv(tmp_path / "stray.csv", index=False)
    market = own_living_market(reading := Reading(tmp_path / "stray.csv"), None, seed=0)
    usual = own_living_market(Reading(offerings), None, seed=0)
    assert market.history.length_days == DAYS
    assert market.workers == pytest.approx(usual.workers, abs=1)
    assert any("Left out 1 " in note for note in reading.notes) == ("starts_at" in moved)


def test_a_market_that_cannot_fit_gets_no_verdict(tec, offerings, tmp_path):
    flags = ("--workers", 20, "--search-rate", 0.2, "--view-rate", 0.2, "--replace-rate", 0.1)
    flags += ("--policies", "tec", "--current-policy", "open", "--paths", 1, "--jobs", 1)
    result = tec.json("simulate", "--offerings", offerings, *flags, "--report", tmp_path)
    assert not result.keys() & {"verdict", "rollout"}
    [only] = result["fits"]
    assert (only["workers"], only["fill_rate"]) == (20, result["policies"]["open"]["fill_rate"])
    assert (
        "<h2>No verdict: no simulated market is like yours" in (tmp_path / "index.html").read_text()
    )


def test_the_papers_scenario_is_named_as_the_reason_for_no_fit(tec, offerings):
    flags = ("--scenario", "paper", "--policies", "greedy", "--paths", 1, "--jobs", 1)
    [warning] = tec.json("simulate", "--offerings", offerings, *flags)["warnings"]
    assert "not fitted to your fill rate" in warning
    assert "leave --scenario paper out" in warning


def test_the_command_fits_with_bookings_and_ends_with_the_rollout(tec, offerings, tmp_path):
    bookings = offerings.with_name("bookings.csv")
    flags = ("--offerings", offerings, "--bookings", bookings, "--view-rate", 0.18, "--paths", 1)
    result = tec.json(
        "simulate", *flags, "--policies", "open,price", "--jobs", 1, "--report", tmp_path
    )
    market = own_living_market(Reading(offerings), None, seed=0)
    assert result["market"]["replace_rate"] == with_bookings(market, Reading(bookings)).replace_rate
    filled = result["policies"]["greedy"]["fill_rate"]
    assert filled == pytest.approx(market.observed.fill_rate, abs=0.03)
    assert "change in matches is +" in result["rollout"]
    box = (tmp_path / "index.html").read_text().partition("</section>")[0]
    assert re.findall("<dt>(.*?)</dt>", box)[1:] == [
        "Against greedy, which you serve today",
        "What the names mean",
        "How far to trust it",
        "Could a rollout show the gain?",
    ]
    assert "No candidates were given" in box
    with pytest.raises(InputError, match="the offerings' template ids"):
        with_bookings(stand_in_market(templates=1), Reading(bookings))


def test_tune_searches_in_the_fitted_market(tec, offerings):
    effort = ("--policies", "price", "--trials", 1, "--search-paths", 1, "--paths", 2, "--jobs", 1)
    found = tec.json("tune", "--offerings", offerings, "--current-policy", "tec", *effort)
    real = own_living_market(Reading(offerings), None, seed=0).observed.fill_rate
    assert found["policies"]["tec"]["fill_rate"] == pytest.approx(real, abs=0.03)
    assert f"Your shifts were {real:.1%} filled" in found["notes"][-1]


def study_with(gain):
    index = pd.MultiIndex.from_product([["open", "price"], range(2)], names=["policy", "path"])
    rates = [0.5, 0.5, 0.5 + gain, 0.5001 + gain]
    same = dict.fromkeys(("inactive_fill_rate", "new_favorites", "match_probability"), 1)
    table = pd.DataFrame({"job_finding_rate": rates, "fill_rate": rates, **same}, index)
    return SteadyState(table, None)


def test_a_policy_must_gain_in_every_fit():
    study = study_with(0.05)
    advice, parts = in_words(study, verdict_of(study, study_with(-0.02)))
    [comparison] = parts["Against open, the best simple policy that was run"]
    assert advice.startswith("No policy is clearly better")
    assert "+5.0 points (across the fitted markets, -2.1 to +5.1)" in comparison


@pytest.mark.parametrize(
    ("markets", "gain", "answer"),
    [
        (6, 0.5, r"^Probably\..*is \+50.0%.*6 markets, for 14 days"),
        (6, 0.01, r"^Probably not.*is \+1.0%.*roughly [\d,]{3,} markets"),
        (6, -0.1, "^No\\. "),
        (1, 0.25, "cannot tell.*two markets or more"),
    ],
)
def test_the_gain_is_set_against_what_a_rollout_could_detect(markets, gain, answer):
    matches = np.random.default_rng(0).poisson(30, (markets, 40))
    assert re.search(answer, rollout_outlook(matches, gain))
