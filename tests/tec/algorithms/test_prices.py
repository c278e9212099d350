import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tec.algorithms import compute_weights, fade_scores, select_price, update_memory, update_scores
from tec.algorithms.prices import MEMORY_COLUMNS, spread_ties, update_alive


def weights_after(days, *, rounds_a_day=1):
    """Each day is its posted, unfilled and favorited, which are spread evenly over its rounds."""
    memory = np.zeros((len(days[0][0]), MEMORY_COLUMNS))
    for posted, unfilled, favorited in np.repeat(days, rounds_a_day, axis=0) / rounds_a_day:
        memory = update_memory(
            memory, posted=posted, unfilled=unfilled, favorited=favorited, days=1 / rounds_a_day
        )
    return compute_weights(memory)


def test_a_weight_rises_with_demand_and_falls_with_subscribers():
    quiet, filled, wanting, crowded = weights_after([[[0, 2, 2, 2], [0, 0, 1, 1], [1, 1, 1, 9]]])
    assert 0 < quiet < filled < wanting > crowded


def test_hours_and_days_give_the_same_weights():
    rng = np.random.default_rng(0)
    days = rng.poisson(rng.exponential(size=(3, 200)), (60, 3, 200))
    assert weights_after(days, rounds_a_day=24) == pytest.approx(weights_after(days), rel=0.05)


def test_demand_that_has_moved_is_forgotten_within_days():
    old, new = ([[a, b], [a, b], [1, 1]] for a, b in [(4, 0), (0, 4)])
    former, present = weights_after([old] * 200 + [new] * 7)
    assert present > 2 * former


def test_a_new_template_is_weighed_by_its_rate_and_not_by_its_short_past():
    posted = np.arange(50) % 5
    day = {"posted": posted, "unfilled": posted / 2, "favorited": np.zeros(50), "days": 1}
    memory = np.zeros((50, MEMORY_COLUMNS))
    for number in range(200):
        if number == 193:
            memory[4] = 0
        memory = update_memory(memory, **day)
    newcomer, its_like = compute_weights(memory)[[4, 9]]
    # Its sums are a fifteenth of its like's. Only a prior of two quiet days holds it back.
    assert 0.8 * its_like < newcomer < its_like


def test_silence_counts_only_while_the_rest_of_the_market_posts():
    usual, nothing = np.array([2, 0.02, *[2] * 48]), np.zeros(50)
    memory, alive = np.zeros((50, MEMORY_COLUMNS)), np.ones(50)

    def play(days, posted):
        nonlocal memory, alive
        for _ in range(days):
            counts = {"posted": posted, "unfilled": posted / 4, "favorited": nothing}
            memory = update_memory(memory, **counts, days=1, alive=alive)
            alive = update_alive(alive, memory, posted=posted)
        return alive[:2].round(1).tolist()

    assert play(60, usual) == play(3, nothing) == [1, 1]
    assert play(14, usual * (np.arange(50) > 1)) == [0, 0.8]
    weights = compute_weights(memory, alive=alive)
    assert weights[0] < weights[2] / 10
    assert play(1, usual) == [1, 1]


def test_open_capacity_raises_a_weight():
    ones = dict.fromkeys(["posted", "unfilled", "favorited"], (1, 1))
    memory = update_memory(np.zeros((2, MEMORY_COLUMNS)), days=1, **ones)
    without, with_slots = compute_weights(memory, open_capacity=np.array([0, 5]))
    assert with_slots > 2 * without


@pytest.mark.parametrize("days", [0, 1e-9, 1e5])
def test_a_round_of_any_length_with_nothing_in_it_is_greedy(days):
    nothing = dict.fromkeys(["posted", "unfilled", "favorited"], (0, 0))
    first, second = compute_weights(
        update_memory(np.zeros((2, MEMORY_COLUMNS)), days=days, **nothing)
    )
    assert first == second > 0


@given(st.lists(st.integers(0, 5), max_size=30), st.integers(1, 20))
def test_selection_is_a_stable_sort(values, size):
    expected = sorted(range(len(values)), key=lambda position: -values[position])[:size]
    assert select_price(np.array(values, float), list_size=size).tolist() == expected


def test_a_half_life_levels_off_a_score_that_would_grow_for_ever():
    scores, highest = np.full(3, 40.0), []
    for _ in range(5000):
        scores = fade_scores(scores, days=1, half_life_days=70)
        scores = update_scores(scores, exposure=[0, 5, 5], posted=[1, 0, 0], unfilled=[1, 0, 0])
        highest.append(scores[0])
    assert highest[2500::2499] == pytest.approx([40 + 175 / (1 - 0.5 ** (1 / 70))] * 2)
    assert scores.sum() == pytest.approx(120)


def test_only_a_tie_for_the_last_places_is_drawn_and_in_proportion_to_weight():
    values, weights = np.array([0, 0.5, 0.2, 0.2, 0.5]), np.array([9.0, 1, 1, 3, 1])

    def chosen(size, offset):
        best = select_price(values, list_size=size)
        return spread_ties(best, values, weights, offset=offset).tolist()

    lists = [chosen(3, offset) for offset in np.arange(1000) / 1000]
    assert lists.count([1, 4, 2]) + lists.count([1, 4, 3]) == 1000
    assert 700 < lists.count([1, 4, 3]) < 800
    assert {tuple(chosen(4, n / 50)) for n in range(50)} == {(1, 4, 2, 3)}
