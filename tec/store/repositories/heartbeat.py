"""The scorer's sign of life."""

from contextlib import suppress

from pydantic import BaseModel

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection


class Heartbeat(BaseModel):
    at: float
    next_by: float
    """If no scorer has been heard by then, none is running."""
    round_seconds: float
    archive: str = ""
    """The host and the folder of its archive."""


class Heartbeats:
    def __init__(self, redis: Connection, keys: Keys) -> None:
        self._redis = redis
        self._key = keys.heartbeat

    async def write(self, beat: Heartbeat) -> None:
        with suppress(StoreRefusedError):  # A full Redis needs its rounds closed all the more.
            await self._redis.call("SET", self._key, beat.model_dump_json())

    async def read(self) -> Heartbeat | None:
        stored = await self._redis.call("GET", self._key)
        return Heartbeat.model_validate_json(stored) if stored else None
