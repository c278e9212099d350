"""Reading `TEC_REDIS_URL`: one node, Sentinel or Cluster, with or without TLS."""

from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from tec.errors import SettingsError
from tec.store.redis.node import Node
from tec.store.redis.topologies import Address, ClusterTopology, SentinelTopology, Topology

_FORMS = (
    "redis://[[user]:password@]host[:port][/db]",
    "redis+sentinel://host[:port],.../service[/db]",
    "redis+cluster://host[:port],...",
    "unix:///path",
)
# Options of redis-py's clients that URLs may carry, but that no single connection takes.
_CLIENT_OPTIONS = ("ssl", "dynamic_startup_nodes", "reinitialize_steps", "check_connection")


def make_topology(url: str) -> Topology:
    """Return the servers that the URL names, without connecting, or raise `SettingsError`."""
    try:
        return _make_topology(url)
    except (ValueError, TypeError):
        # The cause is left out, since it may quote the password.
        raise SettingsError(
            f"TEC_REDIS_URL cannot be read. Its forms are {', '.join(_FORMS)}; with rediss for "
            "TLS. Percent-encode special characters in its password, and check its options."
        ) from None


def without_secrets(url: str) -> str:
    """Return the URL as it may be logged: no user, password or options."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"


def _make_topology(url: str) -> Topology:
    # `Connection` does the retrying and keeps the deadlines.
    options: dict[str, Any] = {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,
    }
    scheme, _, rest = url.partition("://")
    transport, _, kind = scheme.partition("+")
    if not kind:
        return Topology([Node(options | parse_url(url))])
    if transport not in ("redis", "rediss") or kind not in ("sentinel", "cluster"):
        raise ValueError

    location, _, query = rest.partition("?")
    authority, _, path = location.partition("/")
    credentials, at, hosts = authority.rpartition("@")
    given = parse_url(f"{transport}://{credentials}{at}?{query}")
    options |= {name: value for name, value in given.items() if name not in _CLIENT_OPTIONS}
    if kind == "sentinel":
        return _behind_sentinel(_addresses(hosts, 26379), path, options)
    if path not in ("", "0"):
        raise SettingsError("A Cluster has only database 0. Use TEC_KEY_PREFIX to share it.")
    return ClusterTopology(_addresses(hosts, 6379), options)


def _behind_sentinel(addresses: list[Address], path: str, options: dict[str, Any]) -> Topology:
    service, _, database = path.partition("/")
    if not service:
        raise ValueError
    own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    own = options | own | {"db": 0}
    sentinels = [Node(own | {"host": host, "port": port}) for host, port in addresses]
    return SentinelTopology(sentinels, unquote(service), {"db": int(database or 0)} | options)


def _addresses(hosts: str, default_port: int) -> list[Address]:
    parsed = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not all(part.hostname for part in parsed):
        raise ValueError
    return [(str(part.hostname), part.port or default_port) for part in parsed]
