"""What callers see while Redis is in trouble, and that it passes with no restart."""

import httpx
import pytest

from load_tests.rig.processes import eventually
from service.app import create_app
from service.server import serving_in_thread
from tec.store import with_store
from tec.store.keys import Keys
from tests.support.bodies import close_rounds, event, pointed_at, worker
from tests.support.topologies import OneNode, ask


@pytest.fixture
def server(tmp_path):
    # Under everysec, a busy disk lets Redis answer before it has written to its file.
    with OneNode(tmp_path, "--appendfsync", "always") as node:
        yield node.server


@pytest.fixture
def settings(settings, server):
    url = f"redis://127.0.0.1:{server.port}"
    return pointed_at(settings, url, redis_timeout_ms=800)


@pytest.fixture(autouse=True)
def _one_worker(http):
    http.put("/workers/w", json=worker({"a": 0.5, "b": 0.4})).raise_for_status()
    assert listed(http) == ["a", "b"]


def listed(http):
    answer = http.get("/recommendations/w").raise_for_status().json()
    return [slot["template_id"] for slot in answer["templates"]]


@pytest.mark.parametrize(
    ("fault", "repair", "cause"), [("kill", "start", "unavailable"), ("pause", "resume", "0.8 s")]
)
def test_redis_down_or_hung_is_a_503_that_passes(http, server, fault, repair, cause):
    getattr(server, fault)()
    for reply in (
        http.get("/recommendations/w"),
        http.post("/events", json=event("posted", "a", 1)),
    ):
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
        assert cause in reply.json()["detail"]
    assert http.post("/recommendations", json={"requests": [{"worker_id": "w"}]}).status_code == 503
    assert [http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    assert "tec_redis_up 0" in http.get("/metrics").text
    getattr(server, repair)()
    eventually(lambda: http.get("/readyz").is_success)
    assert listed(http) == ["a", "b"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [(("CONFIG", "SET", "maxmemory", 1), "full"), (("REPLICAOF", "127.0.0.1", 1), "read-only")],
)
def test_a_redis_that_takes_no_writes_still_gives_lists(http, server, settings, command, cause):
    ask(server, *command)
    ask(server, "SCRIPT", "FLUSH")
    with (
        serving_in_thread(create_app(settings)) as url,
        httpx.Client(base_url=url, trust_env=False) as cold,
    ):
        assert listed(http) == listed(cold) == ["a", "b"]
    assert "tec_exposure_unrecorded_total 1" in http.get("/metrics").text
    for reply in (
        http.post("/events", json=event("posted", "a", 1)),
        http.put("/workers/v", json=worker({"a": 1})),
        http.put("/templates", json=[{"template_id": "c"}]),
    ):
        assert reply.status_code == 503
        assert cause in reply.json()["detail"]


def test_a_round_closes_on_a_full_redis(server, settings):
    ask(server, "CONFIG", "SET", "maxmemory", 1)
    assert close_rounds(settings)[0].workers == 1


def test_what_frees_memory_works_on_a_full_redis(http, server, settings):
    async def prune(store):
        assert not await store.pruning.remove_workers(await store.pruning.survey())

    http.put("/workers/v", json=worker({"a": 0.5})).raise_for_status()
    ask(server, "CONFIG", "SET", "maxmemory", 1)
    keys = Keys(settings.key_prefix)
    http.delete("/workers/w").raise_for_status()
    assert ask(server, "EXISTS", keys.erased("w"))
    with_store(settings, prune)
    assert [http.get(f"/workers/{name}").status_code for name in "vw"] == [404, 404]
    http.delete("/markets/default").raise_for_status()
    assert not ask(server, "EXISTS", keys.state("default"))


def test_a_wiped_redis_never_meets_a_stale_cache(http, server, settings):
    ask(server, "FLUSHALL")
    with serving_in_thread(create_app(settings)) as other:
        httpx.put(f"{other}/workers/w", json=worker({"x": 0.1, "y": 0.2}), trust_env=False)
    assert listed(http) == ["y", "x"]
