"""The scorer's sign of life."""

from contextlib import suppress

from pydantic import BaseModel

from tec.errors import StoreRefusedError
from tec.store.connection import Connection
from tec.store.keys import Keys


class Beat(BaseModel):
    at: float
    next_by: float
    """If no scorer has been heard by then, none is running."""
    round_seconds: float
    archive: str = ""
    """The host and the folder of its archive."""


class Heartbeat:
    def __init__(self, redis: Connection, keys: Keys) -> None:
        self._redis = redis
        self._key = keys.heartbeat

    async def write(self, beat: Beat) -> None:
        with suppress(StoreRefusedError):  # A full Redis needs its rounds closed all the more.
            await self._redis.call("SET", self._key, beat.model_dump_json())

    async def read(self) -> Beat | None:
        stored = await self._redis.call("GET", self._key)
        return Beat.model_validate_json(stored) if stored else None
