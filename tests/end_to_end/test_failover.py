"""Masters die and slots move under traffic, and the processes carry on by themselves."""

import time
from contextlib import contextmanager
from functools import partial

import pytest

from load_tests.faults.traffic import Traffic
from load_tests.rig.processes import eventually
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.store.keys import Keys
from tests.support.bodies import close_rounds, pointed_at
from tests.support.topologies import BehindSentinel, Cluster


@contextmanager
def under_traffic(settings):
    with serving_in_thread(create_app(settings)) as url, Client(url, retries=0) as client:
        traffic = Traffic([client], seed=0)
        traffic.load()
        with traffic.running():
            carries_on(traffic)
            yield traffic
            carries_on(traffic)
    assert not traffic.problems


def carries_on(traffic):
    events, states, lists = len(traffic.events), len(traffic.states), len(traffic.answers)
    eventually(lambda: len(traffic.events) > events + 100 and len(traffic.answers) > lists + 30)
    eventually(lambda: len(traffic.states) > states + 30)


def assert_counted_once(traffic, summary):
    implied = traffic.slots(summary.closed_at)
    for column in ("posted", "unfilled", "open_capacity"):
        slots = sum(number for (name, _), number in implied.items() if name == column)
        assert getattr(summary, column) == slots > 0, column


@pytest.mark.parametrize("start", [BehindSentinel, partial(Cluster, replicas=True)])
def test_after_a_failover_sending_everything_again_counts_each_slot_once(start, settings, tmp_path):
    with start(tmp_path) as servers:
        settings = pointed_at(settings, servers.url, redis_timeout_ms=800)
        with under_traffic(settings) as traffic:
            servers.kill_master_of(Keys(settings.key_prefix).event_batches)
        assert traffic.resends
        with serving_in_thread(create_app(settings)) as url, Client(url) as client:
            client.send_events(traffic.events)
            assert not traffic.put_offerings(client, traffic.states).rejected
        [summary] = close_rounds(settings)
    assert_counted_once(traffic, summary)


def test_slots_move_under_traffic_and_nothing_is_lost(settings, tmp_path):
    keys = Keys(settings.key_prefix)
    with Cluster(tmp_path) as cluster:
        settings = pointed_at(settings, cluster.url, redis_timeout_ms=800)
        with under_traffic(settings) as traffic:
            for key in (
                keys.event_batches,
                keys.state("default"),
                keys.candidates("w1"),
                keys.change_token,
            ):
                cluster.migrate(key, meanwhile=lambda: time.sleep(0.3))
        [summary] = close_rounds(settings)
    assert_counted_once(traffic, summary)
