"""All that knows Redis. `open_store` gives a `Store`, whose parts each own some of the keys."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from tec.errors import StoreUnavailableError
from tec.settings import Settings
from tec.store.connection import Connection
from tec.store.embedded import redis_url
from tec.store.event_log import EventLog
from tec.store.heartbeat import Heartbeat
from tec.store.intake import Intake
from tec.store.keys import Keys
from tec.store.markets import Markets
from tec.store.rollouts import Rollouts
from tec.store.rounds import Rounds
from tec.store.samples import Samples
from tec.store.served import Served
from tec.store.shown import Shown
from tec.store.templates import Templates
from tec.store.workers import Workers

__all__ = ["Store", "open_store"]

_PATIENT_SECONDS = 10.0


class Store:
    """Every method that reaches Redis may raise a `StoreError`, and is then safe to repeat."""

    def __init__(self, redis: Connection, settings: Settings, clock: Callable[[], float]) -> None:
        self.redis = redis
        self.settings = settings
        self.clock = clock
        self.keys = keys = Keys(settings.key_prefix)
        self.markets = Markets(redis, keys, clock, settings.timezone)
        self.rollouts = Rollouts(redis, keys, self.markets, clock)
        self.templates = Templates(redis, keys, self.markets)
        self.samples = Samples(redis, keys)
        self.workers = Workers(redis, keys, self.markets, self.templates, self.samples)
        self.heartbeat = Heartbeat(redis, keys)
        self.served = Served(redis, keys)
        self.shown = Shown(redis, keys)
        self.event_log = EventLog(redis, keys, dedupe_seconds=settings.dedupe_seconds)
        self.intake = Intake(self.event_log, self.templates, self.workers, clock)
        self.rounds = Rounds(redis, keys, self.markets, self.event_log, archiving=settings.archive)

    async def check(self) -> None:
        """Raise unless Redis answers and holds a format that this release reads."""
        await self.templates.catalog()

    async def wait(self, seconds: float) -> None:
        """Give Redis that long to answer: services start in any order."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                await self.redis.call("EXISTS", self.keys.format)
                return
            except StoreUnavailableError:
                if time.monotonic() >= deadline:
                    raise
                await asyncio.sleep(0.2)


@asynccontextmanager
async def open_store(
    settings: Settings, *, patient: bool = True, clock: Callable[[], float] = time.time
) -> AsyncIterator[Store]:
    """Open the store at `TEC_REDIS_URL`, or else the embedded one. It connects on first use.

    Jobs and commands are `patient`: they give each call ten seconds, or `TEC_REDIS_TIMEOUT_MS`
    if that is more. The service is not, since someone is waiting for its answer.
    """
    timeout_seconds = max(settings.redis_timeout_ms / 1000, _PATIENT_SECONDS if patient else 0)
    with redis_url(settings) as url:
        redis = Connection(url, timeout_seconds=timeout_seconds)
        try:
            yield Store(redis, settings, clock)
        finally:
            await redis.close()
