"""Events: what the booking system tells the service."""

from datetime import UTC, tzinfo
from typing import Annotated, Literal, NamedTuple, get_args

from pydantic import BaseModel, Field, ValidationError

from tec.errors import InputError
from tec.schemas.fields import Body, Capacity, Id, Moment, field_reason


class _Event(Body):
    event_id: Id = Field(description="Counts once within the dedupe window, so resending is safe.")
    template_id: Id
    occurred_at: Moment | None = Field(default=None, description="By default, when it arrives.")
    market: Id | None = Field(default=None, description="Registers an unknown template there.")


class CapacityEvent(_Event):
    """Slots were posted, or were left unfilled when an offering closed."""

    type: Literal["posted", "unfilled"]
    capacity: Capacity


class WorkerEvent(_Event):
    """A worker changed their favorites, or took a slot."""

    type: Literal["favorited", "unfavorited", "matched"]
    worker_id: Id


Event = Annotated[CapacityEvent | WorkerEvent, Field(discriminator="type")]


class Effect(NamedTuple):
    """What one type of event does, besides being archived."""

    counts_as: str | None = None
    """The table's column that it adds to: its capacity if it has one, and otherwise 1."""
    favorite: bool | None = None
    """True if it adds the template to the worker's favorites, and False if it removes it."""


EFFECTS = {
    "posted": Effect(counts_as="posted"),
    "unfilled": Effect(counts_as="unfilled"),
    "favorited": Effect(counts_as="favorited", favorite=True),
    "unfavorited": Effect(favorite=False),
    "matched": Effect(),
}
_MODELS: dict[str, type[CapacityEvent | WorkerEvent]] = {
    name: model
    for model in (CapacityEvent, WorkerEvent)
    for name in get_args(model.model_fields["type"].annotation)
}
EVENT_TYPES = tuple(_MODELS)


class Rejection(BaseModel):
    index: int = Field(description="The event's place in the batch, from 0.")
    reason: str


class EventReceipt(BaseModel):
    accepted: int = 0
    duplicates: int = 0
    rejected: list[Rejection] = []


def parse_event(fields: object, *, timezone: tzinfo = UTC) -> Event:
    """Check one decoded event, or raise `InputError`. A time with no zone is in `timezone`."""
    if not isinstance(fields, dict):
        raise InputError("an event must be a JSON object")
    kind = fields.get("type")
    if not isinstance(kind, str) or kind not in _MODELS:
        raise InputError(f"type: must be one of {', '.join(_MODELS)}")
    try:
        return _MODELS[kind].model_validate(fields, context={"timezone": timezone})
    except ValidationError as error:
        raise InputError("; ".join(map(field_reason, error.errors()[:5]))) from None
