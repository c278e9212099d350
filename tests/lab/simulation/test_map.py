"""The map scenario: its assumptions, its rankings, and what stays the same between them."""

from dataclasses import replace

import numpy as np
import pytest

from lab.simulation import Greedy, Price, map_market
from lab.simulation.runs import Run, world_of
from tec.errors import InputError

SMALL = map_market(templates=120, workers=150, view_rate=0.4)


def played(days, policy=None, **changes):
    run = Run(world_of(replace(SMALL, **changes), 3), policy or Price())
    return run.world, [run.play() for _ in range(days)]


def test_each_ranking_that_knows_more_wins_more_favorites_on_the_same_draws():
    runs = [played(6, Greedy(), ranking=name) for name in ("none", "distance", "live", "true")]
    favorites = [sum(outcome.favorited.sum() for outcome, _ in days) for _, days in runs]
    assert (np.diff(favorites) > 0).all()
    assert len({tuple(matches.searchers for _, matches in days) for _, days in runs}) == 1
    assert len({world.types.tobytes() for world, _ in runs}) == 1


def test_any_function_can_be_the_ranking_and_workers_act_on_what_it_showed():
    run = Run(world_of(SMALL, 0), Greedy())
    for only in (7, 9):
        run.world.ranking = lambda workers, listed, only=only: np.tile(
            np.where(listed == only, 1.0, np.nan), (len(workers), 1)
        )
        outcomes = [run.play()[0] for _ in range(3)]
        for counts in ("exposure", "favorited"):
            assert np.flatnonzero(sum(getattr(o, counts) for o in outcomes)).tolist() == [only]


def test_joiners_see_a_list_at_once_and_favorites_last_about_45_days():
    world, days = played(3, view_rate=0)
    assert sum(outcome.exposure.sum() for outcome, _ in days) == 3 * 6 * 16
    world = world_of(replace(SMALL, view_rate=0, replace_rate=0, search_rate=0), 0)
    world.favorites[:], world.subscribers[:] = True, SMALL.workers
    Run(world, Greedy()).record(5)
    assert world.favorites.mean() == pytest.approx((44 / 45) ** 5, abs=0.01)
    assert world.subscribers.sum() == world.favorites.sum()


def test_without_favorites_some_searchers_book_nearby_and_no_slot_goes_twice():
    world, days = played(8, view_rate=0, replace_rate=0)
    ranks = np.concatenate(
        [(m.templates == world.market.nearest[world.types[m.workers]].T).argmax(0) for _, m in days]
    )
    assert len(ranks) > 10
    assert np.median(ranks) < world.market.templates / 4
    assert world.free.min() == 0
    assert sum(outcome.posted.sum() for outcome, _ in days) - world.free.sum() == len(ranks)


def test_a_firms_tag_changes_nothing_but_the_tags():
    plain, tagged = (world_of(replace(SMALL, firm_tags=on), 0).market for on in (False, True))
    assert [own[:2] for own in tagged.tags] == plain.tags
    assert len({own[2] for own in tagged.tags}) == 40
    assert np.array_equal(plain.preferences.probabilities, tagged.preferences.probabilities)


def test_demand_follows_the_slots_for_each_search():
    market = map_market(templates=20, workers=200, search_rate=0.5, slots_per_search=1.3)
    assert market.demand.means.sum() == pytest.approx(130)


@pytest.mark.parametrize("wrong", [{"slots_per_search": np.nan}, {"ranking": "best"}])
def test_a_wrong_value_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        map_market(templates=20, **wrong)
