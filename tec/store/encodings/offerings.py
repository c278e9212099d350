"""An offering's state, as it is stored and logged: a JSON array of these fields."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

import orjson

from tec.schemas import Offering, StoredOffering
from tec.schemas.offerings import HISTORY_HOURS

HISTORY_MS = HISTORY_HOURS * 3600_000
HISTORY_PREFIX = " "
"""Put before an id, it names the field of a state that changed no count. No id starts with it."""

_EPOCH = datetime.fromtimestamp(0, UTC)


class OfferingState(NamedTuple):
    """One state of an offering. Times are in epoch milliseconds.

    States are stored by position, so a new field goes at the end, with a default.
    """

    latest_start_ms: int
    """The latest start that the offering has had. It stays in Redis until some days after that.

    For history it is the arrival, so that an earlier state that comes late is still ignored.
    """
    updated_at_us: str
    """Epoch microseconds as 16 digits, since Lua would round the number."""
    posted_at_ms: int | None
    template_id: str
    life: str
    """What `life_of` gave when the state arrived."""
    starts_at_ms: int
    capacity: int
    filled: int
    cancelled: bool
    is_history: bool

    @classmethod
    def of(cls, offering: Offering, life: str, now: float) -> Self:
        """Return the state of an offering that arrives at `now`, in epoch seconds."""
        starts_at_ms = round(offering.starts_at.timestamp() * 1000)
        updated_at = offering.updated_at.timestamp() if offering.updated_at else now
        posted_at, now_ms = offering.posted_at, round(now * 1000)
        is_history = starts_at_ms < now_ms - HISTORY_MS
        return cls(
            latest_start_ms=now_ms if is_history else starts_at_ms,
            updated_at_us=f"{round(updated_at * 1e6):016}",
            posted_at_ms=round(posted_at.timestamp() * 1000) if posted_at else None,
            template_id=offering.template_id,
            life=life,
            starts_at_ms=starts_at_ms,
            capacity=offering.capacity,
            filled=offering.filled,
            cancelled=offering.cancelled,
            is_history=is_history,
        )

    def as_array(self) -> list[Any]:
        """Return the state for the script, which takes false for a missing value."""
        return [False if field is None else field for field in self]

    def describe(self, offering_id: str) -> StoredOffering:
        """Return the state as the API reports it."""
        times = {
            "starts_at": self.starts_at_ms * 1000,
            "updated_at": int(self.updated_at_us),
            "posted_at": (self.posted_at_ms or 0) * 1000,
        }
        moments = {name: _EPOCH + timedelta(microseconds=us) for name, us in times.items()}
        return StoredOffering(offering_id=offering_id, **moments, **self._asdict())

    def content(self) -> tuple[Any, ...]:
        """Return the values of `CONTENT`."""
        return tuple(getattr(self, name) for name in CONTENT)


_BOOKKEEPING = {"latest_start_ms", "updated_at_us", "posted_at_ms", "life", "is_history"}
CONTENT = [name for name in OfferingState._fields if name not in _BOOKKEEPING]
"""The fields in which two states of an offering must agree to be the same state."""

LAYOUT = orjson.dumps(
    {
        "at": {name: at for at, name in enumerate(OfferingState._fields, 1)},
        "content": CONTENT,
        "history_prefix": HISTORY_PREFIX,
        "defaults": {n: v for n, v in OfferingState._field_defaults.items() if v is not None},
    }
)
"""What put_offerings.lua needs to know of this module."""

OfferingChange = tuple[str, list[Any], list[Any] | None]
"""A logged change: the offering's id, its new state, and the stored state that it replaced."""


def life_of(market_life: str, reset_version: int) -> str:
    """Return a token that changes whenever all that was counted for a template is dropped.

    That happens when the template retires, returns or moves, and when its market is deleted or
    lost. A state from an earlier life has nothing to take back, and counts anew when it is resent.
    """
    return f"{market_life}{reset_version:x}"
