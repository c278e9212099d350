"""`tec import --prune`: what goes, what stays, and when it refuses."""

import asyncio

import pytest

from tec import importing
from tec.errors import InputError, StoreChangedError
from tec.importing import import_candidates, import_favorites
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio

CANDIDATES = "worker_id,template_id,probability,market"
FAVORITES = "worker_id,template_id"
ODD = "n}%7D*"
NORTH, SOUTH = ["n1", "n2", "n3", ODD], ["s1", "s2"]


@pytest.fixture(autouse=True)
async def two_markets(store):
    for market, names in (("north", NORTH), ("south", SOUTH)):
        for name in names:
            await put_worker(store, name, {market: 0.5}, market=market, favorites=[market])


def rows(*names, market=""):
    return [CANDIDATES, *(f"{name},new,0.1,{market}" for name in names)]


async def known(store):
    return set(await store.pruning.survey())


async def with_favorites(store):
    surveyed = await store.pruning.survey(favorites=True)
    return {name for name, worker in surveyed.items() if worker.favorites}


async def everything(store):
    return await store.pruning.survey(), list((await store.templates.catalog()).ids)


async def test_half_of_a_market_goes_and_other_markets_and_blocks_stay(store, file):
    await put_worker(store, ODD, {"north": 0.5}, blocked=["south"])
    await store.redis.call("SET", store.keys.shown(ODD), "views")
    assert "removed_workers" not in await import_candidates(store, file(*rows("n1", "n2")))
    assert await known(store) == {*NORTH, *SOUTH}

    counts = await import_candidates(store, file(*rows("n1", "n2")), prune=True)
    assert counts == {"workers": 2, "candidates": 2, "new_templates": 0, "removed_workers": 2}
    assert await known(store) == await with_favorites(store) == {"n1", "n2", *SOUTH}
    assert set(await store.samples.worker_ids("north")) == {"n1", "n2"}
    assert not await store.redis.call("EXISTS", store.keys.shown(ODD))
    await put_worker(store, ODD, {"north": 0.5})
    assert (await store.workers.get(ODD)).blocked == ["south"]


async def test_more_than_half_of_any_one_market_needs_force(store, file):
    before, lines = (
        await everything(store),
        [*rows("n1", *SOUTH), *rows(*"xyz", market="north")[1:]],
    )
    with pytest.raises(InputError, match=r"3 of the 4 workers in market 'north'.*--force"):
        await import_candidates(store, file(*lines), prune=True)
    assert await everything(store) == before
    counts = await import_candidates(store, file(*lines), prune=True, force=True)
    assert (counts["removed_workers"], await known(store)) == (3, {"n1", *SOUTH, *"xyz"})


async def test_a_dry_run_counts_and_writes_nothing(store, file):
    before, reading = await everything(store), file(*rows("n1", "n2", "n3"))
    counts = await import_candidates(store, reading, prune=True, dry_run=True)
    assert counts == {"workers_to_remove": 1}
    assert reading.notes == ["Leaves out 1 of the 4 workers in market 'north'."]
    reading = file(FAVORITES, "s1,new")
    counts = await import_favorites(store, reading, prune=True, dry_run=True)
    assert (counts, await everything(store)) == ({"favorites_to_remove": 1}, before)


async def test_a_worker_whose_rows_were_all_skipped_stays(store, file, monkeypatch):
    monkeypatch.setattr("tec.importing.pairs.MAX_CANDIDATES", 1)
    lines, before = [*rows("n1", "n3"), "n2,new,7,", "n3,more,0.2,"], await everything(store)
    with pytest.raises(InputError, match="3 bad rows"):
        await import_candidates(store, file(*lines), prune=True, force=True)
    assert await everything(store) == before
    await import_candidates(store, file(*lines, skip_bad_rows=True), prune=True)
    assert await known(store) == {"n1", "n2", "n3", *SOUTH}


async def test_a_skipped_row_whose_worker_is_unknown_stops_the_prune(store, file):
    reading = file(*rows("n1", "n2", ODD), "n3,new,0,1,north", skip_bad_rows=True)
    with pytest.raises(InputError, match="whose worker cannot be read"):
        await import_candidates(store, reading, prune=True)
    assert await known(store) == {*NORTH, *SOUTH}


async def test_a_worker_who_moves_stays_and_their_old_market_is_not_pruned(store, file):
    counts = await import_candidates(store, file(*rows("n1", "s1", market="south")), prune=True)
    assert (counts["removed_workers"], await known(store)) == (1, {*NORTH, "s1"})
    moved = await store.workers.get("n1")
    assert (moved.market, moved.favorites) == ("south", ["north"])


async def test_an_empty_file_prunes_only_a_named_market_and_only_by_force(store, file):
    with pytest.raises(InputError, match="--market"):
        await import_candidates(store, file(CANDIDATES), prune=True, force=True)
    with pytest.raises(InputError, match="2 of the 2 workers"):
        await import_candidates(store, file(CANDIDATES), market="south", prune=True)
    all_bad = file(CANDIDATES, "s1,new,7,", skip_bad_rows=True)
    with pytest.raises(InputError, match="no usable row"):
        await import_candidates(store, all_bad, market="south", prune=True, force=True)
    await import_candidates(store, file(CANDIDATES), market="south", prune=True, force=True)
    assert await known(store) == {*NORTH}


