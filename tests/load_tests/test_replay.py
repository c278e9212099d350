"""The load tools, for correctness alone. Nothing here depends on speed."""

import json
import subprocess
import sys

import pytest

from lab.stand_in import stand_in_market
from load_tests.arrivals import send_at_rate
from load_tests.recording import record
from load_tests.replay import replay
from load_tests.rig import ROOT
from load_tests.trace import Request


def test_the_closed_loop_through_the_stack_follows_the_simulator():
    market = stand_in_market(templates=200, workers=120)
    rates = replay(market, ["greedy", "tec", "price"], burn_in=15, recorded=15)
    # Greedy has no offsets, so only the two-byte probabilities could part it from the simulator.
    assert rates["greedy"].live == pytest.approx(rates["greedy"].offline)
    for live, offline in (rates["tec"], rates["price"]):
        assert live == pytest.approx(offline, abs=0.04)
        assert live > rates["greedy"].live + 0.03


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
