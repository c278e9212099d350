"""What both clients share: their options, when to try again, and how a call becomes a method."""

import inspect
import random
from collections.abc import Callable
from typing import Any, Generic, TypeVar, get_args

import httpx

from tec.client.steps import Outcome, Request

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
        headers = {"Content-Type": "application/json"}
        if api_key:
            headers["Authorization"] = f"Bearer {api_key}"
        self._http: Http = self._http_class(
            base_url=base_url,
            headers=headers,
            timeout=timeout_seconds,
            # Ignore proxy variables for loopback, which a proxy could not reach.
            trust_env=httpx.URL(base_url).host not in ("127.0.0.1", "::1", "localhost"),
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
