"""Lets concurrent requests share calls to Redis, which cost per command rather than per key."""

import asyncio
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


Batch = list[tuple[Item, asyncio.Future[Result]]]


class Batches(Generic[Item, Result]):
    """Collects the items submitted during one call of `handle`, and passes them all to the next.

    An item submitted while no call is running starts a call without delay. The call that handles an
    item always starts after the item was submitted, so it sees every write that was acknowledged
    before then.

    Args:
        handle: Takes a batch of items with their futures, and settles the futures.
    """

    def __init__(self, handle: Callable[[Batch[Item, Result]], Awaitable[None]]) -> None:
        self._handle = handle
        self._waiting: Batch[Item, Result] = []
        self._task: asyncio.Task[None] | None = None
        """The call that the waiting items wait for."""
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(self, item: Item) -> asyncio.Future[Result]:
        """Queue the item, and return a future for its result or for the error of `handle`."""
        future: asyncio.Future[Result] = (self._task or self._start()).get_loop().create_future()
        self._waiting.append((item, future))
        return future

    def start_next(self) -> None:
        """Let the next call start before the running one ends. Only `handle` may call this."""
        self._task = self._start() if self._waiting else None

    def _start(self) -> asyncio.Task[None]:
        self._task = task = asyncio.create_task(self._run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _run(self) -> None:
        batch, self._waiting, own = self._waiting, [], self._task
        try:
            await self._handle(batch)
        except Exception as error:
            if self._task is own:  # Or the queued items would wait through a second timeout.
                batch, self._waiting = batch + self._waiting, []
            for _, future in batch:
                settle(future, error)
        if self._task is own:
            self.start_next()


class Batcher(Batches[Item, Result]):
    """`Batches` for a function `run`, which returns one result for each item, in the same order.

    An exception in place of a result fails that item alone.
    """

    def __init__(
        self, run: Callable[[Sequence[Item]], Awaitable[Sequence[Result | Exception]]]
    ) -> None:
        async def handle(batch: Batch[Item, Result]) -> None:
            results = await run([item for item, _ in batch])
            for (_, future), result in zip(batch, results, strict=True):
                settle(future, result)

        super().__init__(handle)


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
        return ending.value  # type: ignore[no-any-return]

    @types.coroutine
    def rest() -> Generator[Any, None, Result]:
        yield from asyncio.wait([future]).__await__()
        return (yield from work.__await__())

    return rest()
