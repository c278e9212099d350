"""The Redis store. `open_store` gives a `Store`, which has a repository for each kind of data."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from tec.embedded import redis_url
from tec.errors import StoreChangedError, StoreUnavailableError
from tec.settings import Settings
from tec.store.clock import ClockGuard
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script
from tec.store.redis.scanning import unchanged
from tec.store.repositories.erasures import ErasureRecord
from tec.store.repositories.feeding.event_log import EventLog
from tec.store.repositories.feeding.events import Intake
from tec.store.repositories.feeding.feeds import Feeds
from tec.store.repositories.feeding.offerings import Offerings
from tec.store.repositories.feeding.runs import Runs
from tec.store.repositories.feeding.synced import Synced
from tec.store.repositories.heartbeat import Heartbeats
from tec.store.repositories.identity import Identity
from tec.store.repositories.markets import Markets
from tec.store.repositories.profiles import Profiles
from tec.store.repositories.pruning import Pruning
from tec.store.repositories.rollouts import Rollouts
from tec.store.repositories.rounds import Rounds
from tec.store.repositories.rounds.served import Served
from tec.store.repositories.samples import CandidateSample, Sample
from tec.store.repositories.templates import Templates
from tec.store.repositories.view_histories import ViewHistories
from tec.store.repositories.workers import Workers

__all__ = ["Store", "open_store", "with_store"]

T = TypeVar("T")

_PROBE_VERSION = Script("probe_version")
_PROBE_WRITES = Script("probe_writes")
_PATIENT_SECONDS = 10.0
_WAIT_FOR_REDIS_SECONDS = 2.0


class Store:
    """All the repositories, sharing one Redis connection.

    Any method that reaches Redis, here or in a repository, may raise a `StoreError`. The call is
    then safe to repeat.
    """

    def __init__(self, redis: Connection, settings: Settings, clock: Callable[[], float]) -> None:
        self.redis = redis
        self.settings = settings
        self.clock = clock
        self.keys = keys = Keys(settings.key_prefix)
        self.clock_guard = ClockGuard(clock, redis, keys, settings.round_seconds)
        self.identity = Identity(redis, keys)
        self.markets = Markets(redis, keys, self.identity, clock, settings.timezone)
        self.rollouts = Rollouts(redis, keys, self.markets, self.identity, clock)
        self.templates = Templates(redis, keys, self.markets, self.identity, clock)
        self.samples = CandidateSample(redis, keys, self.markets, clock, "sample")
        profiled = Sample(redis, keys, self.markets, clock, "profiles")
        self.profiles = Profiles(redis, keys, profiled, self.identity, clock)
        self.erasures = ErasureRecord(redis, keys)
        self.workers = Workers(
            redis,
            keys,
            self.markets,
            self.templates,
            self.samples,
            self.profiles,
            self.erasures,
            self.identity,
            clock,
            settings.dedupe_seconds,
        )
        self.pruning = Pruning(redis, keys, self.templates, self.workers, self.samples)
        self.heartbeat = Heartbeats(redis, keys, clock, settings.archive)
        self.served = Served(redis, keys, self.identity)
        self.view_histories = ViewHistories(redis, keys)
        self.event_log = EventLog(redis, keys, dedupe_seconds=settings.dedupe_seconds)
        self.feeds = Feeds(redis, keys)
        self.synced = Synced(redis, keys, self.markets, self.samples, profiled)
        self.runs = Runs(redis, keys, clock)
        self.intake = Intake(
            self.event_log,
            self.templates,
            self.workers,
            self.markets,
            self.feeds,
            self.synced,
            clock,
        )
        self.offerings = Offerings(
            redis,
            keys,
            self.event_log,
            self.templates,
            self.markets,
            self.feeds,
            self.identity,
            clock,
        )
        self.rounds = Rounds(redis, keys, self.markets, self.event_log, self.heartbeat)

    async def delete_market(self, market: str) -> None:
        """Delete a market with its templates and its state. Its workers and its archive stay.

        Raises:
            ConflictError: The market is in a rollout.
        """
        await self.rollouts.refuse_if_running(market, "deleted", planned=True)
        await self.templates.delete_of(market)
        await self.markets.delete(market)
        await self.feeds.forget(market)

    async def check(self) -> None:
        """Raise a `StoreError` unless Redis answers and this release can use its data.

        The data cannot be used during a restore, or if a newer release wrote it in a newer format.
        """
        await self.templates.catalog()
        await self.redis.run(_PROBE_VERSION, [self.keys.format])

    async def check_writes(self) -> None:
        """Raise `StoreRefusedError` if a master refuses writes for any cause but a full memory."""
        for key in self.redis.spare_keys():
            await self.redis.run(_PROBE_WRITES, [key], wait=False)

    @asynccontextmanager
    async def unchanged(self) -> AsyncIterator[None]:
        """Raise `StoreChangedError` if Redis is flushed, restarts or fails over meanwhile."""
        await self.check()
        async with unchanged(self.redis):
            losses = self.identity.losses
            yield
            await self.check()  # This notices a flush even where `INFO` is denied.
            if self.identity.losses != losses:
                raise StoreChangedError(
                    f"The store at {self.redis.address} was emptied while this ran. Run it again."
                )

    async def wait(self, seconds: float) -> None:
        """Wait until Redis answers, so that services may start in any order.

        Raises:
            StoreUnavailableError: Redis still does not answer after `seconds`.
            StoreVersionError: Redis is too old.
        """
        deadline = time.monotonic() + seconds
        while True:
            try:
                await self.redis.run(_PROBE_VERSION, [self.keys.format])
                return
            except StoreUnavailableError:
                if time.monotonic() >= deadline:
                    raise
                await asyncio.sleep(0.2)


@asynccontextmanager
async def open_store(
    settings: Settings, *, patient: bool = True, clock: Callable[[], float] = time.time
) -> AsyncIterator[Store]:
    """Open the store at `TEC_REDIS_URL`, or the embedded store if that variable is unset.

    The connection is made on first use.

    Args:
        settings: Where the store is, and how it is configured.
        patient: Give each Redis call ten seconds, or `TEC_REDIS_TIMEOUT_MS` if that is longer. This
            suits jobs and commands. The service passes False, because a caller is waiting for its
            answer, and so always uses `TEC_REDIS_TIMEOUT_MS`.
        clock: Returns the current time in epoch seconds. The machine's own clock is checked before
            writes, which raise `ClockError` if it is wrong. Any other clock is trusted.
    """
    timeout_seconds = max(settings.redis_timeout_ms / 1000, _PATIENT_SECONDS if patient else 0)
    with redis_url(settings) as url:
        redis = Connection(
            url,
            timeout_seconds=timeout_seconds,
            wait_replicas=settings.wait_replicas,
            prefix=settings.key_prefix,
        )
        store = Store(redis, settings, clock)
        redis.guard = store.clock_guard.check
        try:
            yield store
        finally:
            await redis.close()


def with_store(
    settings: Settings,
    work: Callable[[Store], Awaitable[T]],
    *,
    clock: Callable[[], float] = time.time,
) -> T:
    """From synchronous code, open the store, wait for Redis, and return `await work(store)`."""

    async def run() -> T:
        async with open_store(settings, clock=clock) as store:
            await store.wait(_WAIT_FOR_REDIS_SECONDS)
            return await work(store)

    return asyncio.run(run())
