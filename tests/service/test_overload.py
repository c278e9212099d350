"""Clients that stall, and more work than a process can take at once."""

import asyncio
import gzip
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest
from fastapi import Request

from load_tests.rig.processes import eventually
from service.app import create_app
from service.batches import take_batch
from service.http.protocol import GuardedProtocol
from service.server import UVICORN_OPTIONS, serving_in_thread
from tec.schemas import EventReceipt
from tests.support.bodies import event, worker

MB = 2**20
GET = b"GET /healthz HTTP/1.1\r\nHost: x\r\n"
CHUNKED = b"POST /events HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n"
LISTS = {"requests": [{"worker_id": "w"}]}


def upload(path, length, sent=b"["):
    return f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n\r\n".encode() + sent


class Held:
    """A route whose requests stay in progress until the test lets them go."""

    def __init__(self):
        self.sizes, self.released = [], threading.Event()

    async def route(self, request: Request):
        self.sizes.append(len(await request.body()))
        while not self.released.is_set():
            await asyncio.sleep(0.01)


@pytest.fixture
def held():
    return Held()


@pytest.fixture
def url(settings, held):
    app = create_app(settings.model_copy(update={"max_in_flight": 8}))
    app.add_api_route("/held", held.route, methods=["GET", "POST"])
    app.add_api_route("/long", lambda: "x" * 16 * MB)
    with serving_in_thread(app) as address:
        yield address
        held.released.set()


@pytest.fixture
def connect(url):
    with ExitStack() as stack:

        def send(data):
            connection = socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=5)
            stack.enter_context(connection).sendall(data)
            return connection

        yield send


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("service.http.protocol.STALL_SECONDS", 0.3, raising=False)
    monkeypatch.setitem(UVICORN_OPTIONS, "timeout_keep_alive", 0.6)


def until_closed(connection):
    with connection.makefile("rb") as file:
        return file.read()


def refusal(connection):
    head, _, body = until_closed(connection).partition(b"\r\n\r\n")
    assert b"application/problem+json" in head
    assert int(head.split()[1]) == json.loads(body)["status"]
    return json.loads(body)["status"]


def test_a_request_that_stalls_gets_a_408(impatient, connect, http, caplog):
    starts = [b"GE", GET, upload("/events", 9), upload("/recommendations", 9), CHUNKED + b"0\r\n"]
    assert [refusal(each) for each in list(map(connect, starts))] == [408] * 5
    eventually(lambda: 'status="408"} 3' in http.get("/metrics").text, 5)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_a_trickle_is_a_stall_but_a_slow_steady_upload_is_not(impatient, connect):
    trickle, steady = connect(GET + b"X: "), connect(upload("/events", 20 * 2**16 + 2))
    for _ in range(20):
        steady.sendall(b" " * 2**16)
        time.sleep(0.04)
    steady.sendall(b"]")
    assert steady.recv(12) == b"HTTP/1.1 200"
    assert refusal(trickle) == 408
    trickle = connect(GET + b"X: ")

    def drip():
        for _ in range(200):
            trickle.sendall(b"x")
            time.sleep(0.02)

    with pytest.raises(ConnectionError):
        drip()


def test_idle_connections_are_closed_but_not_one_that_waits_for_us(impatient, connect, held):
    waiting = connect(upload("/held", 1))
    silent, blank, refused = connect(b""), connect(b"\r\n"), connect(upload("/healthz", 2))
    assert refused.recv(12) == b"HTTP/1.1 405"
    refused.sendall(b"]")
    assert until_closed(silent) == until_closed(blank) == b""
    assert b"408" not in until_closed(refused).partition(b"{")[2]
    held.released.set()
    assert waiting.recv(12) == b"HTTP/1.1 200"


def test_a_slow_steady_reader_gets_its_whole_answer(impatient, connect):
    connection = connect(b"GET /long HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
    for _ in range(40):  # Too slow to wake the server within its patience, yet not a stall.
        assert len(connection.recv(2**16, socket.MSG_WAITALL)) > 0
        time.sleep(0.03)
    assert until_closed(connection).endswith(b'x"')


def test_a_long_pipeline_is_not_read_ahead_without_limit(connect, monkeypatch):
    queued, complete = [], GuardedProtocol.on_response_complete

    def note(protocol):
        queued.append(len(protocol.pipeline))
        complete(protocol)

    monkeypatch.setattr(GuardedProtocol, "on_response_complete", note)
    request, connection = GET + b"X: " + b"x" * 8000 + b"\r\n", connect(b"")
    with ThreadPoolExecutor() as thread:
        thread.submit(
            connection.sendall, (request + b"\r\n") * 999 + request + b"Connection: close\r\n\r\n"
        )
        assert until_closed(connection).count(b"200 OK") == 1000
    assert max(queued) < 100


def test_a_client_that_does_not_read_its_answer_is_cut_off(impatient, connect):
    connection = connect(b"GET /long HTTP/1.1\r\nHost: x\r\n\r\n")
    assert connection.recv(12) == b"HTTP/1.1 200"
    time.sleep(1.5)
    assert len(until_closed(connection)) < 16 * MB


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (GET + b"X: " + b"x" * 2**17, 431),
        (GET + b"X: " + b"x" * 2**17 + b"\r\n\r\n", 431),
        (GET + b"X: x\r\n" * 1001, 431),
        (GET + b"X: x\r\n" * 1000 + b"\r\n", 431),
        (CHUNKED + b"0\r\n" + b"X: x\r\n" * 1000, 431),
        (b"GET /" + b"x" * 2**16 + b" HTTP/1.1\r\n\r\n", 414),
    ],
    ids=["endless", "long", "endlessly many", "many", "trailers", "url"],
)
def test_heads_have_limits(connect, data, status):
    assert refusal(connect(data)) == status


