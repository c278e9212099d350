"""The scorer's heartbeat, which shows other processes that a scorer is running."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection

CLOCK_SLACK_SECONDS = 60.0
"""A stored time that is further ahead than this was written on a wrong clock."""


class Heartbeat(BaseModel):
    """What a scheduled scorer writes on each pass. Times are in epoch seconds."""

    at: float
    next_by: float
    """When the next heartbeat is due. After this time, the scorer counts as dead."""
    round_seconds: float
    is_archiving: bool = True
    """The scorer's `TEC_ARCHIVE`."""

    def is_current(self, now: float) -> bool:
        """Return whether the heartbeat shows that a scorer is running."""
        return self.at - CLOCK_SLACK_SECONDS <= now <= self.next_by


@dataclass
class Heartbeats:
    """Reads and writes the latest heartbeat, which all scorers share."""

    _redis: Connection
    _keys: Keys
    _clock: Callable[[], float]
    _own_archiving: bool

    async def write(self, beat: Heartbeat) -> None:
        """Store the heartbeat. A scorer that keeps no archive gives way to one that does."""
        last = None if beat.is_archiving else await self.read()
        if last and last.is_archiving and last.is_current(beat.at):
            return
        with suppress(StoreRefusedError):
            await self._redis.set_when_full(
                {self._keys.heartbeat: beat.model_dump_json()}, wait=False
            )

    async def is_archiving(self) -> bool:
        """Return whether closed rounds are kept for the archive, whichever process closes them.

        The scheduled scorer decides. Once it has stopped, either its setting or ours keeps them.
        """
        if (beat := await self.read()) is None:
            return self._own_archiving
        return beat.is_archiving or (self._own_archiving and not beat.is_current(self._clock()))

    async def read(self) -> Heartbeat | None:
        """Return the latest heartbeat, or None if no scorer has written one."""
        stored = await self._redis.call("GET", self._keys.heartbeat)
        return Heartbeat.model_validate_json(stored) if stored else None
