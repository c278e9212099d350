"""What both clients share: their options, when to try again, and how a call becomes a method."""

import inspect
import random
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar, get_args

import httpx

from tec.client.steps import Outcome, Request
from tec.errors import SettingsError
from tec.escaping import UNPRINTABLE, trimmed

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

_TRY_AGAIN = frozenset({429, 502, 503, 504})
_LONGEST_WAIT_SECONDS = 10.0


class BaseClient(Generic[Http]):
    """A pool of connections to the service, and the rule for sending a request again."""

    _http_class: type[Http]

    def __init__(
        self,
        base_url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout_seconds: float = 5.0,
        retries: int = 3,
    ) -> None:
        self._retries = retries
        url = _parsed(base_url)
        headers = {b"Content-Type": b"application/json"}
        if key := trimmed(api_key or ""):
            if UNPRINTABLE.search(key):  # httpx's own error would quote the key.
                raise SettingsError("api_key has a line break or another control character in it.")
            headers[b"Authorization"] = f"Bearer {key}".encode()
        self._http: Http = self._http_class(
            # httpx logs each request's URL, so the password must not stay in it.
            base_url=url.copy_with(userinfo=b""),
            auth=(url.username, url.password) if url.userinfo else None,
            headers=headers,
            timeout=timeout_seconds,
            # Ignore proxy variables for loopback, which a proxy could not reach.
            trust_env=url.host not in ("127.0.0.1", "::1", "localhost"),
        )

    def _build(self, request: Request) -> httpx.Request:
        return self._http.build_request(
            request.method, request.path, params=request.query, content=request.content
        )

    def _retry_wait(self, request: Request, outcome: Outcome, retried: int) -> float | None:
        """Return the seconds to wait before the next attempt, or None if the outcome is final."""
        if not request.retry or retried >= self._retries:
            return None
        seconds = 0.1 * 2.0**retried * random.uniform(0.5, 1.5)
        if isinstance(outcome, httpx.Response):
            if outcome.status_code not in _TRY_AGAIN:
                return None
            if (asked := outcome.headers.get("Retry-After", "")).isdecimal():
                seconds += int(asked)
        return min(seconds, _LONGEST_WAIT_SECONDS)


def _parsed(base_url: str) -> httpx.URL:
    """Return the URL, or raise a `SettingsError` that does not quote it."""
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(trimmed(str(base_url)))
        # An @ after the host means that a / ? or # has cut a password short.
        is_cut = b"@" in url.raw_path or "@" in url.fragment
        if url.scheme in ("http", "https") and url.host and not is_cut:
            return url
    raise SettingsError(
        "The service's URL must have the form http[s]://[user:password@]host[:port][/path]. "
        "Percent-encode any / ? # or @ in its password, and any @ in its path."
    )


def describe_as(call: Callable[..., Any], method: Any, owner: str) -> None:
    """Give the method the call's name, docstring and signature, for `help` and for mocks."""
    signature = inspect.signature(call)
    result = get_args(signature.return_annotation)[-1]
    first = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    method.__signature__ = inspect.Signature(
        [first, *signature.parameters.values()], return_annotation=result
    )
    method.__annotations__ = call.__annotations__ | {"return": result}
    method.__name__, method.__qualname__ = call.__name__, f"{owner}.{call.__name__}"
    method.__doc__ = call.__doc__
