import asyncio
import errno
import gzip
import io
from pathlib import Path

import pytest

from scorer.closing import close_round
from scorer.schedule import close_markets
from tec.errors import InputError, NotFoundError, StoreFormatError, StoreRestoringError
from tec.schemas import MarketSettings, Template
from tec.store import open_store
from tec.store.backup import back_up, restore, restoring
from tec.store.encodings.served import ServedList
from tests.support.bodies import event, pointed_at, put_worker, scores_of, send
from tests.support.topologies import Cluster

pytestmark = pytest.mark.anyio

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1.backup"
PENDING = event("posted", "青森", 2, event_id="pending")


async def fill(store):
    """What the format-1 fixture holds."""
    await store.markets.configure("n{or}th", MarketSettings(list_size=2, initial_score=10))
    candidates = {"a/b": 0.5, "青森": 0.25, "007": 0.125}
    await put_worker(store, "w}1", candidates, market="n{or}th", favorites=["007"])
    await store.templates.upsert([Template(template_id="gone", market="n{or}th", active=False)])
    await send(store, event("unfilled", "a/b", 3, event_id="counted"))
    await close_round(store, "n{or}th", 0)
    await send(store, PENDING)


async def check(store):
    worker = await store.workers.get("w}1")
    assert [(c.template_id, c.probability) for c in worker.candidates][1] == ("青森", 0.25)
    assert (worker.market, worker.favorites) == ("n{or}th", ["007"])
    assert await scores_of(store, "n{or}th") == {"007": -115, "a/b": 260, "青森": -115}
    assert (
        len(
            [
                each
                async for each in store.samples.candidates(
                    "n{or}th", await store.templates.catalog()
                )
            ]
        )
        == 1
    )
    assert (await send(store, PENDING)).duplicates == 1
    await send(store, event("posted", "new", 1, market="n{or}th"))
    summary = await close_round(store, "n{or}th", 1)
    assert (summary.posted, summary.templates) == (3, 4)
    assert len(await store.markets.history("n{or}th", limit=9)) == 2


@pytest.fixture
async def other(settings):
    async with open_store(
        settings.model_copy(update={"key_prefix": f"{settings.key_prefix}:2"})
    ) as s:
        yield s


async def test_a_format_1_backup_opens_whole(store):
    await restore(store, FORMAT_1)
    await check(store)


async def test_state_moves_to_a_cluster_and_on_to_the_embedded_server(store, settings, tmp_path):
    await fill(store)
    await back_up(store, tmp_path / "first")
    with Cluster(tmp_path) as cluster:
        async with open_store(pointed_at(settings, cluster.url, key_prefix="c")) as spread:
            await restore(spread, tmp_path / "first")
            await back_up(spread, tmp_path / "second")
    local = settings.model_copy(update={"redis_url": None, "data_dir": tmp_path})
    async with open_store(local) as embedded:
        await restore(embedded, tmp_path / "second")
        await check(embedded)


