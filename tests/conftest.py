"""Fixtures. All tests share one real Redis, and each has a key prefix of its own in it."""

import asyncio
import os
import secrets
from datetime import UTC, datetime
from importlib import import_module
from types import SimpleNamespace

import httpx
import hypothesis
import pytest
import uvicorn.server

from load_tests.rig import object_store as s3
from service.app import create_app
from service.server import calm_garbage_collector, serving_in_thread
from tec.buckets import data_path
from tec.client import Client
from tec.embedded import redis_url
from tec.settings import Settings
from tec.store import open_store
from tests.support.commands import Commands, warm_command
from tests.support.topologies import TOPOLOGIES

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith(("TEC_", "AWS_"))]:
    del os.environ[name]

# No S3 client may look for AWS or for a metadata service. The port is kept for `object_store`.
S3_PORT = s3.reserve_port()
os.environ |= s3.variables(S3_PORT.getsockname()[1])

# For the processes that tests start: cache bytecode, and leave the cores to the other workers.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

# The long tests, by the start of their paths. No entry may be the start of another.
LONG = (
    "load_tests/test_faults",
    "service/test_schema",
    "end_to_end/",
    "cli/",
    "test_docs",
    "typescript/",
    "load_tests/test_replay",
    "tec/test_policies",
)


@pytest.fixture
def anyio_backend():
    return "asyncio"


def pytest_collection_finish():
    # Services run in this process, and a full collection here can outlast their Redis timeouts.
    calm_garbage_collector()


def pytest_addoption(parser):
    parser.addoption("--redis", choices=TOPOLOGIES, help="by default, the embedded server")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Deal the long tests out first, so that no worker is left alone with one at the end.

    xdist gives each worker an equal run of the list, and an idle one takes the end of another's.
    """
    workers, total = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)), len(items)
    long = [item for start in LONG for item in items if item.nodeid.startswith(f"tests/{start}")]
    items[:] = [item for item in items if item not in long]
    for worker in range(workers):
        first = worker * total // workers
        items[first:first] = long[worker::workers]


@pytest.fixture(scope="session", autouse=True)
def certificates_read_once():
    """Each httpx client would spend 20 ms on reading the same authorities' certificates."""
    create = httpx.create_ssl_context
    usual = create(trust_env=False)

    def shared(verify, cert, trust_env):
        is_usual = verify is True and not cert and not trust_env
        return usual if is_usual else create(verify, cert, trust_env)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("httpx._transports.default.create_ssl_context", shared)
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_shutdowns():
    """uvicorn polls in steps of 0.1 s, and would take two of them to stop each test's service."""
    hurried = vars(asyncio) | {"sleep": lambda seconds: asyncio.sleep(seconds / 10)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(uvicorn.server, "asyncio", SimpleNamespace(**hurried))
        yield


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("redis")
    if name := pytestconfig.getoption("redis"):
        with TOPOLOGIES[name](folder) as servers:
            yield servers.url
    else:
        with redis_url(Settings(data_dir=folder, _env_file=None)) as url:
            yield url


@pytest.fixture
def settings(shared_redis, tmp_path, request):
    """In a test that uses `place`, the archive is in `place / "archive"`."""
    place = request.getfixturevalue("place") if "place" in request.fixturenames else None
    prefix = f"test-{secrets.token_hex(4)}"
    # The long timeout keeps a busy test machine from looking like a hung Redis.
    return Settings(
        data_dir=tmp_path / "data",
        archive_dir=place and place / "archive",
        redis_url=shared_redis,
        key_prefix=prefix,
        redis_timeout_ms=10_000,
        kernel=False,  # Loading it would add a second to each process that a test starts.
        _env_file=None,
    )


@pytest.fixture(scope="session")
def object_store(tmp_path_factory):
    """The SeaweedFS that the AWS_* variables name. A test that kills it must start it again."""
    if not s3.PROGRAM:
        pytest.skip("SeaweedFS is not installed: `weed` is not on PATH")
    port = S3_PORT.getsockname()[1]
    with s3.ObjectStore(tmp_path_factory.mktemp("seaweedfs"), port) as server:
        yield server


@pytest.fixture
def bucket(object_store):
    """The s3:// address of an empty folder in a real bucket."""
    return data_path(f"s3://{s3.BUCKET}/{secrets.token_hex(4)}")


@pytest.fixture(params=["disk", "bucket"])
def place(request, tmp_path):
    """A folder that does not exist yet. The test runs twice: on a disk, and in a bucket."""
    return tmp_path / "place" if request.param == "disk" else request.getfixturevalue("bucket")


class Clock:
    now = datetime(2026, 1, 2, tzinfo=UTC).timestamp()

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    """One that stands still until a test moves it."""
    return Clock()


@pytest.fixture
async def store(settings):
    async with open_store(settings) as opened:
        yield opened


@pytest.fixture
def url(settings):
    """The service, on a real socket in a thread of this process, as `tec serve` runs it."""
    import_module("service.kernel")
    app = create_app(settings.model_copy(update={"kernel": True}), telemetry=False)
    with serving_in_thread(app) as address:
        yield address


@pytest.fixture
def http(url):
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
        yield client


@pytest.fixture
def client(url):
    with Client(url, retries=0, timeout_seconds=30) as opened:
        yield opened


@pytest.fixture(scope="session")
def warm():
    with warm_command() as command:
        yield command


@pytest.fixture
def tec(settings, tmp_path, warm):
    """The `tec` command as real processes, on the test's store."""
    with Commands(settings.as_environment(), cwd=tmp_path, warm=warm) as commands:
        yield commands
