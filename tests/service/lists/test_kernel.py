"""The compiled kernel, held equal to the NumPy path and to the paper. Most other tests of lists
serve by the kernel and explain by NumPy."""

import asyncio
import os
import struct
import subprocess
import sys

import numpy as np
import orjson
import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as examples
from hypothesis import strategies as st

from load_tests.rig.processes import eventually
from service import kernel
from service.app import create_app
from service.metrics import Metrics
from service.recommender import Recommender
from service.selection import WorkerList
from service.server import serving_in_thread
from service.snapshots import ranking
from tec.client import Client
from tec.policies import POLICIES
from tec.schemas.places import Point
from tec.schemas.requests import ListRequest
from tec.store import with_store
from tec.store.encodings import probabilities
from tec.store.encodings.workers import Candidates
from tests.support import paper
from tests.support.bodies import close_rounds, event, ids

NAMES = ['"', "\\", "a\u2028b", "倉庫", "%s", "</a>", *(f"t{n:02}" for n in range(34))]
few = st.lists(st.sampled_from(NAMES), unique=True, max_size=8)
quick = examples(max_examples=150, suppress_health_check=[HealthCheck.too_slow])


@pytest.fixture(params=POLICIES)
def inputs(request, client, settings):
    """What the lists of "w", who has candidates, and of "home", who has none, are chosen from."""
    client.put_market("default", policy=request.param, list_size=5)
    client.put_templates(
        {"template_id": name, "tags": list("abc"[: n % 4])}
        | ({"lat": n * n % 37 / 300, "lon": n / 900} if n % 9 else {})
        for n, name in enumerate(NAMES)
    )
    client.put_worker("w", {name: 0.9 / (1 + n) for n, name in enumerate(NAMES)})
    client.put_worker("home", lat=0.05, lon=0.01)
    client.send_events(event("unfilled", name, 1 + n * 7) for n, name in enumerate(NAMES[::3]))
    client.send_events(event("posted", name, 1 + n * 7) for n, name in enumerate(NAMES[::3]))
    close_rounds(settings)

    async def gather(store):
        recommender = Recommender(store, Metrics())
        requests = [ListRequest(worker_id=name) for name in ("w", "home")]
        return [(await recommender.explainable(each)).given for each in requests]

    return with_store(settings, gather)


def packed(given, names):
    indexes = given.snapshot.catalog.indexes
    return b"".join(struct.pack("<I?d", indexes[name], True, 0) for name in names)


def both(given):
    compiled, plain = (WorkerList(given, None, each) for each in (kernel, None))
    assert (compiled.served(), compiled.ranked_by) == (plain.served(), plain.ranked_by)
    assert compiled.body() == orjson.dumps(compiled.answer())
    return compiled, plain


def test_the_kernel_numpy_and_the_paper_choose_the_same_list(inputs):
    stored, by_kernel = inputs[0], []
    snapshot, indexes = stored.snapshot, stored.snapshot.catalog.indexes
    values = {name: snapshot.policy_values[indexes[name]] for name in NAMES}

    @given(st.permutations(NAMES), st.integers(1, 40), few, few, few, st.integers(1, 12), st.data())
    @quick
    def check(order, count, favorites, blocked, excluded, size, data):
        order, only = order[:count], data.draw(st.sampled_from([None, NAMES[::2]]))
        templates = np.array([indexes[name] for name in order])
        worker_id = data.draw(st.sampled_from(NAMES))
        compiled, plain = both(
            stored._replace(
                request=ListRequest(worker_id=worker_id, limit=size, exclude=excluded, only=only),
                candidates=Candidates.ranked(
                    "default", stored.candidates.catalog_version, templates, 0.9 ** np.arange(count)
                ),
                favorites=packed(stored, favorites),
                blocked=packed(stored, blocked),
            )
        )
        by_kernel.append(not hasattr(compiled, "selection"))
        allowed = set(only or NAMES) - {*favorites, *blocked, *excluded}
        alpha = {name: 0.9**rank for rank, name in enumerate(order) if name in allowed}
        if snapshot.state.settings.policy == "price":
            expected = paper.greedy({name: p * values[name] for name, p in alpha.items()}, size)
        else:
            expected, _ = paper.recommendation_generation(values, alpha, size, plain.offset)
        assert [entry["template_id"] for entry in compiled.answer()["templates"]] == expected
        assert compiled.body() == plain.body()

    check()
    assert np.mean(by_kernel) > 0.9


