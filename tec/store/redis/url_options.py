"""The options after the `?` of `TEC_REDIS_URL`: which are used, ignored or refused."""

import math
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from urllib.parse import unquote_plus

from redis.asyncio.connection import SSLConnection, parse_url, to_bool
from redis.exceptions import RedisError

from tec.errors import SettingsError

_POSITIVE = ("socket_timeout", "socket_connect_timeout", "socket_read_size")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_TLS = (
    *_FILES,
    *("ssl_ca_data", "ssl_cert_reqs", "ssl_check_hostname", "ssl_ciphers", "ssl_min_version"),
    *("ssl_password", "ssl_include_verify_flags", "ssl_exclude_verify_flags"),
)
_SENTINEL = ("sentinel_username", "sentinel_password")
_USED = (
    *_POSITIVE,
    *_TLS,
    *_SENTINEL,
    *("host", "port", "path", "db", "username", "password", "client_name", "lib_name"),
    *("lib_version", "health_check_interval", "socket_keepalive"),
)
# The store decodes replies, retries, pools connections and finds masters in its own way. These
# options are accepted so that it can share a URL with an application that needs them.
_IGNORED = (
    *("decode_responses", "encoding", "encoding_errors", "protocol", "legacy_responses"),
    *("retry", "retry_on_timeout", "retry_on_error", "max_connections"),
    *("dynamic_startup_nodes", "reinitialize_steps", "check_connection"),
)


def read_options(query: str, scheme: str) -> dict[str, Any]:
    """Return the options for redis-py's connections, or raise `SettingsError`."""
    options: dict[str, Any] = {}
    # With an unescaped ? or & in a password, what looks like a name is a part of that password.
    may_be_secret = "@" in query
    for number, pair in enumerate(filter(None, query.split("&")), 1):
        name, equals, value = map(unquote_plus, pair.partition("="))
        if not equals or name not in (*_USED, *_IGNORED, "ssl"):
            is_safe = equals and not may_be_secret and re.fullmatch(r"[\w.-]{1,40}", name)
            raise _unknown(name if is_safe else None, number)
        may_be_secret |= name.endswith("password")
        if value and name not in _IGNORED:
            _check_scheme(name, value, scheme)
            if name != "ssl":
                options.setdefault(name, _value_of(name, pair))
    if tls := {name: options[name] for name in _TLS if name in options}:
        _check_tls(tls)
    return options


def _unknown(name: str | None, number: int) -> SettingsError:
    if name is None:
        return SettingsError(
            f"Option {number} of TEC_REDIS_URL is not a known name=value. Percent-encode any ? or "
            "& in a password."
        )
    close = get_close_matches(name, _USED, 1)
    cure = f"Did you mean {close[0]}?" if close else "Remove it."
    return SettingsError(f"TEC_REDIS_URL has the option {name}, which is not supported. {cure}")


def _check_scheme(name: str, value: str, scheme: str) -> None:
    needs_tls = name in _TLS or (name == "ssl" and to_bool(value))
    if needs_tls and not scheme.startswith("rediss"):
        raise SettingsError(f"The option {name} needs TLS. Start TEC_REDIS_URL with rediss.")
    if name in _SENTINEL and not scheme.endswith("+sentinel"):
        raise SettingsError(f"The option {name} needs a TEC_REDIS_URL with redis+sentinel://.")
    if name in (("host", "port", "socket_keepalive") if scheme == "unix" else ("path",)):
        raise SettingsError(f"TEC_REDIS_URL cannot have the option {name} with {scheme}://.")


def _value_of(name: str, pair: str) -> Any:
    try:
        value: Any = dict(parse_url(f"redis://?{pair}"))[name]
        if (name in _POSITIVE and not 0 < value < math.inf) or (name == "db" and value < 0):
            raise ValueError
        return int(value) if name == "port" else value
    except ValueError:
        raise SettingsError(f"The option {name} of TEC_REDIS_URL has an invalid value.") from None


def _check_tls(options: dict[str, Any]) -> None:
    """Load the certificates now. At the first connection, the error would name no option."""
    try:
        for name in _FILES:
            if name in options and not Path(options[name]).exists():
                raise SettingsError(f"The file in TEC_REDIS_URL's option {name} does not exist.")
        SSLConnection(**options).ssl_context.get()
    except (OSError, ValueError, TypeError, OverflowError, RedisError) as error:
        cause = getattr(error, "strerror", None) or "a value is invalid"
        raise SettingsError(
            f"TLS cannot be set up with TEC_REDIS_URL's {', '.join(options)}: {cause}."
        ) from None
