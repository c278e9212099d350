import doctest
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tec import algorithms
from tec.algorithms import rank_candidates, select_greedy, select_tec, worker_offset
from tests.support import paper

# Multiples of 1/64 are exact in floating point, and often land exactly on a timing.
steps = st.integers(0, 64).map(lambda n: n / 64)
candidates = st.lists(st.tuples(steps, steps), max_size=40)


@given(candidates, st.sampled_from([1, 2, 3, 4, 7, 16]), steps.filter(lambda x: x < 1))
def test_a_tec_list_equals_the_paper(rows, c, offset):
    probabilities, thresholds = np.array(rows).reshape(-1, 2).T
    ranked = rank_candidates(probabilities)
    positions, fallbacks = select_tec(thresholds[ranked], offset=offset, list_size=c)
    chosen = ranked[positions].tolist()
    assert (chosen, len(chosen) - fallbacks) == paper.recommendation_generation(
        thresholds.tolist(), dict(enumerate(probabilities)), c, offset
    )
    assert len(set(chosen)) == len(chosen) == min(c, len(rows))


@given(st.lists(steps, max_size=40), st.integers(1, 20))
def test_greedy_equals_the_paper_and_tec_with_thresholds_of_one(probabilities, c):
    expected = paper.greedy(dict(enumerate(probabilities)), c)
    assert select_greedy(probabilities, list_size=c).tolist() == expected
    positions, _ = select_tec(np.ones(len(probabilities)), offset=0.999, list_size=c)
    assert rank_candidates(probabilities)[positions].tolist() == expected


def test_offsets_are_uniform_and_new_each_round():
    first, second = (
        np.array([worker_offset("m", n, f"w{i}") for i in range(10_000)]) for n in (0, 1)
    )
    assert np.abs(np.sort(first) - np.linspace(0, 1, 10_000)).max() < 0.02
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.04
    assert worker_offset("ab", 0, "c") != worker_offset("a", 0, "bc")


def test_an_offset_never_changes_between_releases():
    assert worker_offset("default", 0, "w1") == 0.15113193253445079


def test_an_offset_outside_the_unit_interval_is_refused():
    with pytest.raises(ValueError, match="offset"):
        select_tec(np.ones(3), offset=1)


def test_the_example_in_the_docstring():
    results = doctest.testmod(algorithms)
    assert results.attempted
    assert not results.failed


def test_the_library_needs_only_numpy():
    code = (
        "import sys; old = set(sys.modules); import tec.algorithms; print(*set(sys.modules) - old)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    packages = {name.partition(".")[0] for name in loaded if not name.startswith("_")}
    assert packages - set(sys.stdlib_module_names) == {"numpy", "tec"}