def test_both_paths_agree_on_damaged_bytes(inputs):
    index = st.integers(0, 45) | st.integers(0, 2**32 - 1)
    entry = st.builds(struct.pack, st.just("<IBd"), index, st.integers(0, 3), st.floats())
    damaged = st.lists(entry | st.binary(max_size=20), max_size=6).map(b"".join)

    @given(st.lists(st.tuples(index, st.integers(0, 2**16 - 1)), min_size=1), damaged, damaged)
    @quick
    def check(pairs, favorites, blocked):
        stored, live = (each._replace(favorites=favorites, blocked=blocked) for each in inputs)
        templates, codes = zip(*pairs, strict=True)
        candidates = stored.candidates._replace(
            templates=np.array(templates, np.uint32), codes=np.array(codes, np.uint16)
        )
        before = stored.snapshot.states.copy()
        compiled, plain = both(stored._replace(candidates=candidates))
        assert compiled.body() == plain.body()
        both(live)
        assert (stored.snapshot.states == before).all()

    check()


@pytest.mark.parametrize("shortlist", [2000, 9])
def test_both_paths_rank_alike_at_request_time(inputs, monkeypatch, shortlist):
    monkeypatch.setattr(ranking, "SHORTLIST", shortlist)
    live = inputs[1]

    @given(st.none() | st.tuples(st.floats(-0.3, 0.3), st.floats(-0.3, 0.3)), few, few)
    @quick
    def check(point, favorites, blocked):
        compiled, plain = both(
            live._replace(
                point=point and Point(*point),
                favorites=packed(live, favorites),
                blocked=packed(live, blocked),
            )
        )
        assert compiled.codes == pytest.approx(plain.codes, abs=1)

    check()


@pytest.mark.parametrize("wanted", [True, False])
def test_the_kernel_chooses_lists_unless_it_is_turned_off(settings, monkeypatch, wanted):
    calls, choose = [], kernel.choose
    monkeypatch.setattr(kernel, "choose", lambda *given: calls.append(1) or choose(*given))
    for name, value in (settings.as_environment() | {"TEC_KERNEL": str(wanted)}).items():
        monkeypatch.setenv(name, value)
    app = create_app(type(settings)(_env_file=None))
    with serving_in_thread(app) as url, Client(url) as client:
        client.put_worker("w", {"a": 0.5})
        eventually(lambda: not wanted or app.state.service.recommender.loader.kernel)
        assert ids(client.recommendations("w")) == ["a"]
    assert len(calls) == wanted


@pytest.mark.parametrize(
    ("prepare", "said"),
    [
        ("sys.modules['numba'] = None", "the extra named fast is not installed"),
        ("sys.modules['service.kernel'] = None", "the kernel failed to load"),
    ],
)
def test_the_log_says_why_numpy_serves(prepare, said):
    code = f"""
import sys, threading
{prepare}
from service.compiling import KernelLoader
(loader := KernelLoader()).start(wanted=True)
[each.join() for each in threading.enumerate()[1:]]
assert loader.kernel is None
"""
    assert said in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_a_rule_compiles_where_no_folder_can_hold_its_cache():
    code = """
import numpy as np
from tec.algorithms.kernels import by_threshold as rule
print(rule(np.zeros(1, int), np.arange(1), np.zeros(1, bool), np.ones(1), 0.5), rule.stats[0])
"""
    no_folder = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    no_folder.pop("NUMBA_CACHE_DIR", None)
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=no_folder)
    assert printed == "(1, 0) None\n"


@pytest.mark.anyio
async def test_a_request_that_must_wait_holds_up_no_other_in_its_batch(client, store, monkeypatch):
    client.put_market("slow", repeat_discount=0.5)
    client.put_worker("slow", {"s": 0.5}, market="slow")
    client.put_worker("quick", {"q": 0.5})
    gate, load = asyncio.Event(), store.view_histories.load

    async def held(workers):
        await gate.wait()
        return await load(workers)

    monkeypatch.setattr(store.view_histories, "load", held)
    recommender = Recommender(store, Metrics())
    async with asyncio.timeout(30):
        slow, unknown, fine = (
            recommender.recommend(ListRequest(worker_id=name)) for name in ("slow", "x", "quick")
        )
        assert b'"q"' in (await fine).body()
        assert "x" in str(unknown.exception())
        assert not slow.done()
        gate.set()
        assert b'"s"' in (await slow).body()


def test_the_kernel_encodes_values_of_every_size_as_numpy_does():
    losses = np.sort(np.append(np.random.default_rng(0).uniform(0, 100, 50_000), [0, np.inf]))
    losses = losses.astype(np.float32)
    _, codes = kernel.ranked(losses.view(np.uint32).astype(np.int64) << 32, np.zeros(1, np.uint32))
    assert (codes == probabilities.encode(np.exp(-losses, dtype=np.float64))).all()
