"""An erasure outlives any restore, and covers only the data from before it."""

import json
import shutil
from datetime import UTC, datetime
from hashlib import sha256

import pytest

from scorer.archive_identity import adopt_archive
from scorer.schedule import close_markets
from tec.archive import Archive
from tec.errors import ArchiveError
from tec.schemas import WorkerUpdate
from tec.store import open_store
from tec.store.backup import back_up, restore
from tec.store.encodings.served import ServedList
from tec.store.redis.scanning import scan_keys
from tests.support.bodies import event, offer, offering, put_worker, send

pytestmark = pytest.mark.anyio

GONE = "gone}%青"


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        for name in (GONE, "stays"):
            await sign_up(opened, name)
        yield opened


@pytest.fixture
async def backup(store, tmp_path):
    await back_up(store, tmp_path / "backup")
    store.clock.now += 1
    return tmp_path / "backup"


async def sign_up(store, name):
    store.clock.now += 1
    await put_worker(store, name, {"a": 0.5})
    await store.workers.put(name, WorkerUpdate(qualifications=["food"]))
    await store.redis.set_many({store.keys.sync_memory(name): b'{"candidates":true}'})
    await send(store, event("favorited", "a", name))
    served = ServedList(name, 0, 0, "tec", True, 0, bytes(4))
    await store.served.record({"default": [served]}, now=store.clock())
    store.clock.now += 1


async def keys_of(store):
    return [key async for page in scan_keys(store.redis, store.keys.everything) for key in page]


async def empty(store):
    await store.redis.delete(await keys_of(store))


async def stored(store):
    keys = filter(store.keys.is_of_worker, await keys_of(store))
    names = set(map(store.keys.worker_of, keys))
    for sample in (store.samples, store.profiles.sample):
        assert set(await sample.worker_ids("default")) == names
    return names


def archive_of(store):
    return Archive(store.settings.archive_folder)


async def archived(store):
    store.clock.now += 1
    outcome = await close_markets(store, round_seconds=None)
    assert not outcome.failed | outcome.unarchived
    impressions, events = (
        sorted(name for rows in parts for name in rows["worker_id"].to_pylist())
        for parts in (archive_of(store).read(t, ["default"]) for t in ("impressions", "events"))
    )
    assert impressions == events
    return events


@pytest.mark.usefixtures("place")
@pytest.mark.parametrize("is_emptied", [False, True])
async def test_a_backup_from_the_round_of_the_erasure(store, backup, is_emptied):
    await store.workers.erase(GONE)
    if is_emptied:
        assert not (await close_markets(store, round_seconds=1e9)).closed
        await empty(store)
    counts = await restore(store, backup, force=not is_emptied)
    assert (counts["erased_workers"], "erasures_unchecked" in counts) == (1, not is_emptied)
    assert await stored(store) == {"stays"}
    assert await archived(store) == ["stays"]
    record = json.loads(archive_of(store).load(".erasures.json"))
    assert list(record) == [sha256(GONE.encode()).hexdigest()]


async def test_a_new_sign_up_stays_until_the_next_erasure(store, tmp_path):
    await archived(store)
    store.clock.now += 1
    await send(store, event("matched", "a", GONE))
    await store.workers.erase(GONE)
    await sign_up(store, GONE)
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    assert await stored(store) == {GONE, "stays"}
    assert await archived(store) == [GONE, GONE, "stays"]
    await store.workers.erase(GONE)
    await restore(store, tmp_path / "backup", force=True)
    assert await stored(store) == {"stays"}


async def test_events_that_are_sent_again_after_a_restore_bring_nothing_back(store, backup):
    late = event("favorited", "a", GONE, occurred_at=datetime.fromtimestamp(store.clock(), UTC))
    store.clock.now += 1
    await store.workers.erase(GONE)
    store.clock.now += 1
    await restore(store, backup, force=True)
    assert (await send(store, late)).accepted == 1
    assert await stored(store) == {"stays"}
    assert await archived(store) == ["stays"]