def test_a_thousand_filter_values_fit_beside_large_headers(http):
    http.put("/workers/w", json=worker({"a": 0.5, "0" * 56: 0.9})).raise_for_status()
    query = "&".join(f"exclude={n:056}" for n in range(1000))
    for _ in range(3):
        reply = http.get(f"/recommendations/w?{query}", headers={"Cookie": "x" * 60_000})
        assert [slot["template_id"] for slot in reply.json()["templates"]] == ["a"]


def test_stalled_uploads_take_no_room_from_anybody(connect, http):
    for path in ["/events", "/recommendations"] * 20:
        connect(upload(path, 2 * MB))
    assert http.put("/workers/w", json=worker({"a": 0.5})).is_success
    assert http.get("/recommendations/w").is_success
    assert http.post("/recommendations", json=LISTS).is_success


def test_writes_leave_room_for_lists(connect, http, held):
    http.put("/workers/w", json=worker({"a": 0.5})).raise_for_status()
    for _ in range(8):
        connect(upload("/held", 1))
    eventually(lambda: len(held.sizes) >= 6)
    assert "overloaded" in http.post("/events", json=[]).text
    assert http.get("/recommendations/w").is_success
    assert http.post("/recommendations", json=LISTS).is_success
    for _ in range(2):
        connect(b"GET /held HTTP/1.1\r\nHost: x\r\n\r\n")
    eventually(lambda: len(held.sizes) == 8)
    assert "overloaded" in http.get("/recommendations/w").text
    assert "overloaded" in http.post("/recommendations", json=LISTS).text
    assert http.get("/readyz").is_success
    held.released.set()
    eventually(lambda: http.post("/events", json=[]).is_success)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("service.middleware.admission.WRITE_BYTES", 7 * MB, raising=False)


@pytest.mark.parametrize("headers", [{}, {"Content-Encoding": "gzip"}])
def test_large_bodies_take_turns_in_bounded_memory(little_memory, http, held, headers):
    http.put("/workers/w", json=worker({"a": 0.5})).raise_for_status()
    body = (gzip.compress if headers else bytes)(b" " * 2 * MB)

    def post():
        return http.post("/held", content=body, headers=headers)

    with ThreadPoolExecutor(4) as pool:
        replies = []
        for _ in range(4):
            replies.append(pool.submit(post))
            time.sleep(0.1)
        try:
            [refused] = eventually(lambda: [each for each in replies if each.done()], 5)
            assert held.sizes == [2 * MB]
            assert http.post("/events", json=event("posted", "a", 1)).is_success
            assert http.post("/recommendations", content=json.dumps(LISTS).ljust(2 * MB)).is_success
        finally:
            held.released.set()
    assert "overloaded" in refused.result().text
    assert sorted(each.result().status_code for each in replies) == [200, 200, 200, 503]
    assert post().is_success


def test_a_body_that_gets_no_turn_is_told_of_overload(connect, http, held, monkeypatch):
    monkeypatch.setattr("service.middleware.bodies._QUEUE_SECONDS", 0.1)
    connect(upload("/held", 2 * MB, b" " * 2 * MB))
    eventually(lambda: held.sizes)
    reply = http.post("/events", content="[]".ljust(2 * MB))
    assert (reply.status_code, "overloaded" in reply.text) == (503, True)


def test_a_body_whose_client_gave_up_in_the_queue_is_dropped(connect, http, held):
    connect(upload("/held", 2 * MB, b" " * 2 * MB))
    eventually(lambda: held.sizes)
    with pytest.raises(httpx.ReadTimeout):
        http.post("/held", content=" " * 3 * MB, timeout=httpx.Timeout(30, read=0.3))
    http.get("/healthz")
    held.released.set()
    assert http.post("/held", content=" " * 4 * MB).is_success
    assert held.sizes == [2 * MB, 4 * MB]


@pytest.mark.anyio
@pytest.mark.parametrize("body", [json.dumps([{}] * 10_000), "{}\n" * 10_000], ids=["[]", "lines"])
async def test_other_requests_run_while_a_batch_is_parsed(body):
    parsed, seen = [], [0]

    async def accept(rows):
        return EventReceipt(accepted=len(rows))

    batch = take_batch(body.encode(), "event", parse=parsed.append, accept=accept, count=id)
    task = asyncio.create_task(batch)
    while not task.done():
        await asyncio.sleep(0)
        assert len(parsed) - seen[-1] <= 100
        seen.append(len(parsed))
    assert task.result().accepted == 10_000
