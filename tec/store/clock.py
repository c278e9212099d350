"""The check that keeps a process on a wrong clock from changing data."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

import orjson

from tec.errors import ClockError, StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script

_CHECK = Script("check_clock")
_SKEW_SECONDS = 300
_IDLE_SECONDS = 7 * 86400
_BACKWARD_SECONDS = 86400
_FOREVER_SECONDS = 10**12
_REFUSAL_SECONDS = 120
_SECONDS_BETWEEN_CHECKS = 60


class ClockGuard:
    """Checks the machine's clock. Any `clock` but `time.time` is simulated, and so is trusted."""

    def __init__(
        self, clock: Callable[[], float], redis: Connection, keys: Keys, round_seconds: float
    ) -> None:
        self._clock, self._is_real = clock, clock is time.time
        self._redis, self._key = redis, keys.clock
        self._idle_seconds = max(_IDLE_SECONDS, 2 * round_seconds)
        self._passed_at = -math.inf

    async def check(self) -> None:
        """Raise `ClockError` if this clock is far from Redis's, or from the store's last use.

        The last use catches a wrong clock that Redis shares. Redis is asked once a minute, and at
        once when this clock jumps.
        """
        if self._is_real and abs(self._clock() - self._passed_at) > _SECONDS_BETWEEN_CHECKS:
            with suppress(StoreRefusedError):  # The caller's own write will be refused too.
                await self._ask(self._idle_seconds, _BACKWARD_SECONDS, _REFUSAL_SECONDS)

    async def trust(self) -> None:
        """Accept any time since the store's last use. Redis's clock must still agree."""
        await self._ask(_FOREVER_SECONDS, _FOREVER_SECONDS, refusal_seconds=-1)

    async def refusal(self) -> str | None:
        """Return why a process was last refused, unless checks have passed for minutes since."""
        stored = await self._redis.call("HGET", self._key, "refusal")
        return _explain(stored) if stored else None

    async def _ask(self, after: float, before: float, refusal_seconds: float) -> None:
        now, host = self._clock(), socket.gethostname()
        limits = [_SKEW_SECONDS, after, before, refusal_seconds]
        if refusal := await self._redis.run(_CHECK, [self._key], [now, *limits, host], wait=False):
            raise ClockError(_explain(refusal))
        self._passed_at = now


def _explain(refusal: bytes) -> str:
    host, own, witness, other = orjson.loads(refusal)
    own, other = (f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC" for at in (own, other))
    start = f"A process on {host} may not write, because its clock says {own}, and"
    if witness == "redis":
        return f"{start} Redis's clock says {other}. Correct the clock that is wrong."
    return (
        f"{start} the store was last used at {other}. Correct the clock. If it is right, as after "
        "a long outage, run `tec score --now --trust-clock` once."
    )
