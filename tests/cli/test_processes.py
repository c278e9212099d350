import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from load_tests.rig.processes import eventually, free_port
from tec.client import Client
from tests.support.bodies import ids
from tests.support.commands import is_running

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def embedded(tec, tmp_path):
    tec.environment |= {"TEC_REDIS_URL": "", "TEC_DATA_DIR": str(tmp_path / "data")}
    return tec


def family(process):
    return [child.pid for child in psutil.Process(process.pid).children(recursive=True)]


def test_the_demo_serves_moving_lists_and_ctrl_c_leaves_nothing(tec):
    demo = tec.start_api("demo", TEC_API_KEY="ignored")
    eventually(lambda: "curl" in demo.log.read_text())
    with Client(demo.url) as client:
        status = client.status()
        assert (status.loading, status.feeds) == (False, [])
        assert len(set(ids(client.recommendations("w1")))) == 16
        orders = set()
        eventually(
            lambda: orders.add(tuple(ids(client.thresholds("default")))) or len(orders) > 2, 180
        )
        for market in ("default", "greedy"):
            eventually(lambda m=market: any(r.started_filled for r in client.rounds(m)), 180)
        markets = client.status().markets
        assert [(m.market, m.policy) for m in markets] == [("default", "tec"), ("greedy", "greedy")]
        assert all(m.last_round.open_capacity > 0 and m.events_age_seconds is None for m in markets)

    children = family(demo)
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(60) == 0
    assert len(children) >= 5
    assert not any(map(is_running, children))
    assert "Traceback" not in demo.log.read_text()
    assert tec.json("status")["markets"] == []


def test_traffic_plays_the_papers_scenario_with_capacity_events(tec, client, url):
    output = tec("traffic", "--url", url, "--rounds", 1, TEST_WORKERS="200").stdout
    [rate] = set(re.findall(r"(\d+)% in \w+", output))  # With no thresholds yet, TEC is Greedy.
    closed = tec.json("score", "--now")["closed"]
    assert [(each["templates"], each["open_capacity"]) for each in closed] == [(838, 0)] * 2
    assert {round(100 - 100 * each["unfilled"] / each["posted"]) for each in closed} == {int(rate)}


def test_up_import_score_and_a_restart_that_loses_nothing(embedded):
    up = embedded.start_api("up", TEC_ROUND_SECONDS="1e9")
    embedded("import", "candidates", EXAMPLES / "candidates.csv")
    embedded("import", "events", EXAMPLES / "events.csv")
    with Client(up.url) as client:
        before = client.recommendations("w1")
    children = family(up)
    up.kill()
    eventually(lambda: not any(map(is_running, children)))

    [closed] = embedded.json("score", "--now")["closed"]
    assert closed["workers"] == 1
    assert closed["unfilled"] > 0
    with Client(embedded.start_api("up", TEC_ROUND_SECONDS="1e9").url) as client:
        after = client.recommendations("w1")
    assert (before.round, after.round) == (0, 1)
    assert set(ids(before)) != set(ids(after))


def test_up_is_announced_only_once_its_scorer_has_reported(tec, client):
    up = tec.start("up", "--port", free_port())
    eventually(lambda: "Serving at" in up.log.read_text())
    assert client.status().scorer_seen_seconds_ago is not None


def test_the_scorer_closes_rounds_when_due_and_logs_json(tec, client):
    client.put_market("m")
    assert tec.json("score", "--once", "--round-seconds", 1e9)["closed"] == []
    assert tec.json("status", "--round-seconds", 0.01, status=1)["findings"][0]["market"] == "m"
    scorer = tec.start("score", "--round-seconds", 0.1)
    eventually(lambda: client.market("m").round >= 3)
    scorer.terminate()
    assert scorer.wait(60) == 0
    records = [json.loads(line) for line in scorer.log.read_text().splitlines()]
    assert [r["round"] for r in records if r["event"] == "round closed"][:3] == [0, 1, 2]


def test_a_request_under_way_is_finished_before_the_service_stops(tec):
    api = tec.start_api("serve")
    with socket.create_connection(("127.0.0.1", httpx.URL(api.url).port)) as connection:
        head = "POST /events HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 2"
        connection.sendall(f"{head}\r\n\r\n".encode())
        assert b"100 Continue" in connection.recv(1000)
        api.terminate()
        eventually(lambda: "Shutting down" in api.log.read_text())
        connection.sendall(b"[]")
        assert connection.recv(1000).startswith(b"HTTP/1.1 200")


def test_metrics_add_up_over_worker_processes(tec):
    url = tec.start_api("serve", "--workers", 2).url
    for _ in range(20):
        httpx.post(f"{url}/events", json={}, trust_env=False)
    page = httpx.get(f"{url}/metrics", trust_env=False).text
    assert 'tec_events_total{outcome="rejected"} 20.0' in page


def test_failures_say_what_to_change_and_keep_the_password(tec, url):
    assert "--port" in tec("up", "--port", httpx.URL(url).port, status=1).stderr
    assert "TEC_API_KEY" in tec("serve", "--host", "0.0.0.0", status=1).stderr
    for address in (f"redis://:hunter2@127.0.0.1:{free_port()}", "http://:hunter2@127.0.0.1"):
        message = tec("status", "--redis-url", address, status=1).stderr
        assert "redis://" in message
        assert "hunter2" not in message


def test_the_command_loads_no_heavy_library_until_it_runs():
    code = "import sys, cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "fastapi", "pydantic", "pyarrow", "redis"} & set(loaded)
