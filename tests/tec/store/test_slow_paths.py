"""Whom a failure blames: a distant Redis, a certificate, or this process's own event loop."""

import asyncio
import shutil
import subprocess
import time
from contextlib import asynccontextmanager, suppress

import pytest
import uvloop

from load_tests.rig.processes import eventually, free_port
from tec.errors import StoreUnavailableError
from tec.store.redis.connection import Connection, Script
from tests.support.topologies import OneNode, RedisNode, ask

pytestmark = pytest.mark.anyio


@asynccontextmanager
async def connected(url, timeout_seconds=10, **options):
    redis = Connection(url, timeout_seconds=timeout_seconds, **options)
    try:
        yield redis
    finally:
        await redis.close()


def make_a_cluster_of(server):
    ask(server, "CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    eventually(lambda: b"cluster_state:ok" in ask(server, "CLUSTER", "INFO"))


def cluster_flags():
    return "--cluster-enabled", "yes", "--cluster-port", free_port()


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
@pytest.mark.parametrize("turns", [1, 3])
def test_a_stalled_event_loop_takes_the_answer(tmp_path, run, turns):
    async def stalled(url):
        async with connected(url, 0.3) as redis:
            call = asyncio.create_task(redis.run(Script("set_list"), ["key"], ["item"]))
            for _ in range(turns):
                await asyncio.sleep(0)
            time.sleep(0.4)
            await call

    with OneNode(tmp_path) as node:
        run(stalled(node.url))
        assert ask(node.server, "LLEN", "key") == 1


async def test_a_distant_cluster_is_found(tmp_path):
    async def carry(reader, writer, delay):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await asyncio.sleep(delay)
                writer.write(data)
        writer.close()

    async def delayed(reader, writer):
        replies, commands = await asyncio.open_connection("127.0.0.1", node.server.port)
        await asyncio.gather(carry(reader, commands, 0), carry(replies, writer, 0.55))

    with OneNode(tmp_path, *cluster_flags(), "--cluster-announce-ip", "127.0.0.1") as node:
        make_a_cluster_of(node.server)
        async with await asyncio.start_server(delayed, "127.0.0.1", 0) as proxy:
            port = proxy.sockets[0].getsockname()[1]
            async with connected(f"redis+cluster://127.0.0.1:{port}") as redis:
                assert await redis.call("EXISTS", "key") == 0


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")),
    reason="TLS needs redis-server and openssl on PATH",
)
async def test_a_certificate_that_does_not_name_a_master_stays_the_cause(tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "crt", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), "subjectAltName=DNS:localhost", *files], check=True)
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    tls += ["--tls-ca-cert-file", certificate, "--tls-auth-clients", "no", "--tls-cluster", "yes"]
    url = f"rediss+cluster://localhost:{port}?ssl_ca_certs={certificate}"
    with RedisNode(tmp_path, *tls, *cluster_flags(), "--cluster-announce-ip", "127.0.0.1") as node:
        make_a_cluster_of(node.server)
        async with connected(url) as redis:
            for _ in range(2):
                with pytest.raises(StoreUnavailableError, match=r"mismatch.*ssl_check_hostname"):
                    await redis.call("EXISTS", "key")
                await redis.topology.refresh()
        async with connected(f"{url}&ssl_check_hostname=false") as redis:
            assert await redis.call("EXISTS", "key") == 0


async def test_a_server_without_wait_names_the_setting(tmp_path):
    with OneNode(tmp_path, "--rename-command", "WAIT", "HIDDEN") as node:
        async with connected(node.url, wait_replicas=1) as redis:
            with pytest.raises(StoreUnavailableError, match=r"refused WAIT.*TEC_WAIT_REPLICAS"):
                await redis.call("SET", "key", 1)
