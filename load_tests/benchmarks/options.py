"""Filters, batches, profiles and ranking against plain requests, with one core for each server."""

import json
from collections.abc import Iterator
from contextlib import ExitStack

from load_tests.rig import Rig
from load_tests.rig.figures import Figure
from load_tests.rig.population import Population
from load_tests.rig.wrk import Target, interleave, middle, ratio

_BATCH = 100
_RELEASE = "d2da369"


def measure() -> Iterator[Figure]:
    """Yield the lists a second of each kind of request, and their ratios."""
    usual = Population(workers=5000)
    populations = {
        "plain": usual,
        _RELEASE: usual,
        "profile": Population(workers=5000, described=True),
        "ranked": Population(workers=5000, candidates=0, templates=2000, described=True),
        "ranked, large": Population(workers=5000, candidates=0, templates=100_000, described=True),
    }
    with ExitStack() as stack:
        targets = {}
        for name, population in populations.items():
            rig = stack.enter_context(Rig(commit=_RELEASE if name == _RELEASE else None))
            population.load(rig)
            targets[name] = Target(rig.start_api().url, usual.workers)
        filters = "?tag=kind:0" + "".join(f"&exclude=t{8 * n}" for n in range(16))
        batch = json.dumps({"requests": [{"worker_id": "w%d"}] * _BATCH})
        targets["filtered"] = targets["profile"]._replace(request=f"/recommendations/w%d{filters}")
        targets["batch"] = Target(
            f"{targets['plain'].url}/recommendations", usual.workers, batch, 2
        )
        runs = interleave(targets, connections=64, seconds=1, pairs=9)

    lists = {name: _BATCH if name == "batch" else 1 for name in runs}
    for name, each in runs.items():
        yield Figure(f"Lists a second, {name}", middle(each).per_second * lists[name])
    share = {name: ratio(runs[name], runs["plain"]).per_second * lists[name] for name in runs}
    yield Figure(f"No profile, over {_RELEASE}", 1 / share[_RELEASE], at_least=1)
    yield Figure(
        "5 qualifications and 50 blocked tags, over plain", share["profile"], at_least=0.85
    )
    yield Figure("Those, a tag and 16 exclusions, over plain", share["filtered"], at_least=0.7)
    yield Figure(f"Batches of {_BATCH}, over plain", share["batch"], at_least=2)
    yield Figure("Ranked from 2,000 templates, over plain", share["ranked"], at_least=0.5)
    cost = ratio(runs["ranked"], runs["ranked, large"]).per_second
    yield Figure("Cost of ranking 100,000 templates over that of 2,000", cost, at_most=5)
