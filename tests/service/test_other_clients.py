"""Requests as other people's clients and proxies send them."""

import gzip
import json
import socket
import time

import httpx
import pytest

from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.schemas.limits import MAX_BODY_BYTES
from tests.support.bodies import close_rounds, event, ids, worker

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAA"}
BODY = json.dumps(worker({"a": 0.5})).encode()


def test_a_request_to_upgrade_keeps_its_body_and_its_connection(http):
    large = json.dumps(worker({f"t{n}": 0.5 for n in range(9000)})).encode()
    for content, count in [(BODY, 1), (large, 9000), (iter([BODY[:9], BODY[9:]]), 1)]:
        assert http.put("/workers/w", content=content, headers=H2C).json()["candidates"] == count
        assert http.get("/recommendations/w", headers=H2C).json()["templates"]


@pytest.mark.parametrize("piece", [7, 10_000])
def test_requests_to_upgrade_may_be_split_anywhere_and_pipelined(url, client, piece):
    head = "PUT /workers/w{} HTTP/1.1\r\nHost: x\r\nUpgrade: h2c\r\nConnection: {}\r\n"
    head += f"Content-Length: {len(BODY)}\r\n\r\n{{}}"
    requests = [
        head.format(n, c, BODY.decode()) for n, c in enumerate(["Upgrade", "Upgrade,close"])
    ]
    data = "".join(requests).encode()
    with socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=30) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(data), piece):
            connection.sendall(data[start : start + piece])
            time.sleep(0.002)
        assert connection.makefile("rb").read().count(b"HTTP/1.1 200 OK") == 2
    assert [ids(client.recommendations(name)) for name in ("w0", "w1")] == [["a"], ["a"]]


def test_connect_is_refused(http):
    assert http.request("CONNECT", "/").status_code == 400


def test_head_is_get_without_the_body_and_without_exposure(http, client, settings):
    client.put_worker("w", {"a": 0.5})
    for path in (
        "/",
        "/healthz",
        "/readyz",
        "/docs",
        "/openapi.json",
        "/static/app.js",
        "/nowhere",
    ):
        head, get = http.head(path), http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-length"] == str(len(get.content))
    for query in ("", "?record=true"):
        assert http.head(f"/recommendations/w{query}").status_code == 200
    assert close_rounds(settings)[0].exposure == 0
    assert 'method="HEAD",route="/healthz",status="200"' in http.get("/metrics").text


def test_a_gzip_body_is_read_within_the_size_limit(http):
    def put(content, encoding="gzip"):
        return http.put("/workers/w", content=content, headers={"Content-Encoding": encoding})

    assert put(gzip.compress(BODY[:9]) + gzip.compress(BODY[9:])).json()["candidates"] == 1
    assert put(BODY, "UTF-8").is_success
    assert put(gzip.compress(BODY.ljust(MAX_BODY_BYTES))).is_success
    assert put(gzip.compress(BODY.ljust(MAX_BODY_BYTES + 1))).status_code == 413
    assert put(iter([BODY.ljust(MAX_BODY_BYTES + 1)])).status_code == 413
    for broken in (BODY, gzip.compress(BODY)[:-4]):
        assert (put(broken).status_code, "gzip" in put(broken).json()["detail"]) == (400, True)
    assert put(BODY, "br").status_code == 415
    events = gzip.compress(json.dumps([event("posted", "a", 1)]).encode())
    receipt = http.post("/events", content=events, headers={"Content-Encoding": "GZIP"})
    assert receipt.json()["accepted"] == 1


def test_the_root_path_may_be_left_on_a_request_or_taken_off(settings):
    settings = type(settings)(**dict(settings) | {"root_path": "/api/tec/", "api_key": "k" * 32})
    with (
        serving_in_thread(create_app(settings)) as url,
        Client(f"{url}/api/tec", api_key="k" * 32) as client,
        httpx.Client(base_url=url, trust_env=False, follow_redirects=True) as http,
    ):
        client.put_worker("a/b", {"a": 0.5})
        assert ids(client.recommendations("a/b")) == ["a"]
        for root in ("", "/api/tec"):
            for path in ("/healthz", "/docs", "/static/app.js"):
                assert http.get(root + path).status_code == 200
            assert http.get(f"{root}/markets").status_code == 401
        assert http.get("/api/tec").url.path == "/api/tec/"
        assert http.get("/api/techealthz").status_code == 401
        assert http.get("/api/tec/openapi.json").json()["servers"] == [{"url": "/api/tec"}]
