"""How long callers wait for their 503 while Redis is hung, and while it is down."""

from collections.abc import Iterator

from load_tests.arrivals import send_at_rate
from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.processes import eventually
from load_tests.trace import Request
from tec.client import Client


def measure() -> Iterator[Figure]:
    """For each kind of outage, yield the longest wait and the errors after Redis recovers."""
    requests = [Request("GET", f"/recommendations/w{number}") for number in range(600)]
    with Rig() as rig:
        Population(workers=len(requests)).load(rig)
        api, redis = rig.start_api(), rig.redis_server
        for name, fault, repair in (
            ("hung", redis.pause, redis.resume),
            ("down", redis.kill, redis.start),
        ):
            fault()
            yield Figure(
                f"Longest wait, ms: {name}",
                send_at_rate(api.url, requests, per_second=200).max_ms,
                at_most=1000,
            )
            repair()
            with Client(api.url) as client:
                eventually(client.is_ready)
            yield Figure(
                "Errors after Redis recovers",
                send_at_rate(api.url, requests, per_second=600).errors,
                at_most=0,
            )
