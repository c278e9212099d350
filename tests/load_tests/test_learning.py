"""The study of weekly predictions in the map scenario, at a tiny size."""

import numpy as np
import pyarrow as pa
import pytest

from lab.parallel import Pool
from lab.simulation import Tec, map_market
from lab.simulation.runs import CompiledMapWorld, Run
from load_tests.studies.learning import Plan, compare
from load_tests.studies.learning_world import LearningWorld

MARKET = map_market(templates=60, workers=200)


def test_the_world_plays_as_the_map_scenario_does_and_is_recorded():
    world = LearningWorld(MARKET, 3)
    own, plain = Run(world, Tec()), Run(CompiledMapWorld(MARKET, 3), Tec())
    days = [(own.play(), plain.play()) for _ in range(4)]

    assert np.array_equal(world.favorites, plain.world.favorites)
    assert world.history(4)["type"].value_counts().to_dict() == {
        "shown": sum(outcome.exposure.sum() for _, (outcome, _) in days),
        "favorited": sum(outcome.favorited.sum() for _, (outcome, _) in days),
        "matched": sum(len(matches.workers) for _, (_, matches) in days),
    }
    assert world.history(1)["occurred_at"].dt.date.nunique() == 1
    assert len(set(world.worker_ids)) == 200
    assert world.worker_ids.max() == 199 + 4 * 8  # Eight workers leave each day.
    homes = world.worker_table(world.history(4)).set_index("worker_id")
    assert np.array_equal(homes.loc[world.worker_ids.astype(str)], world.market.homes[world.types])


def test_later_templates_stand_in_and_later_workers_are_ranked_by_distance_and_the_mean():
    world = LearningWorld(MARKET, 3)
    Run(world, Tec()).play()
    world.worker_ids = np.arange(200)
    known = world.template_table().index[:3]
    pairs = {"worker_id": np.arange(200).repeat(3), "template_id": np.tile(known, 200)}
    world.load([pa.record_batch({**pairs, "probability": [0.1, 0.2, 0.8] * 200})])
    templates = np.append(known, world.timeline.born_hours.argmax())
    world.worker_ids[1] = 200

    loaded, newcomer = world.ranking(np.arange(2), templates)
    assert loaded.tolist() == [0.1, 0.2, 0.8, 0.2]
    expected = loaded * world.distance_ranking(np.array([1]), templates)[0]
    assert newcomer == pytest.approx(expected / expected.max(), rel=1e-4)


def test_the_comparison_has_figures_for_every_run():
    plan = Plan(range(1), fit_days=range(6, 9, 3), first_recorded_day=6, budget_seconds=0)
    figures = [figure.value for figure in compare(MARKET, plan, Pool(jobs=1))]

    assert len(set(figures)) == 6
    for live, weekly, lead in (figures[:3], figures[3:]):
        assert lead == pytest.approx(live - weekly)
