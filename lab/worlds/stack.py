"""The real API, Redis and scorer on a fake clock, for drivers to play against."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack, ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lab.worlds.driver import Driver, Played
from scorer.schedule import close_markets
from service.app import create_app
from service.server import serving_in_thread
from tec.client import Client
from tec.embedded import redis_url
from tec.errors import TecError
from tec.logs import configure_logs
from tec.settings import Settings
from tec.store import open_store


class FakeClockStack(ExitStack):
    """A temporary Redis and an API, which stop when the `with` block ends.

    Like a running scorer, the stack keeps `store` open. Use `run` to await the store's methods.

    Args:
        start: What the clock shows at first.
        **fields: Values for fields of `Settings`.
    """

    def __init__(self, start: datetime, **fields: Any) -> None:
        super().__init__()
        self._now = start.timestamp()
        with ExitStack() as opened:  # If a part fails to start, the earlier parts stop.
            scratch = Path(opened.enter_context(TemporaryDirectory(prefix="tec-simulated-")))
            settings = Settings.model_construct(
                data_dir=scratch, redis_timeout_ms=10_000, log_level="warning", **fields
            )
            configure_logs(settings)
            opened.enter_context(redis_url(settings))
            url = opened.enter_context(
                serving_in_thread(create_app(settings, clock=self.clock, telemetry=False))
            )
            self.client = opened.enter_context(Client(url, timeout_seconds=60))
            self.run = opened.enter_context(asyncio.Runner()).run
            stores = AsyncExitStack()
            opened.callback(lambda: self.run(stores.aclose()))
            self.store = self.run(
                stores.enter_async_context(open_store(settings, clock=self.clock))
            )
            self.push(opened.pop_all())

    def clock(self) -> float:
        """Return the fake time, which only `play_round` moves."""
        return self._now

    def play_round(self, drivers: Sequence[Driver], *, hours: float) -> list[Played]:
        """Let each driver play in the middle of a round, close the round, and return the results.

        Raises:
            TecError: A market's round could not be closed or archived.
        """
        self._now += hours * 3600 / 2
        played = [driver.play() for driver in drivers]
        self._now += hours * 3600 / 2
        outcome = self.run(close_markets(self.store, round_seconds=None))
        for reason in (outcome.failed | outcome.unarchived).values():
            raise TecError(reason)
        return played
