"""`make trace`: record the requests that a simulated market sends to a real service.

The same seed always gives the same trace.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import httpx

from lab.stand_in import ENOUGH_CANDIDATES, stand_in_market
from lab.worlds.driver import Driver
from load_tests.rig import Rig
from load_tests.trace import DEFAULT_PATH, MARKET, RUN, Request, Trace
from tec.client import Client


class _Recorder(Client):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        self.requests: list[Request] = []
        self._http.event_hooks["response"].append(self._note)

    def _note(self, response: httpx.Response) -> None:
        sent, path = response.request, response.request.url.raw_path.decode()
        # Skip DELETE: the next PUT replaces the worker, and a list request in between would be 404.
        if response.is_success and sent.method != "DELETE" and not path.startswith("/markets"):
            self.requests.append(Request(sent.method, path, sent.content.decode()))


def record(*, seed: int = 0, rounds: int = 20, workers: int = 1000) -> Trace:
    """Play `rounds` rounds of a simulated market against a new service, and return the trace."""
    market = replace(stand_in_market(seed).with_top_candidates(ENOUGH_CANDIDATES), workers=workers)
    with Rig(pin=False) as rig, _Recorder(rig.start_api().url) as client:
        driver = Driver(client, market, name=MARKET, prefix=f"{MARKET}-", seed=seed, run=RUN)
        driver.load()
        loaded = len(client.requests)
        for _ in range(rounds):
            driver.play()
            rig.close_rounds()
    return Trace(client.requests[:loaded], client.requests[loaded:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the simulation's random seed")
    parser.add_argument("--rounds", type=int, default=20, help="how many rounds to record")
    parser.add_argument("--trace", type=Path, default=DEFAULT_PATH, help="the file to write")
    given = parser.parse_args()
    record(seed=given.seed, rounds=given.rounds).save(given.trace)
