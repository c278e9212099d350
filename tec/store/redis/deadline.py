"""A time limit for Redis that leaves out the time in which this process could not listen."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_TICK_SECONDS = 0.02


class Deadline:
    """Ends `seconds` from now, plus the time for which the event loop stalls meanwhile.

    An answer that arrived during a stall is then read, and Redis is not blamed for the delay. A
    stall shows as a long gap between looks at the clock, so wait only inside `enforced`.
    """

    def __init__(self, seconds: float) -> None:
        self._left = seconds
        self._looked_at = time.monotonic()

    def seconds_left(self) -> float:
        """Return the time that remains, which is negative once the deadline has passed."""
        now = time.monotonic()
        self._left -= min(now - self._looked_at, 2 * _TICK_SECONDS)
        self._looked_at = now
        return self._left

    @asynccontextmanager
    async def enforced(self) -> AsyncIterator[asyncio.Timeout]:
        """Raise `TimeoutError` if the block outlasts the deadline. Blocks may run side by side."""
        loop = asyncio.get_running_loop()
        timer: asyncio.TimerHandle

        def tick() -> None:
            nonlocal timer
            if self.seconds_left() > 0:
                timer = loop.call_later(_TICK_SECONDS, tick)
            elif not timeout.expired():
                timeout.reschedule(0)

        async with asyncio.timeout(None) as timeout:
            timer = loop.call_later(_TICK_SECONDS, tick)
            try:
                yield timeout
            finally:
                timer.cancel()
