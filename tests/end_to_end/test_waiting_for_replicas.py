"""With TEC_WAIT_REPLICAS, no write is acknowledged before a replica holds it."""

from datetime import UTC, datetime

import numpy as np
import pytest

from load_tests.rig.processes import eventually, start_redis
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.store import with_store
from tec.store.redis.node import Node
from tests.support.bodies import close_rounds, event, offering, pointed_at
from tests.support.topologies import QUICK_SYNC, ask, feeds_a_replica

MAY_BE_LOST = (b":pulse", b":feeds", b":swept", b":heartbeat", b":shown", b":clock")
DEBUG = ("--enable-debug-command", "local")
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [0, 1], [1, 1], [0, 0]]]}
END = datetime(2099, 1, 1, tzinfo=UTC)


@pytest.fixture
def pair(tmp_path):
    with (
        start_redis(tmp_path, *DEBUG, *QUICK_SYNC) as master,
        start_redis(tmp_path, *DEBUG, "--replicaof", "127.0.0.1", master.port) as replica,
    ):
        eventually(lambda: feeds_a_replica(master))
        yield master, replica
        replica.resume()


def data_of(server):
    keys = [key for key in ask(server, "KEYS", "*") if not key.endswith(MAY_BE_LOST)]
    return {key: ask(server, "DEBUG", "DIGEST-VALUE", key) for key in keys}


async def put_favorites(store):
    await store.workers.put_favorites({"w": np.array([1])}, await store.templates.catalog())


async def plan(store):
    await store.rollouts.create("r", ["default", "other"], end=END, control="greedy")


async def prune(store):
    await store.pruning.remove_workers(await store.pruning.survey())


def test_the_replica_holds_every_kind_of_write_once_it_is_acknowledged(settings, pair, monkeypatch):
    """The replica is paused except during a WAIT, so it lacks whatever follows the last WAIT."""
    master, replica = pair
    settings = pointed_at(settings, f"redis://127.0.0.1:{master.port}", wait_replicas=1)
    held, send = [], Node.send

    async def replicating(node, commands, **options):
        if all(command[0] != "WAIT" for command in commands):
            return await send(node, commands, **options)
        replica.resume()
        replies = await send(node, commands, **options)
        held.append(data_of(replica))
        replica.pause()
        return replies

    monkeypatch.setattr(Node, "send", replicating)
    with serving_in_thread(create_app(settings)) as url, Client(url, retries=0) as client:
        writes = {
            "market": lambda: client.put_market("other", list_size=4),
            "boundary": lambda: client.put_market("other", boundary=SQUARE),
            "templates": lambda: client.put_templates([{"template_id": "a", "tags": ["x"]}]),
            "candidates": lambda: client.put_worker("w", {"a": 0.5, "b": 0.1}),
            "no candidates": lambda: client.put_worker("v", {}),
            "lists of a worker": lambda: client.put_worker("v", {}, favorites=["a"], blocked=["b"]),
            "imported favorites": lambda: with_store(settings, put_favorites),
            "slots": lambda: client.send_events([event("posted", "a", 1)]),
            "favorite": lambda: client.send_events([event("favorited", "a", "w")]),
            "block": lambda: client.send_events([event("blocked", "a", "w")]),
            "offering": lambda: client.put_offerings([offering("s", "a", 4e9, 2)]),
            "impression": lambda: client.send_impressions(
                [{"worker_id": "w", "template_ids": ["b"]}]
            ),
            "round": lambda: close_rounds(settings),
            "reset": lambda: client.reset_market("default"),
            "erasure": lambda: client.delete_worker("v"),
            "prune": lambda: with_store(settings, prune),
            "rollout": lambda: with_store(settings, plan),
            "stop": lambda: with_store(settings, lambda store: store.rollouts.stop("r")),
            "market to delete": lambda: client.put_market("third"),
            "deletion": lambda: client.delete_market("third"),
        }
        for name, write in writes.items():
            before = data_of(master)
            write()
            assert before != data_of(master) == held[-1], name
