"""Building a redis-py client from a URL: one node, Sentinel or Cluster, with or without TLS."""

from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import ConnectionPool, Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from tec.errors import SettingsError

Client = Redis | RedisCluster
Address = tuple[str, int]

_FORMS = (
    "redis://[[user]:password@]host[:port][/db]",
    "redis+sentinel://host[:port],.../service[/db]",
    "redis+cluster://host[:port],...",
    "unix:///path",
)
# Short, so that if one node does not answer, there is time to ask the next within a call's timeout.
_DISCOVERY_SECONDS = 0.3


def make_client(url: str) -> Client:
    """Build a client with no retries or timeouts of its own, since `Connection` provides both.

    Raises:
        SettingsError: The URL is invalid.
    """
    try:
        return _make_client(url)
    except (ValueError, TypeError):
        # The original error is hidden, because its message may contain the password.
        raise SettingsError(
            f"TEC_REDIS_URL is invalid. Use one of {', '.join(_FORMS)}. For TLS, write rediss. "
            "Percent-encode special characters in the password, and check the URL's options."
        ) from None


def without_secrets(url: str) -> str:
    """Return the URL without its user, password and options, so that it is safe to log."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"


def _make_client(url: str) -> Client:
    options: dict[str, Any] = {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,
    }
    scheme, _, rest = url.partition("://")
    transport, _, topology = scheme.partition("+")
    if not topology:
        options |= parse_url(url)
        pool = ConnectionPool(**options)
        pool.make_connection()  # type: ignore[no-untyped-call]  # Only to check the options.
        return Redis.from_pool(pool)
    if transport not in ("redis", "rediss") or topology not in ("sentinel", "cluster"):
        raise ValueError

    location, _, query = rest.partition("?")
    authority, _, path = location.partition("/")
    credentials, at, hosts = authority.rpartition("@")
    options |= parse_url(f"redis://{credentials}{at}?{query}") | {"ssl": transport == "rediss"}
    if topology == "sentinel":
        return _sentinel_client(_addresses(hosts, 26379), path, options)
    if path not in ("", "0"):
        raise SettingsError("A Cluster has only database 0. Use TEC_KEY_PREFIX to share it.")
    nodes = [ClusterNode(*address) for address in _addresses(hosts, 6379)]
    options.setdefault("socket_connect_timeout", _DISCOVERY_SECONDS)
    return RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)


def _sentinel_client(addresses: list[Address], path: str, options: dict[str, Any]) -> Redis:
    service, _, database = path.partition("/")
    if not service:
        raise ValueError
    shared = {name: value for name, value in options.items() if name.startswith(("ssl", "retry"))}
    own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    timeouts = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _DISCOVERY_SECONDS)
    sentinel: Any = Sentinel
    master: Redis = sentinel(
        addresses, sentinel_kwargs={"protocol": 2, **shared, **own, **timeouts}
    ).master_for(unquote(service), **{"db": int(database or 0), **options})
    return master


def _addresses(hosts: str, default_port: int) -> list[Address]:
    parsed = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not all(part.hostname for part in parsed):
        raise ValueError
    return [(str(part.hostname), part.port or default_port) for part in parsed]
