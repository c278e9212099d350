"""What sync remembers of one worker, as JSON. It is stored and erased with the worker."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import orjson


class Flip(NamedTuple):
    """A favorite that sync added or removed. The app's event for the same change is a duplicate."""

    template: int
    added: bool
    at: float
    is_logged: bool


@dataclass
class Memory:
    """What each section last returned for the worker. Templates are given as catalog indexes."""

    workers: str = ""
    """A digest of the worker's row."""
    favorites: list[int] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)
    candidates: bool = False
    flips: list[Flip] = field(default_factory=list)
    as_of: dict[str, float] = field(default_factory=dict)
    """For each section, the epoch time of the rows that last changed the worker."""

    @classmethod
    def unpack(cls, packed: bytes | None) -> Self:
        """Read what `pack` returned, or None for a worker whom sync has not met."""
        memory = cls(**orjson.loads(packed)) if packed else cls()
        memory.flips = [Flip(*flip) for flip in memory.flips]
        return memory

    def pack(self) -> bytes:
        """Return the fields that are set, or nothing if there is nothing to remember."""
        fields = {name: value for name, value in vars(self).items() if value}
        return orjson.dumps(fields, default=list) if fields.keys() - {"as_of"} else b""
