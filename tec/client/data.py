"""The calls that send and read data. Both clients have each public function here as a method."""

import math
from collections.abc import Iterable, Mapping
from types import EllipsisType
from typing import Any, TypeVar

from tec.client.encoding import AnyId, Ids, json_arrays, optional_ids, segment
from tec.client.steps import Request, Steps, api_error, exchange, fetch, get, put, read, send
from tec.client.values import plain, plain_rows
from tec.schemas import (
    Event,
    EventReceipt,
    Offering,
    OfferingReceipt,
    StoredOffering,
    StoredTemplate,
    Template,
    TemplateReceipt,
    Worker,
    WorkerReceipt,
)
from tec.schemas.impressions import Impression, ImpressionReceipt
from tec.schemas.limits import MAX_BATCH

Receipt = TypeVar("Receipt", EventReceipt, OfferingReceipt, ImpressionReceipt)

_ROWS_PER_REQUEST = 1000


def put_templates(templates: Iterable[Template | Mapping[str, Any]]) -> Steps[TemplateReceipt]:
    """Create templates, or change, pause, move or retire them. Others are unchanged.

    Args:
        templates: Any number of `Template` models, or dicts with the same fields. They are sent
            10,000 at a time, so earlier batches stay stored if a later one fails. A None in a dict
            removes that field's value. A NaN, or a gap in a data frame, keeps it.

    Returns:
        How many templates were created, updated and unchanged.
    """
    total = TemplateReceipt()
    rows = [
        t.model_dump(exclude_unset=True) if isinstance(t, Template) else t
        for t in plain_rows(templates, keep_gaps=False)
    ]
    for _, array in json_arrays(rows, MAX_BATCH):
        receipt = yield from fetch(TemplateReceipt, Request("PUT", "/templates", content=array))
        total.created += receipt.created
        total.updated += receipt.updated
        total.unchanged += receipt.unchanged
    return total


def template(template_id: AnyId) -> Steps[StoredTemplate]:
    """Return what is stored for the template, or raise `ApiError` with 404."""
    return get(StoredTemplate, f"/templates/{segment(template_id)}")


def put_worker(
    worker_id: AnyId,
    candidates: Mapping[str, float] | Mapping[int, float] | EllipsisType | None = ...,
    *,
    market: str | None = None,
    favorites: Ids | None = None,
    blocked: Ids | None = None,
    lat: float | EllipsisType | None = ...,
    lon: float | EllipsisType | None = ...,
    qualifications: Ids | EllipsisType | None = ...,
    blocked_tags: Ids | EllipsisType | None = ...,
) -> Steps[WorkerReceipt]:
    """Create the worker, or replace what is given of their profile, candidates and lists.

    Args:
        worker_id: The worker to store.
        candidates: For each template id, the probability that the worker favorites it. Unknown
            templates are created in the worker's market. None removes the candidates.
        market: The worker's market. By default a known worker stays in theirs, and a new one
            goes to `default`.
        favorites: Template ids that replace the worker's favorites. None leaves them unchanged.
        blocked: Template ids that replace those that the worker is never shown. None leaves them
            unchanged.
        lat: The latitude of the worker's home. Give `lon` too. None removes the home.
        lon: Its longitude.
        qualifications: Texts, such as licences, that the worker holds. None removes them.
        blocked_tags: No template with one of these tags is shown. None removes them.
    """
    body: dict[str, object] = {"market": plain(market), "favorites": optional_ids(favorites)}
    if candidates is None:
        body["candidates"] = None
    elif candidates is not ...:
        body["candidates"] = [
            {"template_id": plain(template_id), "probability": float(plain(probability, math.nan))}
            for template_id, probability in candidates.items()
        ]
    place = {"lat": lat, "lon": lon}
    texts = {"qualifications": qualifications, "blocked_tags": blocked_tags}
    body |= {name: plain(value) for name, value in place.items() if value is not ...}
    body |= {name: optional_ids(value) for name, value in texts.items() if value is not ...}
    if (ids := optional_ids(blocked)) is not None:  # An older service refuses even a null here.
        body["blocked"] = ids
    return put(WorkerReceipt, f"/workers/{segment(worker_id)}", body)


def worker(worker_id: AnyId) -> Steps[Worker]:
    """Return what is stored for the worker, or raise `ApiError` with 404."""
    return get(Worker, f"/workers/{segment(worker_id)}")


def delete_worker(worker_id: AnyId) -> Steps[None]:
    """Erase the worker from Redis, if they exist. `tec erase` also covers the archive."""
    return send(Request("DELETE", f"/workers/{segment(worker_id)}"))


def send_events(events: Iterable[Event | Mapping[str, Any]]) -> Steps[EventReceipt]:
    """Send events. An invalid event raises no error, so check `rejected` in the receipt.

    Args:
        events: Any number of event models, or dicts with the same fields. They are sent 1,000
            at a time.

    Returns:
        One receipt for all the events. A rejection's `index` is the event's index in `events`.
            If a response was lost and its batch was sent again, those events count as
            duplicates.
    """
    return _send_rows(EventReceipt, "POST", "/events", events)


def put_offerings(offerings: Iterable[Offering | Mapping[str, Any]]) -> Steps[OfferingReceipt]:
    """Send the current states of shifts. An invalid one raises no error, so check `rejected`.

    Args:
        offerings: Any number of `Offering` models, or dicts with the same fields. They are sent
            1,000 at a time.

    Returns:
        One receipt for all of them. A rejection's `index` is the index in `offerings`.
    """
    return _send_rows(OfferingReceipt, "PUT", "/offerings", offerings)


def offering(offering_id: AnyId) -> Steps[StoredOffering]:
    """Return the latest state of a shift, or raise `ApiError` with 404."""
    return get(StoredOffering, f"/offerings/{segment(offering_id)}")


def send_impressions(rows: Iterable[Impression | Mapping[str, Any]]) -> Steps[ImpressionReceipt]:
    """Report what the app showed. An invalid row raises no error, so check `rejected`.

    Args:
        rows: Any number of `Impression` models, or dicts with the same fields. They are sent
            1,000 at a time.

    Returns:
        One receipt for all of them. A rejection's `index` is the index in `rows`.
    """
    return _send_rows(ImpressionReceipt, "POST", "/impressions", rows)


def _send_rows(
    model: type[Receipt], method: str, path: str, rows: Iterable[object]
) -> Steps[Receipt]:
    """Send rows in batches, and add up the receipts."""
    total = model()
    for start, array in json_arrays(plain_rows(rows), _ROWS_PER_REQUEST):
        response = yield from exchange(Request(method, path, content=array))
        receipt = read(model, response)
        # If every row was rejected, the answer is a 422 that is also a receipt.
        if receipt is None or not (
            response.is_success or (response.status_code == 422 and receipt.rejected)
        ):
            raise api_error(response)
        for rejection in receipt.rejected:
            rejection.index += start
        for name, value in receipt:
            setattr(total, name, getattr(total, name) + value)
    return total
