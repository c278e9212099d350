"""A store has one archive."""

import shutil

import pytest

from scorer.archive_identity import adopt_archive, confirm_archive
from scorer.schedule import close_markets
from tec.archive import Archive
from tec.diagnostics import Inspector
from tec.errors import WrongArchiveError
from tec.store import open_store
from tec.store.backup import back_up, restore
from tec.store.redis.scanning import scan_keys

pytestmark = pytest.mark.anyio

HOUR = 3600


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        await opened.markets.create("m")
        yield opened


@pytest.fixture
def score(store, clock):
    """Close a round as a scheduled scorer with this folder does, and return why it refused."""

    async def score(folder, **changes):
        clock.now += HOUR
        settings = store.settings.model_copy(update={"archive_dir": folder, **changes})
        async with open_store(settings, clock=clock) as scorer:
            return (await close_markets(scorer, round_seconds=HOUR)).unarchived.get("m", "")

    return score


def rounds_in(folder):
    return [n for rows in Archive(folder).read("rounds", ["m"]) for n in rows["round"].to_pylist()]


async def refusals(store):
    findings = (await Inspector(store).status()).findings
    return [f.detail for f in findings if (f.code, f.level) == ("archive_refused", "error")]


async def test_another_folder_is_refused_until_it_is_adopted(store, score, place):
    first, second = place / "first", place / "second"
    assert not await score(first)
    assert "an empty mount" in await score(second)
    assert not await score(first)
    [finding] = await refusals(store)  # A sound scorer does not hide the other.
    assert str(second) in finding
    assert not second.exists()
    await adopt_archive(store, Archive(second))
    assert not await refusals(store)
    assert "has replaced it" in await score(first)
    assert not await score(second)
    assert (rounds_in(first), rounds_in(second)) == ([0, 1, 2], [3, 4])


async def test_the_finding_ends_when_the_mount_is_back(store, score, tmp_path):
    await score(folder := tmp_path / "archive")
    folder.rename(tmp_path / "unmounted")
    assert await score(folder)
    assert await refusals(store)
    (tmp_path / "unmounted").rename(folder)
    assert not await score(folder)
    assert not await refusals(store)
    assert rounds_in(folder) == [0, 1, 2]


async def test_of_an_archive_and_its_copy_only_one_goes_on(store, score, tmp_path):
    old, moved, unerased = (tmp_path / name for name in ("old", "moved", "unerased"))
    await score(old)
    shutil.copytree(old, moved)
    assert not await score(moved)
    assert "it is a copy" in await score(old)
    with pytest.raises(WrongArchiveError, match="it is a copy"):
        await confirm_archive(store, Archive(old))
    shutil.copytree(moved, unerased)
    await confirm_archive(store, Archive(moved))
    assert "it is a copy" in await score(unerased)


async def test_a_restored_or_flushed_store_goes_on_in_its_archive(store, score, tmp_path):
    await score(folder := tmp_path / "archive")
    await back_up(store, tmp_path / "backup")
    await score(folder)
    await restore(store, tmp_path / "backup", force=True)
    assert await score(tmp_path / "empty")
    assert not await score(folder)
    async for keys in scan_keys(store.redis, store.keys.everything):
        await store.redis.delete(keys)
    await store.markets.create("m")
    assert not await score(folder)
    assert await score(tmp_path / "empty")


async def test_a_store_without_an_identity_takes_only_the_folder_with_its_rounds(
    store, score, tmp_path
):
    await score(folder := tmp_path / "archive")
    await store.redis.delete([store.keys.archive])
    (folder / ".identity").unlink()
    assert "lacks round 0 of 'm'" in await score(tmp_path / "empty")
    assert not await score(folder)
    assert rounds_in(folder) == [0, 1, 2]


async def test_rounds_that_have_expired_are_not_looked_for(store, score, clock, tmp_path):
    await score(tmp_path / "archive")
    await store.redis.delete([store.keys.archive])
    clock.now += 8 * 24 * HOUR
    assert not await score(tmp_path / "emptied", archive_retention_days=7)


async def test_a_store_that_kept_no_archive_can_start_one(score, tmp_path):
    await score(tmp_path / "archive", archive=False)
    assert not await score(tmp_path / "archive")
    assert rounds_in(tmp_path / "archive") == [1]
