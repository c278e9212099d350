"""The route that receives what the app really showed."""

from functools import partial

from fastapi import APIRouter, Request, Response

from service.batches import documented_batch, take_batch
from service.http.context import Service
from tec.schemas.impressions import ImpressionReceipt, parse_impression

router = APIRouter(tags=["events"])

_IMPRESSION = {"$ref": "#/components/schemas/Impression"}


@router.post(
    "/impressions",
    response_model=ImpressionReceipt,
    **documented_batch(_IMPRESSION, "ImpressionsProblem"),
)
async def post_impressions(service: Service, request: Request) -> ImpressionReceipt | Response:
    """Receive what workers were shown, as a JSON array, a single object or JSON Lines.

    Valid rows are accepted even if others in the batch are rejected. A row counts in the round in
    which it arrives. A worker counts once for a template in a round, however often the pair is
    served or reported, so it is safe to send a batch again.
    """
    recommender = service.recommender
    return await take_batch(
        await request.body(),
        "impression",
        parse=parse_impression,
        accept=partial(recommender.recorder.record_reported, snapshots=recommender.snapshots),
        count=service.metrics.count_impressions,
    )
