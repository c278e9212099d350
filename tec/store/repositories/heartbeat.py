"""The scorer's heartbeat, which shows other processes that a scorer is running."""

import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection

CLOCK_SLACK_SECONDS = 60.0
"""A stored time that is further ahead than this was written on a wrong clock."""


def place_of(folder: Path) -> str:
    """Return this host and the folder, in the form of `Heartbeat.archive`."""
    return f"{socket.gethostname()}:{folder.resolve()}"


class Heartbeat(BaseModel):
    """What a scheduled scorer writes on each pass. Times are in epoch seconds."""

    at: float
    next_by: float
    """When the next heartbeat is due. After this time, the scorer counts as dead."""
    round_seconds: float
    archive: str = ""
    """The host and the folder of the scorer's archive."""

    def is_current(self, now: float) -> bool:
        """Return whether the heartbeat shows that a scorer is running."""
        return self.at - CLOCK_SLACK_SECONDS <= now <= self.next_by


@dataclass
class Heartbeats:
    """Reads and writes the latest heartbeat, which all scorers share."""

    _redis: Connection
    _keys: Keys

    async def write(self, beat: Heartbeat) -> None:
        """Store the heartbeat. Do nothing if Redis refuses writes."""
        with suppress(StoreRefusedError):  # The scorer must go on: closing rounds frees memory.
            await self._redis.call("SET", self._keys.heartbeat, beat.model_dump_json(), wait=False)

    async def read(self) -> Heartbeat | None:
        """Return the latest heartbeat, or None if no scorer has written one."""
        stored = await self._redis.call("GET", self._keys.heartbeat)
        return Heartbeat.model_validate_json(stored) if stored else None
