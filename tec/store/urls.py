"""From a URL to a redis-py client: one node, Sentinel or Cluster, with or without TLS."""

from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from tec.errors import SettingsError

Client = Redis | RedisCluster

_POOL_SIZE = 32
_SCHEMES = ("redis", "rediss", "unix")


def make_client(url: str) -> Client:
    """Build a client that neither retries nor times out by itself: `Connection` does both."""
    options: dict[str, Any] = {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": None,
    }
    try:
        if urlsplit(url).scheme not in _SCHEMES:
            raise ValueError
        options |= parse_url(url)
    except ValueError:
        # The cause is left out, since it may quote the password.
        schemes = ", ".join(f"{scheme}://" for scheme in _SCHEMES)
        raise SettingsError(
            f"TEC_REDIS_URL cannot be read. It starts with one of {schemes}; "
            "special characters in its password must be percent-encoded."
        ) from None
    return Redis.from_pool(BlockingConnectionPool(max_connections=_POOL_SIZE, **options))


def without_secrets(url: str) -> str:
    """Return the URL as it may be logged: no user, password or options."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"
