import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, date, datetime
from urllib.parse import urlsplit

import httpx
import pandas as pd
import pytest

from load_tests.rig.processes import eventually, free_port
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.errors import ApiError, SettingsError
from tec.settings import load_settings
from tests.support.bodies import close_rounds, event


@pytest.fixture
def serve_with(settings, monkeypatch):
    """Serve in this process with these variables set. Yield a client and the loaded settings."""

    @contextmanager
    def serve(**variables):
        for name, value in (settings.as_environment() | variables).items():
            monkeypatch.setenv(name, str(value))
        loaded = load_settings()
        with (
            serving_in_thread(create_app(loaded)) as url,
            Client(url, retries=0, timeout_seconds=30) as client,
        ):
            yield client, loaded

    return serve


@contextmanager
def stalled_request(url):
    """Keep one request under way, by never sending its body."""
    with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection:
        head = "POST /events HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 2"
        connection.sendall(f"{head}\r\n\r\n".encode())
        assert b"100 Continue" in connection.recv(1000)
        yield


def logged(process, text):
    """Return the records so far whose event has this text."""
    lines = process.log.read_text().splitlines(keepends=True)
    return [json.loads(line) for line in lines if text in line and line.endswith("}\n")]


def test_flags_beat_variables_which_beat_the_env_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".env").write_text("TEC_PORT=1\nTEC_WORKERS=1\nTEC_KEY_PREFIX=f\nTEC_API_KEY=k\n")
    for name, value in {"TEC_PORT": "2", "TEC_WORKERS": "2", "TEC_API_KEY": ""}.items():
        monkeypatch.setenv(name, value)
    settings = load_settings(port=3, workers=None)
    assert (settings.port, settings.workers, settings.key_prefix) == (3, 2, "f")
    assert settings.api_key is None


def test_a_bad_setting_is_named_and_a_secret_is_not_shown():
    with pytest.raises(SettingsError, match="TEC_ROUND_SECONDS"):
        load_settings(round_seconds=0)
    with pytest.raises(SettingsError, match="must differ") as error:
        load_settings(api_key="hunter2", read_key="hunter2")
    assert "hunter2" not in str(error.value)


def test_the_embedded_server_keeps_its_data_in_the_data_folder(serve_with, tmp_path):
    def markets_in(folder, *new):
        with serve_with(TEC_REDIS_URL="", TEC_DATA_DIR=tmp_path / folder) as (client, _):
            for market in new:
                client.put_market(market)
            return [market.market for market in client.markets()]

    assert markets_in("first", "m") == ["m"]
    (tmp_path / "first").rename(tmp_path / "moved")
    assert markets_in("first") == []
    assert markets_in("moved") == ["m"]


def test_the_service_waits_for_redis_as_long_as_the_timeout_says(serve_with):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"redis://127.0.0.1:{silent.getsockname()[1]}"
        with (
            serve_with(TEC_REDIS_URL=url, TEC_REDIS_TIMEOUT_MS=70) as (client, _),
            pytest.raises(ApiError, match=r"503: .* 0\.07 s"),
        ):
            client.markets()


def test_an_event_counts_again_after_the_dedupe_window(serve_with):
    posted = event("posted", "a", 1, market="m")
    with serve_with(TEC_DEDUPE_SECONDS=1) as (client, _):
        assert client.send_events([posted]).accepted == 1
        assert eventually(lambda: client.send_events([posted]).accepted, 15) == 1


def test_the_timezone_is_that_of_times_and_markets_that_name_none(serve_with, tec, tmp_path):
    """08:00 in Tokyo is 23:00 of the day before in UTC."""
    zone, time = {"TEC_TIMEZONE": "Asia/Tokyo"}, "2026-01-12T08:00:00"
    file = tmp_path / "events.jsonl"
    file.write_text(json.dumps(event("posted", "a", 1, market="m", occurred_at=time)))
    with serve_with(**zone) as (client, loaded):
        client.send_events([event("posted", "a", 1, market="m", occurred_at=time)])
    tec("import", "events", file, **zone)
    close_rounds(loaded)
    events = pd.read_parquet(loaded.archive_folder / "events")
    assert events["occurred_at"].tolist() == [datetime(2026, 1, 11, 23, tzinfo=UTC)] * 2
    assert events["day"].tolist() == [date(2026, 1, 12)] * 2


def test_rounds_are_archived_in_the_archive_folder(serve_with, tmp_path):
    with serve_with(TEC_ARCHIVE_DIR=tmp_path / "elsewhere") as (client, loaded):
        client.send_events([event("posted", "a", 3, market="m")])
    close_rounds(loaded)
    assert pd.read_parquet(tmp_path / "elsewhere" / "events")["capacity"].tolist() == [3]


def test_the_scorer_takes_the_round_length_and_the_logs_level_and_format(tec, client):
    def log_of_a_close(**variables):
        return tec("score", "--once", TEC_ROUND_SECONDS="0.001", **variables).stderr

    client.put_market("m")
    assert "market=m" in log_of_a_close(TEC_LOG_FORMAT="text")
    assert log_of_a_close(TEC_LOG_LEVEL="warning") == ""
    assert client.market("m").round == 2


def test_the_service_listens_on_its_host_and_port_with_that_many_processes(tec):
    port = free_port()
    api = tec.start("serve", TEC_HOST="127.0.0.2", TEC_PORT=str(port), TEC_WORKERS="2")
    eventually(lambda: len(logged(api, "Application startup complete")) == 2, 30)
    with Client(f"http://127.0.0.2:{port}") as client:
        assert client.markets() == []


def test_an_open_address_with_no_key_is_served_only_if_allowed(tec):
    """The service takes 127.1 for an open address, while the system binds it to loopback."""
    refused = tec("serve", "--port", free_port(), TEC_HOST="127.1", status=1)
    assert "TEC_ALLOW_NO_KEY" in refused.stderr
    with Client(tec.start_api("serve", TEC_HOST="127.1", TEC_ALLOW_NO_KEY="true").url) as client:
        assert client.markets() == []


def test_a_stalled_request_is_given_up_after_the_shutdown_time(tec):
    api = tec.start_api("serve", TEC_SHUTDOWN_SECONDS="1")
    with stalled_request(api.url):
        api.terminate()
        api.wait(30)
    began, gave_up = (
        datetime.fromisoformat(logged(api, text)[0]["timestamp"])
        for text in ("Shutting down", "timeout graceful shutdown exceeded")
    )
    default_seconds = 10
    assert 1 <= (gave_up - began).total_seconds() < default_seconds


def test_a_request_beyond_the_most_in_flight_is_refused(settings, monkeypatch):
    for name, value in (settings.as_environment() | {"TEC_MAX_IN_FLIGHT": "2"}).items():
        monkeypatch.setenv(name, value)
    app, all_three = create_app(load_settings()), threading.Barrier(3, timeout=30)
    app.add_api_route("/held", lambda: [all_three.wait(), all_three.wait()])
    with (
        serving_in_thread(app) as url,
        Client(url, retries=0) as client,
        ThreadPoolExecutor() as pool,
    ):
        for _ in range(2):
            pool.submit(httpx.get, f"{url}/held", trust_env=False)
        all_three.wait()
        with pytest.raises(ApiError, match=r"503: .*overloaded"):
            client.markets()
        all_three.wait()
