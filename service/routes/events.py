"""The routes that receive events and offerings from the booking system."""

from functools import partial

from fastapi import APIRouter, Request, Response

from service.batches import documented_batch, take_batch
from service.http.context import Service
from service.http.problems import documented
from tec.schemas import EventReceipt, OfferingReceipt, StoredOffering, parse_event, parse_offering
from tec.schemas.fields import Id

router = APIRouter(tags=["events"])

_EVENT = {"oneOf": [{"$ref": f"#/components/schemas/{n}Event"} for n in ("Capacity", "Worker")]}
_OFFERING = {"$ref": "#/components/schemas/Offering"}


@router.put(
    "/offerings", response_model=OfferingReceipt, **documented_batch(_OFFERING, "OfferingsProblem")
)
async def put_offerings(service: Service, request: Request) -> OfferingReceipt | Response:
    """Receive the current states of shifts, as a JSON array, a single object or JSON Lines.

    Valid offerings are accepted even if others in the batch are rejected. Only what has changed is
    counted, so the same offerings may be sent as often as you like. Those left out stay.
    """
    return await take_batch(
        await request.body(),
        "offering",
        parse=partial(parse_offering, timezone=service.settings.timezone),
        accept=service.store.offerings.put,
        count=service.metrics.count_offerings,
    )


@router.get("/offerings/{offering_id:id}", responses=documented(404, 422))
async def get_offering(service: Service, offering_id: Id) -> StoredOffering:
    """Read back the latest state of a shift. It is kept until about three days after it starts."""
    return await service.store.offerings.get(offering_id)


@router.post("/events", response_model=EventReceipt, **documented_batch(_EVENT, "EventsProblem"))
async def post_events(service: Service, request: Request) -> EventReceipt | Response:
    """Receive events, as a JSON array, a single object or JSON Lines.

    Valid events are accepted even if others in the batch are rejected. Each `event_id` counts once,
    so it is safe to send a batch again.
    """
    return await take_batch(
        await request.body(),
        "event",
        parse=partial(parse_event, timezone=service.settings.timezone),
        accept=service.store.intake.accept,
        count=service.metrics.count_events,
    )
