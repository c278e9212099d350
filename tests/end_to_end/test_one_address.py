"""A planned failover behind one address, which leaves open connections on the demoted master."""

import asyncio

import pytest

from load_tests.rig.processes import eventually
from load_tests.rig.topologies.replicated import BehindEndpoint
from tec.store import open_store
from tec.store.redis import node
from tests.support.bodies import event, pointed_at, put_worker, send, worker
from tests.support.topologies import ask

pytestmark = pytest.mark.anyio


@pytest.fixture
def servers(tmp_path):
    with BehindEndpoint(tmp_path) as started:
        yield started


@pytest.fixture
def settings(settings, servers):
    return pointed_at(settings, servers.url)


def demote(servers, *, move_address=True):
    old, new = servers.nodes
    servers.settle()
    ask(new, "REPLICAOF", "NO", "ONE")
    ask(old, "REPLICAOF", "127.0.0.1", new.port)
    if move_address:
        move(servers)


def move(servers):
    servers._master = servers.nodes[1]
    servers._endpoint._redis_port = servers.nodes[1].port  # Open connections stay where they are.
    servers.settle()


@pytest.mark.parametrize("wait_replicas", [0, 1])
async def test_the_first_write_reaches_the_new_master(settings, servers, wait_replicas):
    async with open_store(settings.model_copy(update={"wait_replicas": wait_replicas})) as store:
        await asyncio.gather(*(put_worker(store, f"w{n}", {"a": 0.5}) for n in range(8)))
        demote(servers)
        receipts = await asyncio.gather(*(send(store, event("posted", "a", 1)) for _ in range(8)))
        assert [receipt.accepted for receipt in receipts] == [1] * 8


async def test_a_wait_on_a_writable_replica_is_repeated_on_the_master(settings, servers):
    ask(servers.nodes[0], "CONFIG", "SET", "replica-read-only", "no")
    async with open_store(settings.model_copy(update={"wait_replicas": 1})) as store:
        await store.redis.call("GET", "key")
        demote(servers)
        await store.redis.call("SET", "key", "new")
    assert ask(servers.nodes[1], "GET", "key") == b"new"


async def test_a_process_that_only_reads_leaves_the_replica(store, servers, monkeypatch):
    monkeypatch.setattr(node, "_ROLE_SECONDS", 0)
    await store.redis.call("GET", "key")
    demote(servers)
    ask(servers.nodes[0], "REPLICAOF", "127.0.0.1", 1)
    ask(servers.nodes[1], "SET", "key", "new")
    assert [await store.redis.call("GET", "key") for _ in range(2)][-1] == b"new"


def test_nothing_is_green_while_the_address_leads_to_a_replica(http, servers):
    http.put("/workers/w", json=worker({"a": 0.5})).raise_for_status()
    demote(servers, move_address=False)
    refused = http.get("/readyz")
    assert (refused.status_code, "read-only" in refused.text) == (503, True)
    assert "read_only" in http.get("/status").text
    before = ask(servers.nodes[0], "INFO", "stats")["total_connections_received"]
    assert all(http.get("/recommendations/w").is_success for _ in range(40))
    assert ask(servers.nodes[0], "INFO", "stats")["total_connections_received"] < before + 20
    move(servers)
    eventually(lambda: http.get("/readyz").is_success)
    assert "read_only" not in http.get("/status").text
