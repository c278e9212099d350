"""Comparing today's service with that of another commit."""

import httpx
import pytest

from load_tests.rig import Rig
from load_tests.trace import Request, Trace


def test_a_rig_runs_the_commit_that_it_is_given():
    try:
        rig = Rig(pin=False, commit="9de7182")
    except LookupError as error:
        pytest.skip(str(error))
    with rig:
        paths = httpx.get(f"{rig.start_api().url}/openapi.json", trust_env=False).json()["paths"]
    assert ("/events" in paths, "/offerings" in paths) == (True, False)


def test_mixing_spreads_lists_among_writes_and_keeps_the_order_of_each():
    traffic = [Request("GET", path) for path in "dcba"] + [Request("PUT", path) for path in "YX"]
    assert "".join(each.path for each in Trace([], traffic).mixed().traffic) == "dYcbXa"
