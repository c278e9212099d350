"""The scorer's heartbeat, which shows other processes that a scorer is running."""

from contextlib import suppress

from pydantic import BaseModel

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection


class Heartbeat(BaseModel):
    """What a scheduled scorer writes on each pass. Times are in epoch seconds."""

    at: float
    next_by: float
    """When the next heartbeat is due. After this time, the scorer counts as dead."""
    round_seconds: float
    archive: str = ""
    """The host and the folder of the scorer's archive."""


class Heartbeats:
    """Reads and writes the latest heartbeat, which all scorers share."""

    def __init__(self, redis: Connection, keys: Keys) -> None:
        self._redis = redis
        self._key = keys.heartbeat

    async def write(self, beat: Heartbeat) -> None:
        """Store the heartbeat. Do nothing if Redis refuses writes."""
        with suppress(StoreRefusedError):  # The scorer must go on: closing rounds frees memory.
            await self._redis.call("SET", self._key, beat.model_dump_json())

    async def read(self) -> Heartbeat | None:
        """Return the latest heartbeat, or None if no scorer has written one."""
        stored = await self._redis.call("GET", self._key)
        return Heartbeat.model_validate_json(stored) if stored else None
