"""The route that receives events from the booking system."""

from fastapi import APIRouter, Request, Response

from service.context import Service
from service.event_bodies import UnreadableBodyError, decode_events
from service.problems import MEDIA_TYPE, documented, problem
from tec.errors import InputError
from tec.schemas import Event, EventReceipt, Rejection, parse_event
from tec.schemas.limits import MAX_BATCH

router = APIRouter(tags=["events"])

_EVENT = {"oneOf": [{"$ref": f"#/components/schemas/{n}Event"} for n in ("Capacity", "Worker")]}
_BATCH = {"type": "array", "items": _EVENT, "maxItems": MAX_BATCH}
_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": {"anyOf": [_BATCH, _EVENT]}},
        "application/x-ndjson": {"schema": _EVENT},
    },
}
_ALL_REJECTED = {
    "description": "Every event was rejected.",
    "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/EventsProblem"}}},
}


@router.post(
    "/events",
    response_model=EventReceipt,
    responses=documented(400, 413) | {422: _ALL_REJECTED},
    openapi_extra={"requestBody": _BODY},
)
async def post_events(service: Service, request: Request) -> EventReceipt | Response:
    """Receive events, as a JSON array, a single object or JSON Lines.

    Valid events are accepted even if others in the batch are rejected. Each `event_id` counts once,
    so it is safe to send a batch again.
    """
    try:
        values = decode_events(await request.body(), limit=MAX_BATCH + 1)
    except UnreadableBodyError as error:
        return problem(400, str(error))
    if len(values) > MAX_BATCH:
        return problem(413, f"A batch may hold {MAX_BATCH:,} events at most. Split it.")

    events: dict[int, Event] = {}
    invalid: list[Rejection] = []
    for index, value in enumerate(values):
        try:
            if isinstance(value, InputError):
                raise value
            events[index] = parse_event(value, timezone=service.settings.timezone)
        except InputError as error:
            invalid.append(Rejection(index=index, reason=str(error)))

    receipt = await service.store.intake.accept(events)
    receipt.rejected = sorted(invalid + receipt.rejected, key=lambda rejection: rejection.index)
    service.metrics.count_events(receipt)
    if values and len(receipt.rejected) == len(values):
        detail = f"Every event was rejected. The first: {receipt.rejected[0].reason}"
        return problem(422, detail, **receipt.model_dump())
    return receipt
