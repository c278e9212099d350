import subprocess
import sys
from dataclasses import replace

import pytest
from pandas.testing import assert_frame_equal

from lab.living import LivingMarket
from lab.parallel import Pool
from lab.simulation import Greedy, Tec, robustness, steady_state, transition
from lab.simulation.runs import CompiledWorld, Run, has_settled
from lab.stand_in import stand_in_market
from lab.worlds.living import LivingWorld
from tec.errors import InputError
from tests.support.markets import small_world

SMALL = stand_in_market(templates=100, workers=120)
HERE = Pool(jobs=1)


def test_the_stand_in_gives_the_papers_rates():
    rates = steady_state(stand_in_market(), paths=3, pool=HERE).summary()["job_finding_rate"]
    assert rates.tolist() == pytest.approx([0.576, 0.642, 0.695, 0.700], abs=0.015)


def test_a_market_that_is_certain_gives_the_rates_worked_out_by_hand():
    rates = {"view_rate": 1, "search_rate": 1, "replace_rate": 0}
    market = small_world([[1, 0]] * 4, posted=[3, 2], **rates).market
    study = steady_state(market, {"greedy": Greedy()}, paths=1, pool=HERE)
    row = study.summary().loc["greedy"]
    assert row[["job_finding_rate", "fill_rate"]].tolist() == pytest.approx([3 / 4, 3 / 5])
    assert (row["burn_in_rounds"], row["new_favorites"]) == (30, 0)
    assert study.templates[["exposure", "subscribers"]].to_numpy().tolist() == [[0, 4], [4, 0]]


def test_a_market_settles_when_fifteen_rounds_hold_no_more_than_the_fifteen_before():
    assert not has_settled([5] * 29)
    assert not has_settled([9, 4] + [5] * 29)
    assert has_settled([0] + [5] * 30)


def test_a_seed_gives_one_result_on_any_number_of_cores_and_beside_any_policies():
    alone = steady_state(SMALL, {"tec": Tec()}, paths=3, seed=5, pool=HERE).paths
    among = steady_state(SMALL, paths=3, seed=5, pool=Pool(jobs=2))
    assert_frame_equal(alone, among.paths.loc[["tec"]], check_exact=True)
    assert not alone.equals(steady_state(SMALL, {"tec": Tec()}, paths=3, seed=6, pool=HERE).paths)
    posted = among.templates["posted"]
    assert posted["tec"].equals(posted["greedy"])
    gain = among.gain("tec", over="greedy")
    assert gain.low < gain.mean < gain.high


def test_workers_act_on_the_tastes_of_a_sudden_change():
    bored = SMALL.preferences._replace(probabilities=0 * SMALL.preferences.probabilities)
    study = steady_state(
        SMALL, {"greedy": Greedy()}, paths=1, pool=HERE, then=replace(SMALL, preferences=bored)
    )
    assert study.paths["new_favorites"].item() == 0


def test_workers_keep_their_favorites_when_a_sudden_change_reorders_their_candidates():
    other = stand_in_market(1, templates=100, workers=120)
    run = Run(world := CompiledWorld(SMALL), Greedy())
    run.settle()

    def held(by_place):
        workers, places = by_place.nonzero()
        templates = world.templates_at(workers, places)
        return set(zip(workers, templates, by_place[workers, places], strict=True))

    before = held(world.favorites), held(world.repeats), world.subscribers.tolist()
    world.change_to(other)
    assert before[0]
    assert (held(world.favorites), held(world.repeats), world.subscribers.tolist()) == before
    assert steady_state(SMALL, paths=1, pool=HERE, then=other).paths["fill_rate"].min() > 0


def test_a_study_refuses_a_market_that_it_would_misread():
    living = LivingMarket.of(SMALL)
    with pytest.raises(InputError, match="as many workers"):
        steady_state(SMALL, then=stand_in_market(templates=99, workers=120))
    with pytest.raises(InputError, match="only the paper's scenario"):
        steady_state(living, then=living)
    with pytest.raises(InputError, match="cannot replay"):
        robustness(replace(living, history=LivingWorld(living).timeline))


def test_robustness_has_a_cell_for_each_size_and_ratio():
    market = stand_in_market(templates=419, workers=500)
    study = robustness(market, paths=1, sizes=[0.5, 1], ratios=[0.8, 2], pool=HERE)
    assert study.summary().index.tolist() == [(210, 168), (210, 420), (419, 335), (419, 838)]
    assert (study.summary()["tec"] > study.summary()["greedy"]).all()
    assert study.orderings()["cells"] == 4


def test_the_branches_of_a_transition_share_their_past_and_their_draws():
    study = transition(SMALL, {"same": Greedy(), "tec": Tec()}, paths=2, rounds=80, pool=HERE)
    assert not study.gains("same").any()
    assert study.gains("tec")[0] == 0 < study.summary().loc["tec", "gain"]
    assert (study.spreads.loc["tec", "new_favorites"] > 0).any()


def test_the_child_processes_do_not_load_pandas():
    code = "import sys, lab.simulation; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