@pytest.mark.usefixtures("place")
async def test_a_released_record_covers_what_came_before_it(store, backup):
    times = {GONE: store.clock(), "stays": store.clock() - 3600}
    record = {sha256(name.encode()).hexdigest(): at for name, at in times.items()}
    with (archive := archive_of(store)).locked(wait=True):
        archive.save(json.dumps(record), ".erasures.json")
    assert await archived(store) == ["stays"]
    assert await store.erasures.among([*times, "other"]) == times
    await empty(store)
    await restore(store, backup)
    assert await stored(store) == {"stays"}


@pytest.mark.usefixtures("place")
async def test_a_damaged_record_stops_the_restore_before_it_writes(store, backup):
    with (archive := archive_of(store)).locked(wait=True):
        archive.save("[", ".erasures.json")
    with pytest.raises(ArchiveError, match=r"damaged.*TEC_ARCHIVE=false"):
        await restore(store, backup, force=True)
    await store.check()
    store.settings = store.settings.model_copy(update={"archive": False})
    assert (await restore(store, backup, force=True))["erasures_unchecked"]


async def test_the_commands_share_the_record_and_say_if_it_is_missing(store, backup, tec, place):
    tec("erase", GONE, "--archive-dir", place / "own")
    await empty(store)
    assert "may be back" in tec("restore", backup).stderr
    assert await stored(store) == {GONE, "stays"}
    assert not tec("restore", backup, "--force", "--archive-dir", place / "own").stderr
    assert await stored(store) == {"stays"}


async def test_a_missing_bucket_stops_the_restore(store, backup, tec, object_store):
    done = tec("restore", backup, "--force", "--archive-dir", "s3://missing/archive", status=1)
    assert "Nothing was restored" in done.stderr
    await store.check()


async def test_the_record_of_another_archive_does_not_pass_for_the_stores(store, tec, tmp_path):
    await archived(store)
    await back_up(store, tmp_path / "backup")
    with (other := Archive(tmp_path / "other")).locked(wait=True):
        other.save("{}", ".erasures.json")
    done = tec("restore", tmp_path / "backup", "--force", "--archive-dir", other.folder)
    assert "may be back" in done.stderr
    assert not tec("restore", tmp_path / "backup", "--force").stderr


async def test_an_adopted_archive_gets_the_record_before_any_round(store):
    await store.workers.erase(GONE)
    await close_markets(store, round_seconds=1e9)
    shutil.rmtree(store.settings.archive_folder)
    await adopt_archive(store, archive_of(store))
    assert await archived(store) == ["stays"]


async def test_stale_slots_include_the_changes_of_the_open_round(store, clock, tmp_path):
    start = clock() + 7200
    await offer(store, offering(1, "a", start, 10), offering(2, "a", start, 100))
    await archived(store)
    await offer(
        store,
        offering(1, "a", start, 10, filled=3),
        offering(2, "a", start, 100, cancelled=True),
        offering(3, "a", start, 1000),
    )
    await back_up(store, tmp_path / "backup")
    clock.now += 2 * 86400
    assert (await restore(store, tmp_path / "backup", force=True))["stale_slots"] == 1007
    assert (await close_markets(store, round_seconds=None)).closed[0].unfilled == 1007


async def test_a_deleted_market_gets_no_sample_that_erasure_would_miss(store):
    await store.templates.register({"b": "closed"})
    await put_worker(store, GONE, {"a": 0.5, "b": 0.5})
    await store.delete_market("closed")
    surveyed = await store.pruning.survey()
    await send(store, event("favorited", "a", GONE), event("unfavorited", "a", GONE))
    assert await store.pruning.remove_workers({GONE: surveyed[GONE]}) == [GONE]
    await store.workers.erase(GONE)
    samples = [key for key in await keys_of(store) if key.endswith(":sample")]
    assert [await store.redis.call("ZRANGE", key, 0, -1) for key in samples] == [[b"stays"]]
