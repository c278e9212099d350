import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tec.algorithms import cap_scores, compute_thresholds, update_scores
from tests.support import paper

# Small integers make ties, and the floats span the magnitudes of a long-running market.
score = st.integers(-3, 6).map(float) | st.floats(-1e9, 1e9, allow_subnormal=False)
score_lists = st.lists(score, max_size=30)
list_sizes = st.integers(1, 20)


def floats(by_template):
    return [float(by_template[k]) for k in sorted(by_template)]


def test_the_worked_example():
    scores = [90, 20, 10, -5]
    assert cap_scores(scores, list_size=2) == pytest.approx([60, 40, 20, 0])
    assert compute_thresholds(scores, list_size=2) == pytest.approx([1, 1 / 2, 1 / 6, 0])


@given(score_lists, list_sizes)
def test_capping_equals_the_paper_and_respects_the_cap(scores, c):
    capped = cap_scores(scores, list_size=c)
    assert capped == pytest.approx(floats(paper.score_capping(dict(enumerate(scores)), c)))
    total = np.maximum(scores, 0).sum()
    assert (capped <= total / c).all()
    if sum(s > 0 for s in scores) >= c:
        assert capped.sum() == pytest.approx(total)


@given(score_lists, list_sizes)
def test_thresholds_equal_the_paper(scores, c):
    expected = floats(paper.threshold_construction(dict(enumerate(scores)), c))
    thresholds = compute_thresholds(scores, list_size=c)
    assert thresholds == pytest.approx(expected)
    assert not scores or thresholds.max() == 1


@given(st.lists(st.tuples(score, *[st.integers(0, 3)] * 3), min_size=1, max_size=20))
def test_the_update_equals_the_paper_and_keeps_the_total(rows):
    columns = scores, exposure, posted, unfilled = list(zip(*rows, strict=True))
    updated = update_scores(scores, exposure=exposure, posted=posted, unfilled=unfilled)
    expected = paper.score_update(*(dict(enumerate(column)) for column in columns), 50, 125)
    assert updated == pytest.approx(floats(expected), abs=1e-5)
    assert updated.sum() == pytest.approx(sum(scores), abs=1e-4)


def test_with_nothing_served_demand_still_registers():
    updated = update_scores([40, 40], exposure=[0, 0], posted=[1, 0], unfilled=[0, 0])
    assert updated.tolist() == [65, 15]


def test_with_no_positive_score_every_threshold_is_one():
    assert compute_thresholds([0, -1, -2]).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cap_scores([1, np.nan]), "scores must be finite"),
        (lambda: cap_scores([[1]]), "one number per template"),
        (lambda: compute_thresholds([1], list_size=0), "list_size"),
        (lambda: update_scores([1], exposure=[1, 2], posted=[0], unfilled=[0]), "exposure has 2"),
        (lambda: update_scores([1], exposure=[-1], posted=[1], unfilled=[0]), "exposure must not"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_round_that_takes_slots_back_refunds_those_who_paid_for_them():
    zeros = [0, 0, 0]
    earned = update_scores([40] * 3, exposure=[0, 3, 1], posted=[4, 0, 0], unfilled=zeros)
    assert earned.tolist() == [240, -110, -10]
    undone = update_scores(earned, exposure=[9, 0, 0], posted=[-4, 0, 0], unfilled=zeros)
    assert undone.tolist() == [40] * 3
    # A round that earns more than it takes back charges the difference by exposure, as ever.
    netted = update_scores(earned, exposure=[9, 0, 0], posted=[-4, 0, 5], unfilled=zeros)
    assert netted.tolist() == [-10, -110, 240]
