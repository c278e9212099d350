"""Reading `TEC_REDIS_URL`: one node, Sentinel or Cluster, with or without TLS.

The address is shown in errors and on `/readyz`. So a URL is refused if a part of its password could
be taken for its address, and no refusal quotes the URL.
"""

import re
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import SSLConnection, UnixDomainSocketConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from tec.errors import SettingsError
from tec.escaping import UNPRINTABLE
from tec.store.redis.node import Node
from tec.store.redis.topologies import Address, ClusterTopology, SentinelTopology, Topology
from tec.store.redis.url_options import read_options

_FORMS = (
    "redis://[[user]:password@]host[:port][/db]",
    "redis+sentinel://host[:port],.../service[/db]",
    "redis+cluster://host[:port],...",
    "unix:///path",
)
_URL = re.compile(
    r"(?P<scheme>unix|rediss?(?:\+sentinel|\+cluster)?)://(?:(?P<credentials>[^/?]*)@)?"
    r"(?P<hosts>[^/?]*)(?P<path>[^?]*)\??(?P<query>.*)",
    re.IGNORECASE,
)
_HOST = re.compile(r"([\w.-]+|\[[\w:.%-]+\])(:\d*)?")
# As in the connection strings of .NET and Azure: host:6380,password=...,ssl=True
_STRAY_PASSWORD = re.compile(
    r"^[^?]*(password|pwd)=|[,;\s](password|pwd)\s*=|\?.*\?password=", re.I
)
_ENCODE = "Percent-encode any / ? # or @ in its password"


def make_topology(url: str) -> Topology:
    """Return the servers that the URL names, without connecting, or raise `SettingsError`."""
    parts = _split(url)
    scheme, hosts, path = parts["scheme"].lower(), parts["hosts"], parts["path"]
    # `Connection` does the retrying and keeps the deadlines.
    options: dict[str, Any] = {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,
    }
    options |= read_options(parts["query"], scheme)
    user, _, password = (parts["credentials"] or "").partition(":")
    credentials = {"username": unquote(user), "password": unquote(password)}
    options |= {name: value for name, value in credentials.items() if value}
    if scheme.startswith("rediss"):
        options["connection_class"] = SSLConnection

    if scheme == "unix":
        return _on_socket(hosts, unquote(path) or options.get("path", ""), options)
    if scheme.endswith("+sentinel"):
        return _behind_sentinel(_addresses(hosts, 26379), path[1:], options)
    options = {"db": _database(path)} | options
    if scheme.endswith("+cluster"):
        if options["db"]:
            raise SettingsError("A Cluster has only database 0. Use TEC_KEY_PREFIX to share it.")
        return ClusterTopology(_addresses(hosts, 6379), options)
    (host, port), *others = _addresses(hosts or options.get("host", ""), options.get("port", 6379))
    if others:
        raise _refusal("has several hosts, which needs redis+sentinel:// or redis+cluster://")
    return Topology([Node(options | {"host": host, "port": port})])


def without_secrets(url: str) -> str:
    """Return a valid URL as it may be logged: no user, password or options."""
    parts = _split(url)
    return f"{parts['scheme']}://{parts['hosts']}{parts['path']}"


def _refusal(fault: str) -> SettingsError:
    return SettingsError(
        f"TEC_REDIS_URL {fault}. Its forms are {', '.join(_FORMS)}; with rediss for TLS."
    )


def _split(url: str) -> re.Match[str]:
    if UNPRINTABLE.search(url):
        raise _refusal("has a line break or another control character in it")
    if _STRAY_PASSWORD.search(url):
        raise _refusal("has password= outside its options. Put the password before the host")
    if not (parts := _URL.fullmatch(url)):
        raise _refusal("does not start with a known scheme")
    is_bare_socket = url.lower().startswith("unix:///")
    if "#" in url or ("@" in parts["path"] and not is_bare_socket):
        raise _refusal(f"has a # in it, or an @ after a /. {_ENCODE}")
    return parts


def _on_socket(host: str, path: str, options: dict[str, Any]) -> Topology:
    if host not in ("", "localhost") or not path.strip("/") or "\0" in path:
        raise _refusal("names no socket by its absolute path")
    socket = {"connection_class": UnixDomainSocketConnection, "path": path}
    return Topology([Node(options | socket)])


def _behind_sentinel(addresses: list[Address], path: str, options: dict[str, Any]) -> Topology:
    service, _, database = path.partition("/")
    if not service:
        raise _refusal("names no Sentinel service")
    own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    own = options | own | {"db": 0}
    sentinels = [Node(own | {"host": host, "port": port}) for host, port in addresses]
    return SentinelTopology(sentinels, unquote(service), {"db": _database(database)} | options)


def _database(path: str) -> int:
    if not re.fullmatch(r"[0-9]{0,9}", number := path.strip("/")):
        raise _refusal("has a database that is not a number")
    return int(number or 0)


def _addresses(hosts: str, default_port: int) -> list[Address]:
    return [_address(host.strip(), default_port) for host in hosts.split(",")]


def _address(text: str, default_port: int) -> Address:
    if not text.partition(":")[0]:
        raise _refusal("has no host")
    try:
        parsed = urlsplit(f"//{text}")
        host = unquote(parsed.hostname or "")
        port = default_port if parsed.port is None else parsed.port
        if _HOST.fullmatch(text) and host.encode("idna") and 0 < port < 2**16:
            return host, port
    except ValueError:
        pass  # Its message may quote a password.
    raise _refusal(f"has an invalid host or port. {_ENCODE}")
