"""What each form of `TEC_REDIS_URL` is read as. Only the tests with a server connect."""

import random

import pytest

from tec.errors import SettingsError, StoreError
from tec.store import open_store
from tec.store.redis.urls import make_topology, without_secrets
from tests.support.bodies import pointed_at, put_worker
from tests.support.topologies import OneNode

SCHEMES = ["redis", "rediss", "redis+sentinel", "redis+cluster"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis://", "no host"),
        ("redis:///0", "no host"),
        ("rediss://:hunter2@:6380", "no host"),
        ("redis://:hunter2", "no host"),
        ("redis+cluster://a,,b", "no host"),
        ("redis+sentinel:///service", "no host"),
        ("unix://", "no socket"),
        ("unix://run/redis.sock", "no socket"),
        ("cache:6379", "scheme"),
        ("redis://cache,password=hunter2", "password= outside"),
        ("redis://cache:6379/0,password=hunter2", "password= outside"),
        ("redis://cache:6379,password=a@hunter2", "password= outside"),
        ("redis+sentinel://cache/service;Password=hunter2", "password= outside"),
        ("unix:///run/redis.sock&password=hunter2", "password= outside"),
        ("redis://user:12/hunter2@cache", "Percent-encode"),
        ("redis://:a@hunter2#b@cache", "Percent-encode"),
        ("redis://:a@b?hunter2=c@cache", "Percent-encode"),
        ("redis://cache?password=a&hunter2=b", "Percent-encode"),
        ("redis://user:hunter2", "host or port"),
        ("redis://a..b", "host or port"),
        ("redis://cache:0", "host or port"),
        ("redis://a,b", "several hosts"),
        ("redis://cache/one", "database"),
        ("redis://cache?socket_timout=1", "socket_timout.*mean socket_timeout"),
        ("redis://cache?socket_timeout=soon", "socket_timeout.*invalid"),
        ("redis://cache?socket_timeout=0", "socket_timeout.*invalid"),
        ("redis://cache?parser_class=x", "parser_class"),
        ("redis+cluster://cache?ssl=true", "rediss"),
        ("redis://cache?ssl_cert_reqs=none", "rediss"),
        ("redis://cache?sentinel_password=hunter2", "sentinel"),
        ("rediss://cache?ssl_cert_reqs=CERT_NONE", "ssl_cert_reqs"),
        ("rediss://cache?ssl_min_version=12", "ssl_min_version"),
        ("rediss://cache?ssl_ca_certs=/no/such/file", "ssl_ca_certs does not exist"),
    ],
)
def test_a_refusal_is_one_line_with_the_cause_and_no_secret(url, cause):
    with pytest.raises(SettingsError, match=cause) as refusal:
        make_topology(url)
    assert "hunter2" not in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "shown", "options"),
    [
        ("redis://u:a@b:c@cache:7/2", "redis://cache:7/2", {"password": "a@b:c", "db": 2}),
        ("redis://cache?password=a@b&db=3", "redis://cache", {"password": "a@b", "db": 3}),
        ("rediss://[::1]:7/?ssl_cert_reqs=none", "rediss://[::1]:7/", {"host": "::1", "port": 7}),
        ("unix://:a%2Fb@/run/r?db=1", "unix:///run/r", {"password": "a/b", "path": "/run/r"}),
        ("unix:///home/a@b/r", "unix:///home/a@b/r", {"path": "/home/a@b/r"}),
    ],
)
def test_a_url_is_read_and_shown_without_its_secrets(url, shown, options):
    assert options.items() <= make_topology(url).masters[0].pool.connection_kwargs.items()
    assert without_secrets(url) == shown


def test_no_unescaped_password_is_ever_shown():
    rng = random.Random(0)
    places = [f"{scheme}://u:{{}}@cache:7" for scheme in SCHEMES] + ["unix://:{}@/run/r"]
    places += ["redis+sentinel://:{}@a,b/s", "redis://cache?password={}", "redis://a,password={}"]
    shown = refused = 0
    for _ in range(3000):
        password = "".join(rng.choices(["ZQ", "ZQ", "12", *"@/#?:,&=[%"], k=rng.randint(1, 6)))
        url = rng.choice(places).format(password)
        try:
            make_topology(url)
            text, shown = without_secrets(url), shown + 1
        except SettingsError as error:
            text, refused = str(error), refused + 1
        assert "zq" not in text.lower(), url
    assert min(shown, refused) > 500


@pytest.mark.anyio
async def test_options_meant_for_another_client_do_no_harm(settings, tmp_path):
    query = "decode_responses=True&protocol=3&retry=3&retry_on_error=TimeoutError&encoding=utf-16"
    with OneNode(tmp_path) as node:
        url = f"redis://127.0.0.1:{node.server.port}?{query}"
        async with open_store(pointed_at(settings, url)) as store:
            await put_worker(store, "w", {"x": 0.5})
            assert (await store.workers.get("w")).candidates[0].template_id == "x"


@pytest.mark.anyio
async def test_a_password_that_the_server_repeats_is_not_shown(settings, tmp_path):
    with OneNode(tmp_path, "--rename-command", "AUTH", "HIDDEN") as node:
        url = f"redis://:hunter2@127.0.0.1:{node.server.port}"
        async with open_store(pointed_at(settings, url)) as store:
            with pytest.raises(StoreError, match="AUTH") as refusal:
                await store.check()
    assert "hunter2" not in str(refusal.value)
