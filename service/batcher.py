"""Lets concurrent requests share calls to Redis, which cost per command rather than per key."""

import asyncio
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from typing import Any, Generic, TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")


class Batcher(Generic[Item, Result]):
    """Collects the items submitted during one call of `run`, and passes them all to the next.

    An item submitted while no call is running starts a call without delay. The call that handles an
    item always starts after the item was submitted, so it sees every write that was acknowledged
    before then.

    Args:
        run: Takes a batch of items, and returns one result for each, in the same order. An
            exception in place of a result fails that item alone.
    """

    def __init__(
        self, run: Callable[[Sequence[Item]], Awaitable[Sequence[Result | Exception]]]
    ) -> None:
        self._run = run
        self._waiting: list[tuple[Item, asyncio.Future[Result]]] = []
        self._task: asyncio.Task[None] | None = None

    def submit(self, item: Item) -> asyncio.Future[Result]:
        """Queue the item, and return a future for its result or for the error that `run` raised."""
        self._task = self._task or asyncio.create_task(self._drain())
        future = self._task.get_loop().create_future()
        self._waiting.append((item, future))
        return future

    async def _drain(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                results = await self._run([item for item, _ in batch])
            except Exception as error:
                # Fail the queued items too, or they would wait through a second timeout.
                batch, self._waiting = batch + self._waiting, []
                for _, future in batch:
                    settle(future, error)
            else:
                for (_, future), result in zip(batch, results, strict=True):
                    settle(future, result)
        self._task = None


def settle(future: asyncio.Future[Result], outcome: Result | Exception) -> None:
    """Give the future its result or its error, unless whoever waited for it has given up."""
    if future.done():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)


def run_until_it_waits(work: Coroutine[Any, Any, Result]) -> Result | Awaitable[Result]:
    """Return the result of a coroutine that never has to wait, without the cost of a task.

    If it does wait, which must be for a future, return an awaitable for the rest of it. Python 3.12
    has the same in its eager tasks.
    """
    try:
        future = work.send(None)
    except StopIteration as ending:
        return cast(Result, ending.value)

    @types.coroutine
    def rest() -> Generator[Any, None, Result]:
        yield from asyncio.wait([future]).__await__()
        return (yield from work.__await__())

    return rest()
