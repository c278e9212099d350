"""The client for asyncio."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, ParamSpec, Self, cast

import httpx

from tec.client import data, lists
from tec.client import markets as market_calls
from tec.client.base import BaseClient, describe_as
from tec.client.steps import Outcome, Request, Result, Steps

P = ParamSpec("P")


def _method(
    call: Callable[P, Steps[Result]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, Result]]:
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> Result:
        steps = call(*args, **kwargs)
        try:
            request = next(steps)
            while True:
                request = steps.send(await self._send(request))
        except StopIteration as done:
            return cast(Result, done.value)

    describe_as(call, method, "AsyncClient")
    return method


class AsyncClient(BaseClient[httpx.AsyncClient]):
    """`Client` for asyncio: the same arguments, methods and errors, with each call awaited.

    It keeps one pool of connections, and the tasks of one event loop may share it. Use it in an
    `async with` block, or await `close` when done.
    """

    _http_class = httpx.AsyncClient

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

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connections. The client cannot be used afterwards."""
        await self._http.aclose()

    async def _send(self, request: Request) -> Outcome:
        retried = 0
        while True:
            try:
                outcome: Outcome = await self._http.send(self._build(request))
            except httpx.TransportError as error:
                outcome = error
            if (seconds := self._retry_wait(request, outcome, retried)) is None:
                return outcome
            await asyncio.sleep(seconds)
            retried += 1
