"""Running a command's work against the store."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from tec.settings import Settings
from tec.store import Store, open_store

T = TypeVar("T")

_WAIT_FOR_REDIS_SECONDS = 2.0


def with_store(
    settings: Settings,
    work: Callable[[Store], Awaitable[T]],
    *,
    clock: Callable[[], float] = time.time,
) -> T:
    """Open the store, check that it answers, and return the result of `work`."""

    async def run() -> T:
        async with open_store(settings, clock=clock) as store:
            await store.wait(_WAIT_FOR_REDIS_SECONDS)
            return await work(store)

    return asyncio.run(run())
