import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from redis.crc import key_slot

from tec.schemas import MarketSettings
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.probabilities import decode, encode
from tec.store.encodings.served import ServedList
from tec.store.encodings.tables import Table
from tec.store.encodings.workers import Candidates
from tec.store.keys import Keys
from tests.support.bodies import catalog_of

LARGE_CATALOG = catalog_of(70_000)
names = st.text(min_size=1, max_size=20) | st.sampled_from(["{x}", "}", "{}", "%7D", "a:b"])


@given(st.floats(1e-36, 1))
def test_a_probability_keeps_three_digits(value):
    assert decode(encode(np.array([value])))[0] == pytest.approx(value, rel=5e-3, abs=0)


def test_probabilities_of_four_decimals_come_back_exactly():
    values = np.arange(10_001) / 10_000
    assert (decode(encode(values)) == values).all()


def test_order_follows_the_full_precision():
    ranked = Candidates.ranked("m", 1, np.arange(3), np.array([0.5, 0.5 + 1e-12, 0.5]))
    assert ranked.templates.tolist() == [1, 0, 2]


@given(names, st.lists(st.integers(0, 69_999), max_size=9), st.integers(0, 2**33))
def test_candidates_survive_packing(market, templates, now):
    values = np.linspace(1, 0, len(templates))
    read = Candidates.unpack(
        Candidates.ranked(market, 7, np.array(templates), values).pack(LARGE_CATALOG, now)
    )
    assert (read.market, read.catalog_version, read.templates.tolist()) == (market, 7, templates)
    assert decode(read.codes) == pytest.approx(values, rel=1e-3)
    assert (read.loaded_at, read.checksum) == (now, LARGE_CATALOG.checksum_of(read.templates))


@given(names)
def test_a_served_list_survives_packing(worker_id):
    served = ServedList(worker_id, 3, 4, "greedy", False, 1, bytes(range(8)))
    assert ServedList.unpack(served.pack()) == served


@given(names)
def test_keys_that_are_used_together_share_a_slot(name):
    keys = Keys("tec")
    for group in (
        [keys.candidates(name), keys.favorites(name), keys.blocked(name)],
        [keys.state(name), keys.served(name), keys.served_in(name, 1), keys.history(name)],
        [keys.event_batches, keys.seen_event(name), keys.event_log(name)],
    ):
        assert len({key_slot(key.encode()) for key in group}) == 1


@given(names)
def test_a_workers_keys_are_the_same_when_built_together(name):
    keys = Keys("tec")
    assert keys.of_worker(name)[:2] == (keys.candidates(name), keys.favorites(name))


def test_workers_spread_over_the_slots_whatever_their_ids():
    slots = {key_slot(Keys("tec").candidates(f"{{x}}{n}").encode()) for n in range(1000)}
    assert len(slots) > 900


def test_a_table_that_was_stored_without_a_column_opens_with_its_default():
    catalog, templates = Catalog(), np.arange(2)
    catalog.apply([(name, index, "m", True, 0, "") for index, name in enumerate("ab")])
    old, new = (Table.of_new(templates, catalog, MarketSettings()) for _ in range(2))
    stored = old.with_columns({"scores": np.array([1.0, 2.0])}).pack()
    new = new.with_columns({"added": np.full(2, 7)})
    new.carry_over(Table.unpack(stored), catalog, MarketSettings().served_policy())
    assert (new["scores"].tolist(), new["added"].tolist()) == ([1, 2], [7, 7])
