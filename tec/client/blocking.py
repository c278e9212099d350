"""The client whose calls block until they have an answer."""

import time
from collections.abc import Callable
from typing import Concatenate, ParamSpec, Self, cast

import httpx

from tec.client import data, lists
from tec.client import markets as market_calls
from tec.client.base import BaseClient, describe_as
from tec.client.steps import Outcome, Request, Result, Steps

P = ParamSpec("P")


def _method(call: Callable[P, Steps[Result]]) -> Callable[Concatenate["Client", P], Result]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Result:
        steps = call(*args, **kwargs)
        try:
            request = next(steps)
            while True:
                request = steps.send(self._send(request))
        except StopIteration as done:
            return cast(Result, done.value)

    describe_as(call, method, "Client")
    return method


class Client(BaseClient[httpx.Client]):
    """A client for the HTTP API. It keeps one pool of connections, and threads may share it.

    Use it in a `with` block, or call `close` when done. Every route is idempotent, so a request is
    sent again if it times out, loses its connection, or gets a 429, 502, 503 or 504. The wait
    between attempts grows, and includes the response's `Retry-After`, up to 10 seconds.

    Every call except `is_alive` and `is_ready` raises `ApiError` if the service answers with an
    error, and `ServiceUnreachableError` if it does not answer. Both are in `tec.errors`. An id may
    be a string or an integer. An id that goes into the URL's path raises `ValueError` if it is
    empty or too long.

    NumPy's values work wherever Python's do, and rows may be a pandas data frame or its rows. NaN,
    NaT and NA are sent as null. An unusable `base_url` or `api_key` raises `SettingsError`.

    Args:
        base_url: The service's address.
        api_key: The service's `TEC_API_KEY`, or its `TEC_READ_KEY` for reading and lists.
        timeout_seconds: How long each attempt may wait to connect, to send or to receive.
        retries: How many times to send a request again after the first attempt.
    """

    _http_class = httpx.Client

    recommendations = _method(lists.recommendations)
    recommendations_batch = _method(lists.recommendations_batch)
    explanation = _method(lists.explanation)
    put_templates = _method(data.put_templates)
    template = _method(data.template)
    put_worker = _method(data.put_worker)
    worker = _method(data.worker)
    delete_worker = _method(data.delete_worker)
    send_events = _method(data.send_events)
    put_offerings = _method(data.put_offerings)
    offering = _method(data.offering)
    send_impressions = _method(data.send_impressions)
    markets = _method(market_calls.markets)
    market = _method(market_calls.market)
    put_market = _method(market_calls.put_market)
    reset_market = _method(market_calls.reset_market)
    delete_market = _method(market_calls.delete_market)
    days = _method(market_calls.days)
    thresholds = _method(market_calls.thresholds)
    rounds = _method(market_calls.rounds)
    status = _method(market_calls.status)
    is_alive = _method(market_calls.is_alive)
    is_ready = _method(market_calls.is_ready)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The client cannot be used afterwards."""
        self._http.close()

    def _send(self, request: Request) -> Outcome:
        retried = 0
        while True:
            try:
                outcome: Outcome = self._http.send(self._build(request))
            except httpx.TransportError as error:
                outcome = error
            if (seconds := self._retry_wait(request, outcome, retried)) is None:
                return outcome
            time.sleep(seconds)
            retried += 1
