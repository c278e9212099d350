import shutil
import subprocess

import pytest

from load_tests.rig.processes import free_port
from tec.errors import SettingsError, StoreError
from tec.store import open_store
from tests.support.bodies import pointed_at, put_worker
from tests.support.topologies import Cluster, OneNode, RedisNode, ask

pytestmark = pytest.mark.anyio


async def test_a_password_another_database_and_two_prefixes(settings, tmp_path):
    with OneNode(tmp_path, "--requirepass", "s3:cr/et") as node:
        url = f"redis://:s3%3Acr%2Fet@127.0.0.1:{node.server.port}/5"
        async with (
            open_store(pointed_at(settings, url, key_prefix="a")) as first,
            open_store(pointed_at(settings, url, key_prefix="a:b")) as second,
            open_store(pointed_at(settings, url.replace("s3", "hunter2"))) as stranger,
        ):
            await put_worker(first, "w", {"x": 0.5})
            await put_worker(second, "w", {"y": 0.5})
            assert (await first.workers.get("w")).candidates[0].template_id == "x"
            with pytest.raises(StoreError, match="password") as refusal:
                await stranger.check()
        assert "hunter2" not in str(refusal.value)
        assert list(ask(node.server, "INFO", "keyspace", password="s3:cr/et")) == ["db5"]


@pytest.mark.skipif(
    not (shutil.which("redis-server") and shutil.which("openssl")),
    reason="TLS needs redis-server and openssl on PATH",
)
async def test_tls_is_used_and_the_certificate_checked(settings, tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "crt", free_port()
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True)
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    url = f"rediss://127.0.0.1:{port}"
    with RedisNode(tmp_path, *tls, "--tls-auth-clients", "no"):
        async with open_store(pointed_at(settings, f"{url}?ssl_ca_certs={certificate}")) as store:
            await store.wait(30)
            assert (await put_worker(store, "w", {"x": 0.5})).candidates == 1
        async with open_store(pointed_at(settings, url)) as store:
            with pytest.raises(StoreError, match="certificate"):
                await store.check()


async def test_a_cluster_behind_a_plain_url_is_named(settings, tmp_path):
    with Cluster(tmp_path) as cluster:
        url = f"redis://127.0.0.1:{cluster.nodes[0].port}"
        async with open_store(pointed_at(settings, url)) as store:
            with pytest.raises(StoreError, match=r"redis\+cluster://"):
                await store.workers.load(["w"])


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://:hunter2@127.0.0.1:1",
        "redis+cluster://:hunter2@127.0.0.1:1/3",
        "redis+cluster://:hunter2@127.0.0.1:port",
        "redis+ring://:hunter2@127.0.0.1:1",
        "redis://:hunter2@127.0.0.1:1?colour=red",
    ],
)
async def test_a_bad_url_is_refused_without_its_password(settings, url):
    with pytest.raises(SettingsError) as refusal:
        async with open_store(pointed_at(settings, url)):
            pass
    assert "hunter2" not in str(refusal.value)
