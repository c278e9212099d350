"""Inputs, outputs and the archive in a real bucket, and what is said when it cannot be used."""

import asyncio
import gzip
import socket
import time
from pathlib import Path

import pytest

from lab.prediction import predict
from load_tests.rig import object_store as s3
from scorer.schedule import close_markets
from tec import buckets
from tec.archive import Archive
from tec.errors import InputError
from tec.files.sources.files import Files
from tests.support.bodies import event, send

BOOKINGS = Path(__file__).parents[2] / "examples/bookings.csv"


def test_a_folder_of_parts_is_imported_as_from_a_disk(bucket, tec, client):
    started = time.time()
    (bucket / "_SUCCESS").write_bytes(b"")
    (bucket / "market=north/part-0.csv").write_bytes(b"template_id\na\n")
    (bucket / "market=東京/part-0.csv.gz").write_bytes(gzip.compress(b"template_id\nb\n"))
    assert started - 1 <= Files(str(bucket)).written_at() <= time.time()
    tec("import", "templates", f"{bucket}/")
    assert [client.template(name).market for name in "ab"] == ["north", "東京"]
    (bucket / "_temporary/0").write_bytes(b"")
    with pytest.raises(InputError, match=f"^{bucket}: .*has not finished"):
        Files(bucket).written_at()
    with pytest.raises(InputError, match=f"^{bucket}/none: No such file"):
        Files(bucket / "none").written_at()


def test_sync_follows_a_path_in_a_bucket(bucket, tec, client, tmp_path):
    (bucket / "part-0.csv").write_bytes(b"template_id,market\na,north\n")
    (tmp_path / "sync.toml").write_text(f'[templates]\npath = "{bucket}/"')
    tec("sync", "sync.toml")
    assert client.template("a").market == "north"


@pytest.mark.anyio
@pytest.mark.parametrize("place", ["bucket"], indirect=True)
async def test_predictions_come_from_an_archive_in_a_bucket(store, place):
    await store.templates.register({f"t{n}": "default" for n in range(10)})
    pairs = [(f"t{(w + n) % 10}", f"w{w}") for w in range(40) for n in range(4)]
    await send(store, *(event("matched", *pair) for pair in pairs))
    await close_markets(store, round_seconds=None)
    assert predict(f"{place}/archive", place / "out.parquet", budget_seconds=0).workers == 40


def test_a_large_file_that_is_replaced_while_it_is_read_is_refused(bucket, monkeypatch):
    monkeypatch.setattr(buckets, "_BLOCK_BYTES", 4)
    (path := bucket / "a").write_bytes(b"0123456789")
    assert list(path.blocks()) == [b"0123", b"4567", b"89"]
    next(blocks := path.blocks())
    path.write_bytes(b"abcdefghijk")
    with pytest.raises(OSError, match="replaced"):
        list(blocks)


def test_predictions_come_from_a_bucket_and_go_to_it(bucket):
    (history := bucket / "in/bookings.csv").write_bytes(BOOKINGS.read_bytes())
    rows = predict(str(history), f"{bucket}/out.csv", top=1, budget_seconds=0).rows
    assert len((bucket / "out.csv").read_bytes().splitlines()) == rows + 1
    for given, problem in ((history, "also an input"), (history.parent, "inside the input")):
        with pytest.raises(InputError, match=problem):
            predict(given, history)


@pytest.mark.parametrize(
    "command",
    [
        "import templates {}/a.csv",
        "backup {}/a",
        "restore {}/a",
        "analyze rollout a --archive-dir {}",
        "erase a --archive-dir {}",
        "predict {} --out out.csv",
    ],
)
def test_a_missing_bucket_and_refused_keys_are_named(bucket, tec, command):
    missing = tec(*command.format("s3://mistyped/x").split(), status=1).stderr
    assert "the bucket mistyped does not exist" in " ".join(missing.split())
    refused = tec(*command.format(bucket).split(), status=1, AWS_SECRET_ACCESS_KEY="hunter2").stderr
    assert "ACCESS_DENIED" in refused or "SIGNATURE_DOES_NOT_MATCH" in refused
    assert "hunter2" not in refused
    assert "Traceback" not in missing + refused
    assert not buckets.BucketPath("s3://").iterdir()[1:]  # No bucket was created.


@pytest.mark.anyio
@pytest.mark.parametrize("place", ["bucket"], indirect=True)
async def test_rounds_wait_in_redis_while_the_bucket_is_down(store, place, monkeypatch):
    await store.templates.register({"a": "default"})
    await send(store, event("posted", "a", 2))
    with s3.reserve_port() as closed, monkeypatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        await asyncio.sleep(0.01)
        outcome = await close_markets(store, round_seconds=0.001)
    assert (len(outcome.closed), list(outcome.unarchived)) == (1, ["default"])
    assert "NETWORK_CONNECTION" in await store.identity.archive_problem()
    assert await store.rounds.backlog.rounds("default") == [0]
    for _ in range(2):
        await close_markets(store, round_seconds=1e9)
    assert not await store.identity.archive_problem()
    rows = Archive(store.settings.archive_folder).read("events", ["default"])
    assert sum(map(len, rows)) == 1


@pytest.mark.anyio
async def test_a_refused_write_is_a_finding(store, place, monkeypatch):
    await store.templates.register({"a": "default"})
    await close_markets(store, round_seconds=1e9)

    def refuse(*_):
        raise buckets.failure("no space")

    monkeypatch.setattr(type(Archive(place).storage), "put", refuse)
    await close_markets(store, round_seconds=0.001)
    assert "no space" in await store.identity.archive_problem()


def test_a_server_that_hangs_is_waited_for_only_once(monkeypatch):
    monkeypatch.setattr(buckets, "_TIMEOUT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(OSError, match="Timeout"):
            buckets.data_path("s3://any/a").exists()
    with pytest.raises(OSError, match="Timeout"):  # A new attempt would be refused instead.
        buckets.data_path("s3://any/b").exists()
