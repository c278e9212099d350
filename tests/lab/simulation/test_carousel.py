"""The simulator's short lists are those that the service's policies select."""

import numpy as np
import pytest

from lab.simulation import Greedy, Price, Tec
from lab.simulation.runs import CompiledWorld, Run
from lab.stand_in import stand_in_market
from load_tests.studies.carousel import Carousel
from tec.algorithms import compute_thresholds
from tec.policies.base import Feasible

MARKET = stand_in_market(templates=60, workers=80)


def after(rounds, policy):
    run = Run(CompiledWorld(MARKET), policy)
    for _ in range(rounds):
        run.play()
    return run


@pytest.mark.parametrize("limit", [4, None])
@pytest.mark.parametrize("kind", [Tec, Greedy, Price])
def test_a_carousel_shows_what_the_policy_selects_for_that_size(kind, limit):
    run = after(10, Carousel(served=kind(), limit=limit))
    world, served = run.world, run.policy.served
    lists = run.policy.recommend(world, np.arange(80))
    for worker, shown in enumerate(lists.tolist()):
        templates, chances = (rows[world.types[worker]] for rows in MARKET.preferences)
        places = np.flatnonzero(~world.favorites[worker])
        values = vars(served)[served.selects_by][templates[places]]
        chosen = served.select(Feasible(values, chances[places].copy, worker / 80, limit or 16))
        assert shown == places[chosen.positions][:4].tolist()


def test_a_limit_leaves_the_thresholds_those_of_the_markets_list_size():
    served = after(10, Carousel(served=Tec(), limit=4)).policy.served
    assert served.thresholds.tolist() == compute_thresholds(served.scores, list_size=16).tolist()
    assert served.thresholds.tolist() != compute_thresholds(served.scores, list_size=4).tolist()


@pytest.mark.parametrize(
    ("options", "counted"), [({}, 16), ({"reports_impressions": True}, 4), ({"limit": 4}, 4)]
)
def test_workers_see_four_and_the_policy_learns_what_was_recorded(options, counted):
    learned = []

    class Watcher(Tec):
        def learn(self, outcome):
            learned.append(outcome.exposure.sum())

    outcome, _ = after(0, Carousel(served=Watcher(), **options)).play()
    assert (outcome.exposure.sum(), learned) == (4 * 80, [counted * 80])
