"""Lists that are served straight from the connection, held equal to those served through ASGI."""

import asyncio
import re
import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
from fastapi import Request
from pydantic import SecretStr

from load_tests.rig.processes import eventually
from service.app import create_app
from service.middleware.admission import Admission
from service.server import serving_in_thread
from tec.store.repositories.workers import Workers

KEY = {"Authorization": "Bearer " + "k" * 32}
LINES = [
    "w",
    "%20w",
    "a%2Fb",
    "nobody",
    "w?other=1",
    "w?exclude[]=a",
    "w?tag=x",
    "w?limit=0",
    "%FF",
]


@contextmanager
def serving(settings, way="shortcut", **changes):
    app = create_app(settings.model_copy(update=changes), telemetry=way == "fast path")
    if way == "route":

        @app.middleware("http")
        async def own(request: Request, call_next):
            return await call_next(request)

    with serving_in_thread(app) as url, httpx.Client(base_url=url, trust_env=False) as http:
        yield http


@pytest.fixture(autouse=True)
def workers(client):
    for name in ("w", "a/b"):
        client.put_worker(name, {"a": 0.3, "b": 0.2})


@pytest.fixture
def through_asgi(monkeypatch):
    paths, call = [], Admission.__call__

    async def note(admission, scope, *channels):
        paths.append(scope.get("path"))
        await call(admission, scope, *channels)

    monkeypatch.setattr(Admission, "__call__", note)
    return paths


@pytest.fixture
def held(monkeypatch):
    """Reads of workers wait until this event is set."""
    load, gate = Workers.load_each, threading.Event()
    gate.reads = 0

    async def wait_and_load(*given):
        gate.reads += 1
        await asyncio.to_thread(gate.wait, 30)
        return await load(*given)

    monkeypatch.setattr(Workers, "load_each", wait_and_load)
    yield gate
    gate.set()


def connect(http, *requests):
    connection = socket.create_connection(("127.0.0.1", http.base_url.port), timeout=30)
    connection.sendall("".join(requests).encode())
    return connection


def get(path, more="", version="1.1"):
    return f"GET {path} HTTP/{version}\r\nHost: x\r\n{more}\r\n"


def answers(connection):
    with connection, connection.makefile("rb") as file:
        return file.read().decode().split("HTTP/1.1 ")[1:]


@pytest.mark.parametrize("root", ["", "/recommendations"])
def test_all_three_ways_give_the_same_answers_and_metrics(settings, root):
    seen = []
    for way in ("shortcut", "fast path", "route"):
        with serving(settings, way, root_path=root, api_key=SecretStr("k" * 32)) as http:
            own = [
                http.get(f"{root}/recommendations/{line}", headers=headers)
                for line in LINES
                for headers in (KEY, {}, {"Authorization": "Bearer wrong"})
            ]
            http.get("/healthz")  # A request is counted after its answer, so let that happen.
            metrics = http.get("/metrics", headers=KEY).text
        counts = sorted(
            re.findall(r"^tec_(?:\w+_count|key_requests_total)(?!.*health).*", metrics, re.M)
        )
        seen.append(([(a.status_code, a.content, {**a.headers, "date": 0}) for a in own], counts))
    assert seen[0] == seen[1] == seen[2]
    assert [status for status, _, _ in seen[0][0][:3]] == [200, 401, 401]
    assert b'"a"' not in seen[0][0][3 * LINES.index("w?exclude[]=a")][1]


def test_only_a_valid_and_allowed_request_takes_the_shortcut(settings, through_asgi):
    with serving(settings) as http:
        through_asgi.clear()
        assert http.get("/recommendations/w?limit=1").status_code == 200
        assert http.get("/recommendations/nobody").status_code == 404
        assert through_asgi == []
        assert http.get("/recommendations/w?limit=0").status_code == 422
        assert http.get("/recommendations/w", headers={"Origin": "http://x"}).status_code == 403
        assert len(through_asgi) == 2


def test_pipelined_requests_are_answered_in_order_until_one_closes(settings):
    paths = ["/recommendations/w", "/healthz", "/recommendations/x", "/recommendations/a%2Fb"]
    with_body = get("/recommendations/w", "Content-Length: 200000\r\n") + "x" * 200_000
    with serving(settings) as http:
        last = get("/recommendations/w", "Connection: close\r\n")
        own = answers(connect(http, *map(get, paths), with_body, last))
        [old] = answers(connect(http, get("/recommendations/w", version="1.0")))
    assert [each[:3] for each in own] == ["200", "200", "404", "200", "200", "200"]
    assert '"a/b"' in own[3]
    assert ["connection: close" in each for each in (own[0], own[-1], old)] == [False, True, True]


def test_a_list_takes_room_until_it_is_ready_even_if_its_client_has_gone(settings, held):
    with serving(settings, max_in_flight=1) as http:
        with connect(http, get("/recommendations/w")):
            eventually(lambda: held.reads)
        assert http.get("/recommendations/w").status_code == 503
        held.set()
        eventually(lambda: http.get("/recommendations/w").status_code == 200)


def test_a_list_under_way_is_answered_before_the_server_stops(settings, held):
    with serving(settings) as http:
        connection = connect(http, get("/recommendations/w"))
        eventually(lambda: held.reads)
        threading.Timer(0.3, held.set).start()
    [answer] = answers(connection)
    assert answer.startswith("200")
    assert answer.endswith("]}")
