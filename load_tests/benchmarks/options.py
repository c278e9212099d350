"""Filtered requests and batches against plain requests, with one core for the server.

Set EARLIER to a checkout of another commit to compare its plain requests too.
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path

import httpx

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.wrk import Target, interleave, middle, ratio

_BATCH = 100


def measure() -> Iterator[Figure]:
    """Yield the lists a second of each kind of request, and their ratios."""
    population = Population()
    with Rig() as rig:
        population.load(rig)
        url, workers = rig.start_api().url, population.workers
        tags = [
            {"template_id": f"t{n}", "tags": [f"c{n % 4}"]} for n in range(population.templates)
        ]
        httpx.put(f"{url}/templates", json=tags, trust_env=False).raise_for_status()
        filters = "".join(f"&exclude=t{4 * n}" for n in range(16))
        batch = json.dumps({"requests": [{"worker_id": "w%d"}] * _BATCH})
        targets = {
            "plain": Target(url, workers),
            "filtered": Target(url, workers, f"/recommendations/w%d?tag=c0{filters}"),
            "batch": Target(f"{url}/recommendations", workers, batch, most_connections=2),
        }
        if earlier := os.environ.get("EARLIER"):
            targets["earlier"] = Target(rig.start_api(checkout=Path(earlier)).url, workers)
        runs = interleave(targets, connections=64, seconds=2, pairs=9)

    lists = {name: _BATCH if name == "batch" else 1 for name in runs}
    for name, each in runs.items():
        yield Figure(f"Lists a second, {name}", middle(each).per_second * lists[name])
    share = {name: ratio(runs[name], runs["plain"]).per_second * lists[name] for name in runs}
    yield Figure("A tag and 16 exclusions, over plain", share["filtered"], at_least=0.7)
    yield Figure(f"Batches of {_BATCH}, over plain", share["batch"], at_least=2)
    if earlier:
        yield Figure("Plain, over the other commit's", 1 / share["earlier"], at_least=1)
