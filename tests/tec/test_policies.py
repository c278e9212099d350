"""What every policy of the registry must do."""

import shutil
import time
from dataclasses import asdict
from pathlib import Path

import httpx
import numpy as np
import pytest

from lab import simulation
from tec.archive import Archive
from tec.policies import POLICIES
from tec.policies.base import Feasible
from tec.schemas import MarketSettings
from tec.store.encodings.tables import COUNTS
from tests.support.bodies import close_rounds, event, ids, offering, worker
from tests.support.commands import warm_command
from tests.support.markets import add_favorites, shown, small_world

ROOT = Path(__file__).parents[2]

every_policy = pytest.mark.parametrize("name", POLICIES)


def played(policy, size, rounds=3):
    """Return the policy's columns after rounds in which the last templates have the demand."""
    rng, columns = np.random.default_rng(0), policy.new_columns(size)
    for _ in range(rounds):
        counts = {name: rng.integers(1 + np.arange(size)) for name in (*COUNTS, "open_capacity")}
        counts["exposure"], counts["favorited"] = counts["exposure"][::-1], np.zeros(size)
        before = {name: column.copy() for name, column in columns.items()}
        changed = policy.update(columns | counts, days=1)
        np.testing.assert_equal(columns, before)
        assert changed.keys() <= columns.keys()
        columns |= changed
    return columns


def test_the_codes_of_stored_lists_are_distinct_and_never_change():
    codes = {name: policy.code for name, policy in POLICIES.items()}
    assert len(set(codes.values())) == len(codes)
    assert codes.items() >= {"tec": 0, "greedy": 1, "price": 2, "open": 3}.items()


@every_policy
def test_its_parameters_are_market_settings_with_the_same_defaults(name):
    policy = POLICIES[name]()
    assert asdict(policy).items() <= MarketSettings().model_dump().items()
    for parameter, ends in policy.tunable.items():
        for value in map(float, ends):
            settings = MarketSettings(policy=name, **{parameter: value})
            assert getattr(settings.served_policy(), parameter) == value


@every_policy
@pytest.mark.parametrize("size", [0, 1, 30])
def test_its_lists_are_full_and_it_explains_every_candidate(name, size):
    policy = POLICIES[name](list_size=4)
    values = played(policy, size)[policy.selects_by]
    assert values.shape == (size,)
    assert (values >= 0).all()
    feasible = Feasible(values, lambda: np.linspace(0.5, 0.1, size), 0.3, 4)
    chosen = policy.select(feasible)
    assert len(set(chosen.positions)) == len(chosen.positions) == min(size, 4)
    for candidate in range(size):
        reason, _ = policy.explain(feasible, chosen, candidate)
        assert (reason in (policy.source, "fallback")) == (candidate in chosen.positions)


@every_policy
def test_the_simulator_selects_as_the_policy_does(name):
    chances = np.linspace(0.5, 0.1, 30)
    world, simulated = small_world([chances] * 3), simulation.POLICIES[name](list_size=4)
    add_favorites(world, [(worker, 0) for worker in range(3)])
    policy = POLICIES[name](list_size=4)
    vars(simulated).update(columns := played(policy, 30))
    values = columns[policy.selects_by][1:]
    selections = [policy.select(Feasible(values, chances[1:].copy, n / 3, 4)) for n in range(3)]
    assert shown(world, simulated.recommend(world, np.arange(3))) == [
        [position + 1 for position in selection.positions] for selection in selections
    ]


@every_policy
def test_demand_changes_its_served_list_if_it_says_so(name, client, settings):
    client.put_market("default", policy=name, list_size=1)
    client.put_worker("w", {"a": 0.5, "b": 0.4})
    assert ids(client.recommendations("w")) == ["a"]
    shifts = {"past": time.time() - 60, "ahead": time.time() + 3600}
    client.put_offerings(offering(name, "b", starts_at, 50) for name, starts_at in shifts.items())
    close_rounds(settings)
    expected = "b" if POLICIES[name].follows_demand else "a"
    assert ids(client.recommendations("w")) == [expected]
    assert client.explanation("w", template_id=expected).template.included


@pytest.fixture
def source(tmp_path):
    """A copy of the product, with the toy policy added."""
    source = tmp_path / "source"
    for package in ("tec", "service", "scorer", "lab", "cli"):
        shutil.copytree(ROOT / package, source / package)
    shutil.copy(ROOT / "tests/fixtures/toy_policy.py", source / "tec/policies/toy.py")
    registry = source / "tec/policies/__init__.py"
    text = registry.read_text().replace('    "tec":', '    "toy": ToyPolicy,\n    "tec":')
    registry.write_text(text.replace("__all__", "from tec.policies.toy import ToyPolicy\n__all__"))
    return str(source)


@pytest.fixture
def warm(source):
    with warm_command(PYTHONPATH=source) as command:
        yield command


def test_a_new_policy_takes_one_file_and_one_registration(tec, settings, source):
    url = tec.start_api("serve", PYTHONPATH=source).url
    with httpx.Client(base_url=url, trust_env=False) as http:
        for market in ("default", "other"):
            http.put(f"/markets/{market}", json={"policy": "greedy", "list_size": 2})
        http.put("/workers/w", json=worker({"a": 0.5, "b": 0.4, "c": 0.3}))
        plan = ("--markets", "default,other", "--start", "now", "--days", 1, "--seed", 0)
        assert tec.json("rollout", "create", "r", *plan, "--treatment", "toy")["treated"] == [
            "default"
        ]
        tec("score", "--now")
        for template in "bcc":
            http.post("/events", json=event("unfilled", template, 1))
            tec("score", "--now")
        answer = http.get("/recommendations/w").json()
        assert answer["policy"] == "toy"
        assert [entry["template_id"] for entry in answer["templates"]] == ["c", "b"]
        verdict = http.get("/explanations/w?template_id=c").json()["template"]
        assert verdict["detail"] == "It has left 2 slots unfilled."
    tec("score", "--now")
    [rows] = Archive(settings.archive_folder).read("impressions", ["default"])
    assert rows["policy"].to_pylist() == ["toy", "toy"]

    small = ("--workers", 20, "--paths", 1, "--jobs", 1)
    rates = tec.json("simulate", "--policies", "toy,greedy", *small)["policies"]
    assert rates["toy"]["active_exposure"] > rates["greedy"]["active_exposure"]
