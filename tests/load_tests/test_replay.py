"""The load tools, for correctness alone. Nothing here depends on speed."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from lab.demand import PoissonDemand
from lab.living import DAYS, LivingMarket
from lab.stand_in import stand_in_market
from lab.towns import map_market
from lab.worlds.driver import Driver
from lab.worlds.living import EndlessWorld
from lab.worlds.living_driver import LivingDriver
from lab.worlds.towns_driver import MapDriver
from load_tests.arrivals import send_at_rate
from load_tests.recording import record
from load_tests.replay import Rates, figures_of, replay
from load_tests.rig import ROOT
from load_tests.trace import Request
from scorer.schedule import close_markets
from tec.client import Client
from tec.errors import InputError
from tec.store import with_store


def close(settings, clock=time.time):
    outcome = with_store(settings, lambda s: close_markets(s, round_seconds=None), clock=clock)
    [summary] = outcome.closed
    return summary


@pytest.mark.long
def test_the_living_market_through_the_stack_follows_the_simulator():
    small = stand_in_market(templates=60, workers=80)
    market = LivingMarket.of(small, lifetime_days=5, view_rate=0.5)
    rates = replay(market, ["open", "price"], burn_in=1, recorded=3)
    # Neither policy has offsets, so both sides serve the same lists.
    for live, offline in rates.values():
        assert live == pytest.approx(offline)
    assert 0 < rates["open"].live != rates["price"].live


def test_on_the_map_the_service_ranks_profiles_as_the_simulator_does(settings, client):
    now, market = time.time(), map_market(templates=40, workers=60, view_rate=0.5, firm_tags=True)
    driver = MapDriver(client, market, round_hours=24, clock=lambda: now)
    driver.load()
    for _ in range(3):
        driver.play()
        now += 86400
        close(settings, lambda: now)  # noqa: B023
    world = driver._world
    ids, listed = np.array(world.market.template_ids), np.flatnonzero(world.listed)
    for worker, values in enumerate(world.live_ranking(np.arange(60), listed)):
        held = ids[world.templates_at(worker, np.flatnonzero(world.favorites[worker]))]
        assert set(client.worker(f"w{worker + 1}").favorites) == set(held)
        answer = client.recommendations(f"w{worker + 1}", record=False)
        served = {slot.template_id: slot.probability for slot in answer.templates}
        simulated = dict(zip(ids[listed], values, strict=True))
        assert (answer.ranked_by, len(served)) == ("profile", 16)
        # The service keeps a home to 100 m, and fades its counts by the day.
        assert served == pytest.approx({name: simulated[name] for name in served}, rel=0.04)


@pytest.mark.parametrize(("offline", "missed"), [(0.614, False), (0.616, True), (np.nan, True)])
def test_the_replay_fails_if_any_policy_is_far_from_the_simulator(offline, missed):
    figures = figures_of({"open": Rates(0.5, 0.5), "tec": Rates(0.6, offline)}, least_gain=0)
    assert [figure.missed for figure in figures] == [False, missed]


def test_offerings_and_templates_follow_the_world_past_its_end_and_a_missed_round(settings, client):
    market = LivingMarket.of(stand_in_market(templates=30, workers=40), lifetime_days=10)
    now = time.time() // 600 * 600 + 600
    driver = LivingDriver(client, market, round_hours=24, day_seconds=600, clock=lambda: now)
    driver.settle(24 * (DAYS - 3))
    driver.load()
    world, sizes = driver._world, set()
    for day in range(8):
        for _ in range(2 * (day == 5)):  # The simulation falls behind the scorer.
            now += 600
            assert close(settings, lambda: now).started_capacity == 0  # noqa: B023
        driver.play()
        now += 600
        summary, today = close(settings, lambda: now), world.hour // 24  # noqa: B023
        assert summary.started_capacity == world.due(None).sum()
        assert summary.unfilled == world.free[today].sum()
        assert summary.started_filled / summary.started_capacity == pytest.approx(driver.fill_rate)
        assert summary.open_capacity == world.free[today + 1 :].sum() > 0
        active = {each.template_id for each in client.thresholds("default").templates}
        assert active == set(np.array(world.market.template_ids)[world.listed])
        sizes.add(len(active))
    assert (world.days_repeated, today) == (DAYS, 4)
    assert len(sizes) > 1


def test_the_same_templates_post_on_when_the_timeline_repeats():
    world = EndlessWorld(LivingMarket.of(stand_in_market(templates=50, workers=50)))
    for _ in range(24 * DAYS):
        world.match(world.draw(16))
    posting, listed = world.posting(), world.listed
    world.draw(16)
    assert world.hour == 0
    assert (world.posting() & posting).sum() >= 47
    assert (world.listed != listed).sum() <= 5
    shifts, _, born_hours, stopped_days, _ = world.timeline
    assert (born_hours[shifts.templates] <= shifts.posted_hours).all()
    assert (shifts.posted_hours < 24 * stopped_days[shifts.templates]).all()


@pytest.mark.parametrize(
    ("living", "round_hours"),
    [({"sends_offerings": False}, 1), ({"prediction_delay_hours": 1}, 1), ({}, 5)],
)
def test_the_living_driver_refuses_what_it_cannot_play(client, living, round_hours):
    market = LivingMarket.of(stand_in_market(templates=10, workers=10), **living)
    with pytest.raises(InputError):
        LivingDriver(client, market, round_hours=round_hours)


def test_no_close_can_fall_between_a_templates_posted_and_unfilled_events(settings, url):
    closed = []

    def close_after_events(response):
        if response.request.url.path == "/events":
            closed.append(close(settings))

    market = stand_in_market(templates=700, workers=2)
    market = replace(market, demand=PoissonDemand(np.full(700, 20.0)), search_rate=0, view_rate=1)
    with Client(url) as client:
        client._http.event_hooks["response"].append(close_after_events)
        driver = Driver(client, market)
        driver.load()
        posted = driver.play().posted
    assert [each.unfilled for each in closed] == [each.posted for each in closed]
    assert sum(each.posted for each in closed) == posted > 0


@pytest.mark.long
def test_the_papers_market_through_the_stack_follows_the_simulator():
    market = stand_in_market(templates=100, workers=60)
    rates = replay(market, ["greedy", "tec", "price"], burn_in=10, recorded=15)
    # Only TEC has offsets, which the service and the simulator draw differently.
    assert rates["tec"].live == pytest.approx(rates["tec"].offline, abs=0.04)
    for live, offline in (rates["greedy"], rates["price"]):
        assert live == pytest.approx(offline)
    assert min(rates["tec"].live, rates["price"].live) > rates["greedy"].live


@pytest.mark.long
def test_a_seed_gives_one_trace_and_both_generators_replay_it(tmp_path, url):
    trace = record(rounds=2, workers=40)
    assert trace == record(rounds=2, workers=40)
    trace.save(tmp_path / "trace")
    command = [sys.executable, "-m", "load_tests.load", "--url", url, "--seconds", "3"]
    command += ["--users", "2", "--rate", "10", "--trace", tmp_path / "trace", "--report", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    assert json.loads((tmp_path / "fixed_rate.json").read_text())["requests"] == 30
    assert "/recommendations" in (tmp_path / "locust_stats.csv").read_text()


def test_wrong_answers_count_as_errors(url, client):
    client.put_worker("short", {"a": 0.5})
    paths = ["/recommendations/short", "/recommendations/nobody", "/healthz"]
    timing = send_at_rate(url, [Request("GET", path) for path in paths], per_second=100)
    assert (timing.requests, timing.errors) == (3, 2)
