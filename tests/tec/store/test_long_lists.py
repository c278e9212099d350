"""Changes to favorites and blocks: what they cost, and what a full list does."""

import random

import numpy as np
import pytest

from tec.store import open_store
from tec.store.encodings.favorites import unpack_favorites
from tec.store.repositories import workers
from tec.store.repositories.workers import PairChange
from tests.support.bodies import catalog_of, pointed_at
from tests.support.topologies import OneNode, ask

pytestmark = pytest.mark.anyio


def apply(entries, change, limit):
    """The plain twin of the script. `entries` is in order of change. Return whether it refused."""
    order = 2 * change.at_us + (change.added == change.is_block)
    was_kept, old_order = entries.get(change.template, (False, -1))
    if order <= old_order:
        return False
    is_full = sum(kept for kept, _ in entries.values()) >= limit
    if change.is_block and change.added and not was_kept and is_full:
        return True
    if not entries.pop(change.template, None) and len(entries) >= limit:
        spare = [template for template, (kept, _) in entries.items() if not kept]
        if spare := spare or ([] if change.is_block else list(entries)):
            del entries[spare[0]]
    entries[change.template] = (change.added, order)
    return False


@pytest.mark.parametrize("seed", range(5))
async def test_a_batch_does_what_its_changes_would_do_one_by_one(store, monkeypatch, seed):
    monkeypatch.setattr(workers, "MAX_BLOCKS", 4)
    monkeypatch.setattr(workers, "MAX_FAVORITES", 4)
    rng, catalog = random.Random(seed), catalog_of(9)
    lists = {(name, is_block): {} for name in "vw" for is_block in (False, True)}
    for batch in range(30):
        changes = [
            PairChange(
                name, rng.randrange(9), is_block, rng.random() < 0.7, batch + rng.randrange(5)
            )
            for name, is_block in rng.choices(list(lists), k=rng.randint(1, 40))
        ]
        refused = [apply(lists[c.worker_id, c.is_block], c, 4) for c in changes]
        outcomes = await store.workers.change_pairs(changes, catalog)
        assert [outcome is workers.Changed.NO_ROOM for outcome in outcomes] == refused
        for (name, is_block), entries in lists.items():
            [stored] = await store.workers.load([name])
            found = unpack_favorites(stored.blocked if is_block else stored.favorites, catalog)
            assert found[found < 9].tolist() == [t for t, (kept, _) in entries.items() if kept]


async def test_a_list_is_written_once_for_a_batch_and_a_script_takes_few_long_ones(
    settings, tmp_path
):
    catalog, names = catalog_of(10_020), [f"w{n}" for n in range(12)]
    changes = [PairChange(w, 10_000 + n, False, True, 1) for n in range(20) for w in names]
    with OneNode(tmp_path) as node:
        async with open_store(pointed_at(settings, node.url)) as store:
            await store.workers.put_favorites(dict.fromkeys(names, np.arange(10_000)), catalog)
            ask(node.server, "CONFIG", "RESETSTAT")
            await store.workers.change_pairs(changes, catalog)
        calls = ask(node.server, "INFO", "commandstats")
    assert calls["cmdstat_set"]["calls"] == 12
    assert calls["cmdstat_evalsha"]["calls"] >= 4
