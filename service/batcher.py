"""Lets concurrent requests share calls to Redis, which cost per command rather than per key."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import Generic, TypeVar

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
                    if not future.done():
                        future.set_exception(error)
            else:
                for (_, future), result in zip(batch, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        self._task = None


async def gather_lazily(jobs: Iterator[Awaitable[Result]]) -> list[Result]:
    """Return each job's result, like `asyncio.gather`, without tasks for jobs that never wait.

    The jobs run one after another until one has had to wait. The rest then run together, so that
    they can share their calls.
    """
    has_waited = asyncio.Event()
    asyncio.get_running_loop().call_soon(has_waited.set)
    results = []
    for job in jobs:
        results.append(await job)
        if has_waited.is_set():
            break
    return results + await asyncio.gather(*jobs)
