"""Offerings: the platform's shifts, each sent as its whole current state."""

from datetime import UTC, datetime, tzinfo

from pydantic import BaseModel, Field, StrictBool

from tec.errors import InputError
from tec.schemas.events import Rejection
from tec.schemas.fields import Body, Capacity, Id, Moment, PastMoment, validated, without_nulls

HISTORY_HOURS = 24
"""A state that arrives longer than this after its shift started is archived, and scores nothing."""


class Offering(Body):
    """The current state of one shift. Sending it again changes nothing.

    If the template is unknown and `market` is given, the template is created in that market.
    """

    offering_id: Id
    template_id: Id = Field(description="If it changes, the shift's slots move to the new one.")
    market: Id | None = Field(default=None, description="The market for an unknown template.")
    starts_at: Moment = Field(description="When the shift starts, and so stops taking bookings.")
    capacity: Capacity = Field(description="The number of slots.")
    filled: Capacity = Field(default=0, description="The slots booked. It may exceed `capacity`.")
    cancelled: StrictBool = False
    updated_at: PastMoment | None = Field(
        default=None, description="The later state wins. Defaults to the arrival time."
    )
    posted_at: Moment | None = Field(
        default=None, description="For the archive. Defaults to when the offering first arrived."
    )


class StoredOffering(BaseModel):
    """The latest state of one shift. `PUT /offerings` takes the same fields."""

    offering_id: str
    template_id: str
    starts_at: datetime
    capacity: int
    filled: int
    cancelled: bool
    updated_at: datetime
    posted_at: datetime


class OfferingReceipt(BaseModel):
    """The outcome of a batch of offerings. Each is counted under exactly one field."""

    created: int = 0
    updated: int = 0
    unchanged: int = 0
    outdated: int = Field(default=0, description="Ignored, because a later state is stored.")
    history: int = Field(
        default=0, description="Archived and not scored, because they started over 24 hours ago."
    )
    rejected: list[Rejection] = []


def parse_offering(fields: object, *, timezone: tzinfo = UTC) -> Offering:
    """Validate one decoded JSON value, or raise `InputError`. See `parse_event`."""
    if not isinstance(fields, dict):
        raise InputError("an offering must be a JSON object")
    return validated(Offering, without_nulls(fields), timezone)
