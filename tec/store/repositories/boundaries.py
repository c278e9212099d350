"""Markets' boundaries. They may be megabytes, so they are kept apart from the settings."""

import secrets
from dataclasses import dataclass

from pydantic import TypeAdapter

from tec.schemas.places import Boundary
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script

_SET = Script("set_boundary")
_REMOVE = Script("set_boundary", when_full=True)
_GEOJSON: TypeAdapter[Boundary] = TypeAdapter(Boundary)


@dataclass
class Boundaries:
    """Each market's geographic boundary, stored as GeoJSON."""

    _redis: Connection
    _keys: Keys

    async def put(self, market: str, boundary: Boundary | None) -> None:
        """Set the market's boundary, or remove it if `boundary` is None."""
        keys = [self._keys.boundaries, self._keys.boundaries_revision]
        text = boundary.model_dump_json() if boundary else ""
        await self._redis.run(
            _SET if boundary else _REMOVE, keys, [market, text, secrets.token_hex(8)]
        )

    async def get(self, market: str) -> Boundary | None:
        """Return the market's boundary, or None if it has none."""
        stored = await self._redis.call("HGET", self._keys.boundaries, market)
        return _GEOJSON.validate_json(stored) if stored else None

    async def markets(self) -> list[str]:
        """Return the names of the markets that have a boundary."""
        return [name.decode() for name in await self._redis.call("HKEYS", self._keys.boundaries)]

    async def revision(self) -> bytes | None:
        """Return a token that changes whenever any boundary is set or removed."""
        revision: bytes | None = await self._redis.call("GET", self._keys.boundaries_revision)
        return revision
