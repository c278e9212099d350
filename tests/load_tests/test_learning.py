"""The benchmark of predictions in the living market, at a tiny size."""

import numpy as np
import pyarrow as pa
import pytest

from lab.parallel import Pool
from lab.simulation import LivingMarket, Tec
from lab.simulation.runs import CompiledLivingWorld, Run
from lab.stand_in import stand_in_market
from load_tests.studies.learning import Loaded, Plan, compare
from load_tests.studies.learning_world import LearningWorld

MARKET = LivingMarket.of(stand_in_market(templates=80, workers=200))


def test_true_ranking_plays_as_the_living_world_does_and_is_recorded():
    world = LearningWorld(MARKET, 3)
    world.ranking = world.true_ranking
    own, plain = Run(world, Tec()), Run(CompiledLivingWorld(MARKET, 3), Tec())
    days = [(own.play(), plain.play()) for _ in range(4)]

    assert np.array_equal(world.favorites, plain.world.favorites)
    assert world.history(4)["type"].value_counts().to_dict() == {
        "shown": sum(outcome.exposure.sum() for _, (outcome, _) in days),
        "favorited": sum(outcome.favorited.sum() for _, (outcome, _) in days),
        "matched": sum(len(matches.workers) for _, (_, matches) in days),
    }
    assert world.history(1)["occurred_at"].dt.date.nunique() == 1
    assert len(set(world.worker_ids)) == 200
    assert world.worker_ids.max() == 199 + 4 * 9  # Nine workers leave each day.


def test_later_arrivals_get_the_default_and_the_cold_start():
    batch = pa.record_batch(
        {
            "worker_id": ["5", "5", "7"],
            "template_id": ["0", "1", "0"],
            "probability": [0.1, 0.8, 0.3],
        }
    )
    values = Loaded([batch], 4, known=np.arange(3))(np.array([7, 9]), np.arange(4))

    np.testing.assert_allclose(values, [[0.3, np.nan, np.nan, 0.4], [0.2, 0.8, 0.4, 0.4]])


def test_comparison_has_figures_for_every_run():
    plan = Plan(paths=1, fit_days=range(10, 14, 4), first_recorded_day=10, budget_seconds=0)
    figures = list(compare(MARKET, plan, Pool(jobs=1)))

    rates = [figure.value for figure in figures if figure.name.startswith("Job-finding")]
    gains = [figure.value for figure in figures if "gain" in figure.name]
    none, history, attributes, _, true = (f.value for f in figures if "favorites" in f.name)
    assert len({none, history, attributes}) == 3
    assert true > max(none, history, attributes)
    assert gains == pytest.approx([rate - rates[0] for rate in rates[1:]])
