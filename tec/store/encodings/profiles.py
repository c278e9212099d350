"""A worker's profile, as stored: one line of JSON for each field, in the order of `Profile`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import orjson

from tec.schemas.places import Point

_HOME_DIGITS = 3  # About 100 m.


class Profile(NamedTuple):
    """What the platform has said about a worker, apart from templates. It is personal data."""

    market: str = ""
    home: Point | None = None
    qualifications: tuple[str, ...] = ()
    blocked_tags: tuple[str, ...] = ()
    written_at: float = 0
    """In epoch seconds."""

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read a stored profile, or nothing. The line of a field that was never given is empty."""
        if not packed:
            return cls()
        market, home, qualifications, blocked_tags, written_at = packed.split(b"\n")
        place = orjson.loads(home or b"[]")
        return cls(
            orjson.loads(market),
            Point(*place) if place else None,
            tuple(orjson.loads(qualifications or b"[]")),
            tuple(orjson.loads(blocked_tags or b"[]")),
            float(written_at),
        )

    def pack(self) -> bytes:
        """Return the whole profile as it is stored."""
        lat, lon = self.home or (None, None)
        return pack_change(self.market, self._asdict() | {"lat": lat, "lon": lon}, self.written_at)


NO_PROFILE = Profile()
"""Stands in for a worker who has none: they hold no qualification, and have blocked no tag."""


def pack_change(market: str, fields: Mapping[str, Any], now: float) -> bytes:
    """Return the lines of a change to a profile. An empty line keeps the stored one.

    Args:
        market: The worker's market.
        fields: Those of `lat`, `lon`, `qualifications` and `blocked_tags` that change.
        now: The time, in epoch seconds.
    """
    lines = [orjson.dumps(market), b"", b"", b"", b"%.3f" % now]
    if "lat" in fields or "lon" in fields:
        place = (fields.get("lat"), fields.get("lon"))
        lines[1] = orjson.dumps([round(part, _HOME_DIGITS) for part in place if part is not None])
    for line, name in ((2, "qualifications"), (3, "blocked_tags")):
        if name in fields:
            lines[line] = orjson.dumps(sorted(set(fields[name] or ())))
    return b"\n".join(lines)