def meanwhile(monkeypatch, write):
    """Run `write` once the import has begun, before its rows are checked."""
    check = importing.workers._check

    async def late_check(*args):
        await write()
        return await check(*args)

    monkeypatch.setattr(importing.workers, "_check", late_check)


async def test_workers_written_during_the_load_stay_and_stay_sampled(store, file, monkeypatch):
    async def write():
        await put_worker(store, "n3", {"north": 0.6})
        await put_worker(store, "late", {"north": 0.6}, market="north")

    meanwhile(monkeypatch, write)
    counts = await import_candidates(store, file(*rows("n1", "n2")), prune=True)
    stay = {"n1", "n2", "n3", "late"}
    assert (counts["removed_workers"], await known(store)) == (1, stay | {*SOUTH})
    assert set(await store.samples.worker_ids("north")) == stay


@pytest.mark.parametrize("favorites", [False, True])
async def test_workers_written_before_the_survey_reaches_them_stay(
    store, file, monkeypatch, favorites
):
    survey = store.pruning.survey

    async def late_survey(**options):
        await asyncio.sleep(0.002)
        await put_worker(store, "n3", {"north": 0.5})
        await put_worker(store, "late", {"north": 0.6}, market="north", favorites=["north"])
        await send(store, event("favorited", "south", "n2"))
        return await survey(**options)

    monkeypatch.setattr(store.pruning, "survey", late_survey)
    load, lines = (
        (import_favorites, [FAVORITES, "n1,north"])
        if favorites
        else (import_candidates, rows("n1"))
    )
    await load(store, file(*lines), prune=True, force=True)
    monkeypatch.undo()
    assert await with_favorites(store) == {"n1", "n2", "n3", "late", *SOUTH}


async def test_the_files_workers_refill_the_sample(store, file, monkeypatch):
    monkeypatch.setattr("tec.store.repositories.samples.SAMPLE_SIZE", 2)
    await put_worker(store, "n1", {"north": 0.5})
    unsampled = {*NORTH} - {*await store.samples.worker_ids("north")}
    await import_candidates(store, file(*rows(*unsampled)), prune=True)
    assert {*await store.samples.worker_ids("north")} == unsampled == await known(store) - {*SOUTH}


async def test_a_scan_that_may_have_missed_workers_removes_nobody(store, file, monkeypatch):
    async def broken(*_):
        yield [store.keys.candidates(name) for name in NORTH]
        raise StoreChangedError("failed over")

    with monkeypatch.context() as patch:
        patch.setattr("tec.store.repositories.pruning.scan_keys", broken)
        with pytest.raises(StoreChangedError):
            await import_candidates(store, file(*rows("n1", "n2")), prune=True)
    assert await known(store) == {*NORTH, *SOUTH}


async def test_favorites_go_and_their_workers_stay(store, file, monkeypatch):
    at = "2026-01-0{}T00:00:00Z".format
    await send(store, event("favorited", "north", "n3", occurred_at=at(2)))
    await send(
        store, event("favorited", "north", "no-candidates"), event("favorited", "south", "z")
    )
    with pytest.raises(InputError, match="3 of the 5 favorites in market 'north'"):
        await import_favorites(store, file(FAVORITES, "n1,north", "n2,north"), prune=True)

    meanwhile(monkeypatch, lambda: send(store, event("favorited", "south", "n2")))
    counts = await import_favorites(store, file(FAVORITES, "n1,north"), prune=True, force=True)
    assert counts["removed_favorites"] == 3
    assert await with_favorites(store) == {"n1", "n2", "z", *SOUTH}
    assert await known(store) == {*NORTH, *SOUTH}

    await send(store, event("favorited", "north", "n3", occurred_at=at(1)))
    assert (await store.workers.get("n3")).favorites == []
    await send(store, event("favorited", "north", "n3", occurred_at=at(3)))
    assert (await store.workers.get("n3")).favorites == ["north"]


async def test_the_flags(store, file, tec):
    with pytest.raises(InputError, match="force applies only together with prune"):
        await import_candidates(store, file(*rows("n1")), force=True)
    path = file(*rows("n1")).path
    assert "applies to candidates" in tec("import", "events", path, "--prune", status=2).stderr
    assert "needs --prune" in tec("import", "candidates", path, "--force", status=2).stderr
    command = ("import", "candidates", path, "--prune", "--force")
    assert tec.json(*command, "--dry-run") == {"workers_to_remove": 3, "skipped_rows": 0}
    assert "removed workers 3" in tec(*command).stdout


async def test_a_new_worker_with_no_market_selects_none(store, file):
    await put_worker(store, "d", {"own": 0.5})
    with pytest.raises(InputError, match=r"new workers with no market \(1\).*--market"):
        await import_candidates(store, file(*rows(*SOUTH, "x")), prune=True, force=True)
    assert await known(store) == {"d", *NORTH, *SOUTH}


async def test_a_favorite_in_another_market_does_not_select_that_market(store, file):
    lines = [f"{FAVORITES},market", "s1,north,north", "s2,south,"]
    await import_favorites(store, file(*lines), prune=True, force=True)
    assert await with_favorites(store) == {*NORTH, *SOUTH}


async def test_a_skipped_row_without_its_worker_needs_force(store, file):
    with pytest.raises(InputError, match="whose worker cannot be read"):
        await import_candidates(store, file(*rows("s1", ""), skip_bad_rows=True), prune=True)
