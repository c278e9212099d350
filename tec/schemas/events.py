"""Events: what the booking system tells the service."""

from datetime import UTC, tzinfo
from typing import Annotated, Literal, NamedTuple, get_args

from pydantic import BaseModel, Field

from tec.errors import InputError
from tec.schemas.fields import Body, Capacity, Id, PastMoment, validated, without_nulls


class _Event(Body):
    event_id: Id = Field(description="An id counts once within TEC_DEDUPE_SECONDS.")
    template_id: Id
    occurred_at: PastMoment | None = Field(
        default=None, description="Defaults to the arrival time."
    )
    market: Id | None = Field(default=None, description="The market for an unknown template.")


class CapacityEvent(_Event):
    """Slots were posted, or were left unfilled when an offering closed.

    `capacity` is the number of slots. An `event_id` counts once, so it is safe to resend an event.
    If the template is unknown and `market` is given, the template is created in that market.
    """

    type: Literal["posted", "unfilled"]
    capacity: Capacity


class WorkerEvent(_Event):
    """A worker changed their favorites or took a slot, or a template was blocked or unblocked.

    An `event_id` counts once, so it is safe to resend an event. If the template is unknown and
    `market` is given, the template is created in that market.
    """

    type: Literal["favorited", "unfavorited", "matched", "blocked", "unblocked"]
    worker_id: Id


Event = Annotated[CapacityEvent | WorkerEvent, Field(discriminator="type")]


class Effect(NamedTuple):
    """What one type of event does, besides being archived."""

    counts_as: str | None = None
    """The table column that the event adds to. It adds its capacity, or 1 if it has none."""
    favorite: bool | None = None
    """True if the event adds a favorite, False if it removes one, and None if it does neither."""
    blocked: bool | None = None
    """The same for a block, which keeps the template out of every list of the worker."""


EFFECTS = {
    "posted": Effect(counts_as="posted"),
    "unfilled": Effect(counts_as="unfilled"),
    "favorited": Effect(counts_as="favorited", favorite=True),
    "unfavorited": Effect(favorite=False),
    "matched": Effect(),
    "blocked": Effect(blocked=True),
    "unblocked": Effect(blocked=False),
}
_MODELS: dict[str, type[CapacityEvent | WorkerEvent]] = {
    name: model
    for model in (CapacityEvent, WorkerEvent)
    for name in get_args(model.model_fields["type"].annotation)
}
EVENT_TYPES = tuple(_MODELS)


class Rejection(BaseModel):
    """An event or offering that was not accepted, and why."""

    index: int = Field(description="Its index in the batch, counting from 0.")
    reason: str


class EventReceipt(BaseModel):
    """The outcome of a batch of events. `duplicates` counts those whose id was already seen."""

    accepted: int = 0
    duplicates: int = 0
    too_old: int = Field(
        default=0,
        exclude_if=lambda count: not count,
        description="Of those accepted, how many `max_event_age_hours` left unscored. Absent if 0.",
    )
    rejected: list[Rejection] = []


def parse_event(fields: object, *, timezone: tzinfo = UTC) -> Event:
    """Validate one decoded JSON value, and return it as an event.

    Args:
        fields: The decoded value, which should be a dict. A null field counts as left out.
        timezone: The time zone of an `occurred_at` that has none.

    Raises:
        InputError: The value is not a valid event. The message names up to five bad fields.
    """
    if not isinstance(fields, dict):
        raise InputError("an event must be a JSON object")
    kind = fields.get("type")
    if not isinstance(kind, str) or kind not in _MODELS:
        raise InputError(f"type: must be one of {', '.join(_MODELS)}")
    return validated(_MODELS[kind], without_nulls(fields), timezone)
