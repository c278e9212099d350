import numpy as np
import pytest

from lab.demand import EmpiricalDemand, PoissonDemand
from lab.simulation.runs import CompiledWorld
from lab.stand_in import stand_in_market
from lab.worlds.paper import World
from tec.errors import InputError
from tests.support.markets import add_favorites, draws, small_world

TASTES = [[0.9, 0.5, 0.1], [0.8, 0.2, 0.4], [0.3, 0.6, np.nan]]


def test_a_newcomer_has_a_new_type_and_no_favorites():
    world = small_world(TASTES)
    add_favorites(world, [(0, 0), (0, 2), (1, 2)])
    world.replace(draws(leavers=[0], newcomer_types=[2]))
    assert world.types.tolist() == [2, 1, 2]
    assert world.favorites.sum(axis=1).tolist() == [0, 1, 0]
    assert world.subscribers.tolist() == [0, 0, 1]


def test_a_viewer_favorites_what_is_more_probable_than_the_dice():
    world = small_world(TASTES)
    luck = draws(viewers=[0, 2], dice=[[0.85, 0.55], [0.55, 0.0]])
    workers, templates = world.favorite(luck, np.array([[0, 1], [0, -1]]))
    assert (workers.tolist(), templates.tolist()) == ([0, 2], [0, 1])
    assert world.subscribers.tolist() == [1, 1, 0]


@pytest.mark.parametrize("kind", [World, CompiledWorld])
@pytest.mark.parametrize(
    ("searchers", "matches", "unfilled"),
    [([0, 1, 2], [(0, 0), (1, 2)], [0, 2, 0]), ([2, 0, 1], [(2, 0), (0, 1), (1, 2)], [0, 1, 0])],
)
def test_searchers_take_their_best_open_favorite_in_turn(kind, searchers, matches, unfilled):
    world = small_world(TASTES, kind=kind)
    add_favorites(world, [(0, 0), (0, 1), (1, 0), (1, 2), (2, 0)])
    result = world.match(draws(searchers=searchers, posted=[1, 2, 1]))
    assert list(zip(result.workers, result.templates, strict=True)) == matches
    assert result.unfilled.tolist() == unfilled
    assert result.probabilities.tolist() == [TASTES[worker][t] for worker, t in matches]


def test_draws_follow_the_rates_whatever_the_list_size():
    short, long = (World(stand_in_market(), 3) for _ in range(2))
    rounds = [(short.draw(4), long.draw(16)) for _ in range(100)]
    for a, b in rounds:
        assert np.array_equal(a.searchers, b.searchers)
        assert np.array_equal(a.dice, b.dice[:, :4])
    sizes = [(len(a.leavers), len(a.viewers), len(a.searchers), a.posted.sum()) for a, _ in rounds]
    assert np.mean(sizes, axis=0) == pytest.approx([45, 180, 450, 384.5], rel=0.03)


def test_resampled_templates_keep_their_probabilities_and_demand():
    market = small_world(TASTES, posted=[5, 6, 7]).market.with_templates(np.array([2, 0, 2]))
    assert market.demand.means.tolist() == [5, 7, 7]
    assert market.preferences.templates.tolist() == [[0, 1, 2], [0, 1, 2], [0, -1, -1]]
    assert market.preferences.probabilities[1].tolist() == [0.8, 0.4, 0.4]


def test_each_template_draws_its_own_day():
    demand, rng = EmpiricalDemand(np.array([[0, 1], [4, 9]])), np.random.default_rng(0)
    assert {tuple(demand.draw(rng)) for _ in range(50)} == {(0, 1), (0, 9), (4, 1), (4, 9)}
    for each in (demand, PoissonDemand(demand.means)):
        assert each.of(np.array([1, -1])).means.tolist() == [5, 0]


@pytest.mark.parametrize("rate", [-0.1, 1.5, float("nan")])
def test_a_rate_must_be_a_probability(rate):
    with pytest.raises(InputError, match="view_rate"):
        small_world(TASTES, view_rate=rate)