async def test_under_traffic_each_event_is_either_counted_or_still_new(store, other, tmp_path):
    await store.templates.register({"a": "m1", "b": "m2"})
    events = []

    async def traffic():
        for number in range(150):
            events.extend(batch := [event("posted", name, 1) for name in "ab"])
            await send(store, *batch)
            if number % 15 == 0:
                await close_markets(store, round_seconds=None)

    running, paths = asyncio.create_task(traffic()), []
    while not running.done():
        paths.append(tmp_path / str(len(paths)))
        await back_up(store, paths[-1])
    await running
    for path in paths[:: 1 + len(paths) // 8]:
        await restore(other, path, force=True)
        await send(other, *events)
        await close_markets(other, round_seconds=None)
        for market in ("m1", "m2"):
            assert sum(r.posted for r in await other.markets.history(market, limit=99)) == 150


async def test_a_store_with_data_is_replaced_only_by_force_and_its_neighbour_stays(store, other):
    for each in (store, other):
        await put_worker(each, "old", {"x": 0.5})
    with pytest.raises(InputError, match="--force"):
        await restore(store, FORMAT_1)
    await restore(store, FORMAT_1, force=True)
    await check(store)
    with pytest.raises(NotFoundError):
        await store.workers.get("old")
    assert await other.workers.get("old")


async def test_a_damaged_file_is_refused_before_anything_is_written(store, tmp_path):
    await put_worker(store, "old", {"x": 0.5})
    whole, path = FORMAT_1.read_bytes(), tmp_path / "damaged"
    flipped = [
        whole[:n] + bytes([whole[n] ^ 255]) + whole[n + 1 :] for n in range(12, len(whole), 97)
    ]
    for content in (b"", b"a,b\n", whole[:-1], whole[:200], whole + whole, *flipped):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            await restore(store, path, force=True)
    path.write_bytes(gzip.compress(gzip.decompress(whole).replace(b'"format": 1', b'"format": 9')))
    with pytest.raises(StoreFormatError, match="Upgrade"):
        await restore(store, path, force=True)
    assert await store.workers.get("old")


async def test_a_restore_that_was_cut_short_is_not_served(store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(restoring, "_write", None)
        with pytest.raises(TypeError):
            await restore(store, FORMAT_1)
    with pytest.raises(StoreRestoringError):
        await store.check()
    await restore(store, FORMAT_1, force=True)
    await check(store)


async def test_a_backup_replaces_only_a_backup_and_never_with_nothing(store, other, tmp_path):
    await fill(store)
    path, notes = tmp_path / "new" / "tec.backup", tmp_path / "notes.csv"
    for _ in range(2):
        await back_up(store, path)
    with pytest.raises(InputError, match="is empty"):
        await back_up(other, path)
    notes.write_text("mine")
    with pytest.raises(InputError, match="not a backup"):
        await back_up(store, notes)
    assert notes.read_text() == "mine"
    await restore(other, path)
    await check(other)


async def test_a_backup_in_a_bucket_is_replaced_whole_or_not_at_all(
    store, other, bucket, monkeypatch
):
    await fill(store)
    path, notes = bucket / "tec.backup", bucket / "notes.csv"
    for given in (str(path), Path(str(path))):
        assert (await back_up(store, given))["bytes"] == len(path.read_bytes())
    with pytest.raises(InputError, match="is empty"):
        await back_up(other, path)
    notes.write_bytes(b"mine")
    with pytest.raises(InputError, match="not a backup"):
        await back_up(store, notes)
    with pytest.raises(InputError, match=f"^{notes} is damaged"):
        await restore(other, notes)

    class Failing(io.BytesIO):
        def read(self, _):
            if self.tell():
                raise OSError(errno.EIO, "Input/output error")
            return super().read(10)

    with monkeypatch.context() as patch:  # The upload stops after its first bytes.
        patch.setattr(Path, "open", lambda *_, **__: Failing(path.read_bytes()))
        with pytest.raises(InputError, match="cannot be written: Input/output error"):
            await back_up(store, path)
    assert sorted(bucket.iterdir()) == [notes, path]
    await restore(other, str(path))
    await check(other)


async def test_no_command_has_more_arguments_than_a_serverless_redis_takes(store, other, tmp_path):
    """`Connection` raises on a command that is too long."""
    names = [str(number) for number in range(5000)]
    await send(store, *(event("favorited", name, name, market="m") for name in names))
    lists = [ServedList(name, 0, 0, "tec", True, 0, bytes(4)) for name in names]
    await store.served.record({"m": lists}, now=0)
    await back_up(store, tmp_path / "backup")
    for _ in range(2):
        await restore(other, tmp_path / "backup", force=True)
    assert all(worker.favorites for worker in await other.workers.load(names))
    assert (await close_round(other, "m", 0)).workers == 5000
    with pytest.raises(ValueError, match="4,000 arguments"):
        await store.redis.call("SADD", store.keys.markets, *names[:3998])
