"""Each policy's updates and explanations, on numbers that can be worked out by hand."""

import numpy as np
import pytest

from tec.algorithms import prices
from tec.policies import PricePolicy, TecPolicy
from tec.policies.base import Feasible


def counts(**given):
    zeros = dict.fromkeys(("posted", "unfilled", "favorited", "exposure"), np.zeros(2))
    return zeros | {name: np.array(values, float) for name, values in given.items()}


def explanations(policy, values, probabilities):
    feasible = Feasible(np.array(values), lambda: np.array(probabilities), 0.5, policy.list_size)
    chosen = policy.select(feasible)
    return [policy.explain(feasible, chosen, candidate) for candidate in range(len(values))]


def test_tec_updates_with_its_own_weights_and_list_size():
    policy = TecPolicy(initial_score=10, posted_weight=2, unfilled_weight=3, list_size=1)
    changed = policy.update(policy.new_columns(2) | counts(posted=[2, 0], unfilled=[2, 0]), days=1)
    assert changed["scores"].tolist() == changed["capped_scores"].tolist() == [15, 5]
    assert changed["thresholds"].tolist() == [1, 0.25]


def test_tec_scores_fade_toward_the_policys_own_initial_score():
    policy = TecPolicy(initial_score=10, half_life_days=2)
    assert policy.update(counts(scores=[50, 2]), days=4)["scores"].tolist() == [20, 8]


def test_price_updates_with_its_own_parameters():
    policy = PricePolicy(price_power=2, demand_days=3, favorite_days=7)
    new, given = policy.new_columns(2), {"posted": [4, 1], "unfilled": [2, 0], "favorited": [0, 3]}
    changed = policy.update(new | counts(**given, open_capacity=[0, 5]), days=2)
    memory = prices.update_memory(new["memory"], **given, days=2, demand_days=3, favorite_days=7)
    np.testing.assert_array_equal(changed["memory"], memory)
    alive = prices.update_alive(new["alive"], memory, posted=given["posted"])
    weights = prices.compute_weights(memory, power=2, alive=alive, open_capacity=np.array([0, 5]))
    np.testing.assert_array_equal(changed["weights"], weights)


def test_tec_explains_with_the_threshold_and_the_timing_that_decided():
    explained = explanations(TecPolicy(list_size=2), [0.1, 0.3, 0.6], [0.5, 0.4, 0.3])
    assert [reason for reason, _ in explained] == ["fallback", "threshold", "below_timing"]
    fallback, by_threshold, left_out = (detail for _, detail in explained)
    assert "0.1, and position 1 needed 0.25" in fallback
    assert "fills position 2," in fallback
    assert "0.3, and position 1 needed 0.25" in by_threshold
    assert "0.6, and position 2 needed 0.75" in left_out


def test_tec_explains_which_candidate_came_after_the_list_was_full():
    reason, detail = explanations(TecPolicy(list_size=1), [1.0, 1.0], [0.5, 0.4])[1]
    assert reason == "outranked"
    assert "candidate 2," in detail


@pytest.mark.parametrize("repeat_discount", [0, 0.5])
def test_price_explains_with_the_products_that_it_compared(repeat_discount):
    policy = PricePolicy(list_size=3, repeat_discount=repeat_discount)
    reason, detail = explanations(policy, [0.5, 4, 3, 2], [0.5, 0.4, 0.3, 0.2])[0]
    assert reason == "outranked"
    assert "probability 0.5 times its weight 0.5 is 0.25." in detail
    assert detail.endswith(" 0.4.")
    assert ("discounted" in detail) == bool(repeat_discount)
