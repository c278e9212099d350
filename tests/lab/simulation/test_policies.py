import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.simulation import (
    POLICIES,
    AdaptiveQuota,
    Greedy,
    Outcome,
    StaticQuota,
    Tec,
    lists_by_quota,
    lists_by_threshold,
    lists_by_weight,
)
from lab.simulation.lists import exposure_of, with_discount
from lab.simulation.runs import CompiledWorld, Run
from lab.stand_in import stand_in_market
from tec.algorithms import discount_repeats, rank_candidates, select_price, select_tec
from tests.support import paper
from tests.support.markets import add_favorites, draws, shown, small_world

ALIKE = [[0.4, 0.3, 0.2, 0.1]] * 3


def lists_of(policy, world, order, **last_round):
    policy.start(world.market)
    if last_round:
        counts = dict.fromkeys(Outcome.__dataclass_fields__, [0] * 4) | last_round
        policy.learn(Outcome(**{name: np.array(each) for name, each in counts.items()}))
    return shown(world, policy.recommend(world, np.array(order)))


def test_greedy_shows_the_best_that_are_not_favorites():
    world = small_world(ALIKE)
    add_favorites(world, [(1, 0), (2, 0), (2, 1), (2, 3)])
    assert lists_of(Greedy(list_size=2), world, [0, 1, 2]) == [[0, 1], [1, 2], [2]]


def test_sq_goes_slot_by_slot_in_one_order_until_quotas_run_out():
    world = small_world(ALIKE)
    assert lists_of(StaticQuota(list_size=2, quota=1), world, [2, 0, 1]) == [[1], [2], [0, 3]]
    assert lists_of(StaticQuota(list_size=2, quota=2), world, [2, 0, 1]) == [[0, 2], [1, 2], [0, 1]]


def test_aq_shares_out_quotas_by_the_last_round_and_rounds_them_down():
    # Scores 0, 50, 100 and 175 share 8 quotas: 0, 1.2, 2.5 and 4.3.
    policy, world = AdaptiveQuota(list_size=2, average_quota=2), small_world(ALIKE)
    lists = lists_of(policy, world, [0, 1, 2], posted=[0, 1, 2, 1], unfilled=[0, 0, 0, 1])
    assert lists == [[1, 3], [2, 3], [2, 3]]


def test_aq_with_no_demand_gives_every_template_the_average_quota():
    policy = AdaptiveQuota(list_size=2, average_quota=1.9)
    assert lists_of(policy, small_world(ALIKE), [0, 1, 2]) == [[0, 3], [1], [2]]


def test_tec_is_greedy_until_a_round_closes_and_then_follows_demand():
    policy, world = Tec(list_size=2), small_world(ALIKE)
    assert lists_of(policy, world, [0, 1, 2]) == [[0, 1]] * 3
    # Scores -10, -10, 40 and 140 give thresholds 0, 0, 1/2 and 1. Offsets are 1/3, 2/3 and 0.
    lists = lists_of(policy, world, [2, 0, 1], exposure=[3, 3, 0, 0], posted=[0, 0, 0, 2])
    assert policy.scores.tolist() == [-10, -10, 40, 140]
    assert lists == [[2, 3], [2, 3], [0, 2]]


@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_plays_by_the_rules_and_leaves_its_original_alone(name):
    policy = POLICIES[name](list_size=5)
    run = Run(CompiledWorld(stand_in_market(templates=60, workers=80)), policy)
    outcomes = [run.play()[0] for _ in range(30)]
    assert all(0 < outcome.exposure.sum() <= 5 * 80 for outcome in outcomes)
    assert sum(outcome.posted.sum() - outcome.unfilled.sum() for outcome in outcomes) > 0
    assert run.world.subscribers.sum() == run.world.favorites.sum()
    assert vars(policy) == vars(POLICIES[name](list_size=5))


@pytest.mark.parametrize("first_list", [[1, 1], [0, 2], [1, 4]])
def test_a_list_with_a_repeat_a_favorite_or_no_candidate_is_refused(first_list):
    world = small_world(ALIKE)
    add_favorites(world, [(0, 0)])
    with pytest.raises(ValueError, match="worker 0"):
        exposure_of(world, np.array([first_list, [0, 1], [0, 1]]))


@st.composite
def scenes(draw):
    """A world with ties, short rows and favorites; a number per template; an order; a list size."""
    workers, templates = draw(st.integers(1, 6)), draw(st.integers(1, 9))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    matrix = rng.choice([0, 0.1, 0.2, 0.25, 0.5, 1, np.nan], (workers, templates))
    world = small_world(matrix)
    favorite = (rng.random(matrix.shape) < 0.2) & ~np.isnan(matrix)
    add_favorites(world, np.argwhere(favorite).tolist())
    matrix[favorite] = np.nan
    alphas = [{k: p for k, p in enumerate(row) if p >= 0} for row in matrix.tolist()]
    values = rng.integers(5, size=templates)
    return world, alphas, values, rng.permutation(workers), draw(st.integers(1, 5))


@given(scenes())
def test_the_compiled_tec_is_the_served_tec(scene):
    world, alphas, values, order, size = scene
    lists = shown(world, lists_by_threshold(world, values / 4, order, list_size=size))
    for place, worker in enumerate(order):
        ranked = paper.by_preference(alphas[worker])
        served = select_tec(values[ranked] / 4, offset=place / len(order), list_size=size)
        assert lists[worker] == [ranked[position] for position in served.positions]


@given(scenes())
def test_the_compiled_round_robin_is_the_papers(scene):
    world, alphas, quotas, order, size = scene
    lists = shown(world, lists_by_quota(world, quotas, order, list_size=size))
    assert lists == paper.round_robin_rsd(alphas, size, dict(enumerate(quotas)), order)


@given(scenes())
def test_the_compiled_weighting_is_a_stable_sort(scene):
    world, alphas, weights, _, size = scene
    lists = shown(world, lists_by_weight(world, weights, list_size=size))
    for chosen, alpha in zip(lists, alphas, strict=True):
        assert (
            chosen
            == sorted(paper.by_preference(alpha), key=lambda k: -alpha[k] * weights[k])[:size]
        )


@given(scenes(), st.sampled_from([0, 0.5, 1]), st.integers(0, 99))
def test_the_compiled_price_and_discount_are_the_served_ones(scene, discount, seed):
    world, alphas, weights, _, size = scene
    world.repeats[:] = np.random.default_rng(seed).integers(3, size=world.repeats.shape)
    lists = with_discount(world, discount, lambda w: lists_by_weight(w, weights, list_size=size))
    for worker, (chosen, alpha) in enumerate(zip(shown(world, lists), alphas, strict=True)):
        ranked = np.array(paper.by_preference(alpha), int)
        repeats = world.repeats[worker, ~world.favorites[worker]][: len(ranked)]
        values = discount_repeats(np.array([alpha[k] for k in ranked]), repeats, discount=discount)
        order = rank_candidates(values)
        served = select_price(values[order] * weights[ranked[order]], list_size=size)
        assert chosen == ranked[order[served]].tolist()


def test_fatigue_lowers_the_chance_with_each_earlier_view():
    world = small_world([[0.5]], fatigue=0.1)
    won = [
        world.favorite(draws(viewers=[0], dice=[[die]]), np.array([[0]]))
        for die in (0.5, 0.41, 0.29)
    ]
    assert [len(workers) for workers, _ in won] == [0, 0, 1]
