"""The calls that send and read data. Both clients have each public function here as a method."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from tec.client.encoding import AnyId, Ids, json_arrays, optional_ids, segment
from tec.client.steps import Request, Steps, api_error, exchange, fetch, get, put, read, send
from tec.client.values import plain, plain_rows
from tec.schemas import (
    Event,
    EventReceipt,
    Offering,
    OfferingReceipt,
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
    candidates: Mapping[str, float] | Mapping[int, float],
    *,
    market: str | None = None,
    favorites: Ids | None = None,
    blocked: Ids | None = None,
) -> Steps[WorkerReceipt]:
    """Create the worker, or replace their candidates.

    Args:
        worker_id: The worker to store.
        candidates: For each template id, the probability that the worker favorites it. Unknown
            templates are created in the worker's market.
        market: The worker's market. By default a known worker stays in theirs, and a new one
            goes to `default`.
        favorites: Template ids that replace the worker's favorites. None leaves them unchanged.
        blocked: Template ids that replace those that the worker is never shown. None leaves them
            unchanged.
    """
    body: dict[str, object] = {
        "market": plain(market),
        "candidates": [
            {"template_id": plain(template_id), "probability": float(plain(probability, math.nan))}
            for template_id, probability in candidates.items()
        ],
        "favorites": optional_ids(favorites),
    }
    if (ids := optional_ids(blocked)) is not None:  # An older service refuses even a null here.
        body["blocked"] = ids
    return put(WorkerReceipt, f"/workers/{segment(worker_id)}", body)


def worker(worker_id: AnyId) -> Steps[Worker]:
    """Return the worker's market, candidates, favorites and blocks, or raise a 404 `ApiError`."""
    return get(Worker, f"/workers/{segment(worker_id)}")


def delete_worker(worker_id: AnyId) -> Steps[None]:
    """Erase the worker from Redis, if they exist. `tec erase` also covers the archive."""
    yield from send(Request("DELETE", f"/workers/{segment(worker_id)}"))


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
