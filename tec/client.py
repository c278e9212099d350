"""A typed client for a running service."""

import random
import time
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from tec.errors import ApiError, ServiceUnreachableError
from tec.schemas import (
    Event,
    EventReceipt,
    Explanation,
    Market,
    MarketDetail,
    MarketList,
    Offering,
    OfferingReceipt,
    Problem,
    Recommendations,
    RoundSummary,
    StoredTemplate,
    Template,
    TemplateReceipt,
    ThresholdPage,
    Worker,
    WorkerReceipt,
    canonical_id,
)
from tec.schemas.limits import MAX_BATCH
from tec.schemas.markets import DayList, DaySummary, RoundList
from tec.schemas.requests import ListOptions
from tec.schemas.status import Status

Model = TypeVar("Model", bound=BaseModel)
Receipt = TypeVar("Receipt", EventReceipt, OfferingReceipt)
AnyId = str | int

_TRY_AGAIN = frozenset({429, 502, 503, 504})
_LONGEST_WAIT_SECONDS = 10.0
_EVENTS_PER_REQUEST = 1000


class Client:
    """A client for the HTTP API. It keeps one pool of connections, and threads may share it.

    Use it in a `with` block, or call `close` when done. Every route is idempotent, so a request is
    sent again if it times out, loses its connection, or gets a 429, 502, 503 or 504. The wait
    between attempts grows, and includes the response's `Retry-After`, up to 10 seconds.

    Every call except `is_alive` and `is_ready` raises `ApiError` if the service answers with an
    error, and `ServiceUnreachableError` if it does not answer. Both are in `tec.errors`. An id may
    be a string or an integer. An id that goes into the URL's path raises `ValueError` if it is
    empty or too long.

    Args:
        base_url: The service's address.
        api_key: The service's `TEC_API_KEY`, or its `TEC_READ_KEY` for reading only.
        timeout_seconds: How long each attempt may wait to connect, to send or to receive.
        retries: How many times to send a request again after the first attempt.
    """

    def __init__(
        self,
        base_url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout_seconds: float = 5.0,
        retries: int = 3,
    ) -> None:
        self._retries = retries
        headers = {"Content-Type": "application/json"}
        if api_key:
            headers["Authorization"] = f"Bearer {api_key}"
        self._http = httpx.Client(
            base_url=base_url,
            headers=headers,
            timeout=timeout_seconds,
            # Ignore proxy variables for loopback, which a proxy could not reach.
            trust_env=httpx.URL(base_url).host not in ("127.0.0.1", "::1", "localhost"),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The client cannot be used afterwards."""
        self._http.close()

    def recommendations(
        self,
        worker_id: AnyId,
        *,
        market: str | None = None,
        lat: float | None = None,
        lon: float | None = None,
        **options: Any,
    ) -> Recommendations:
        """Return the worker's list for this round. The service records the list as exposure.

        Args:
            worker_id: The worker who will see the list.
            market: The market to recommend from. By default, the market at `lat` and `lon`, or else
                the worker's own.
            lat: The worker's latitude in degrees. Give both `lat` and `lon`, or neither.
            lon: The worker's longitude in degrees.
            **options: Any other field of `tec.schemas.requests.ListOptions`.

        Raises:
            ApiError: With status 404 if the market does not exist, or if the worker is unknown and
                the request leads to no market. Given a market, an unknown worker gets a cold-start
                list.
            TypeError: An option is not a field of `ListOptions`.
        """
        query = _list_query(market=market, lat=lat, lon=lon, **options)
        return self._get(Recommendations, f"/recommendations/{_segment(worker_id)}", **query)

    def explanation(
        self,
        worker_id: AnyId,
        *,
        market: str | None = None,
        lat: float | None = None,
        lon: float | None = None,
        template_id: AnyId | None = None,
        **options: Any,
    ) -> Explanation:
        """Return the worker's list with the numbers behind it. No exposure is recorded.

        With `template_id`, the result's `template` also says why that template is or is not in the
        list. The other arguments and the errors are those of `recommendations`.
        """
        query = _list_query(market=market, lat=lat, lon=lon, **options)
        path = f"/explanations/{_segment(worker_id)}"
        return self._get(Explanation, path, template_id=template_id, **query)

    def put_templates(self, templates: Iterable[Template | Mapping[str, Any]]) -> TemplateReceipt:
        """Create, move, retire or reactivate templates. Templates not given are unchanged.

        Args:
            templates: Any number of `Template` models, or dicts with the same fields. They are sent
                10,000 at a time, so earlier batches stay stored if a later one fails.

        Returns:
            How many templates were created, updated and unchanged.
        """
        total = TemplateReceipt()
        rows = [
            t.model_dump(exclude_unset=True) if isinstance(t, Template) else t for t in templates
        ]
        for start in range(0, len(rows), MAX_BATCH):
            receipt = self._put(TemplateReceipt, "/templates", rows[start : start + MAX_BATCH])
            total.created += receipt.created
            total.updated += receipt.updated
            total.unchanged += receipt.unchanged
        return total

    def put_worker(
        self,
        worker_id: AnyId,
        candidates: Mapping[str, float] | Mapping[int, float],
        *,
        market: str | None = None,
        favorites: Iterable[AnyId] | None = None,
    ) -> WorkerReceipt:
        """Create the worker, or replace their candidates.

        Args:
            worker_id: The worker to store.
            candidates: For each template id, the probability that the worker favorites it. Unknown
                templates are created in the worker's market.
            market: The worker's market. By default a known worker stays in theirs, and a new one
                goes to `default`.
            favorites: Template ids that replace the worker's favorites. None leaves them unchanged.
        """
        body = {
            "market": market,
            "candidates": [
                {"template_id": template_id, "probability": float(probability)}
                for template_id, probability in candidates.items()
            ],
            "favorites": None if favorites is None else list(favorites),
        }
        return self._put(WorkerReceipt, f"/workers/{_segment(worker_id)}", body)

    def worker(self, worker_id: AnyId) -> Worker:
        """Return the worker's market, candidates and favorites, or raise `ApiError` with 404."""
        return self._get(Worker, f"/workers/{_segment(worker_id)}")

    def delete_worker(self, worker_id: AnyId) -> None:
        """Erase the worker from Redis, if they exist. `tec erase` also covers the archive."""
        self._request("DELETE", f"/workers/{_segment(worker_id)}")

    def send_events(self, events: Iterable[Event | Mapping[str, Any]]) -> EventReceipt:
        """Send events. An invalid event raises no error, so check `rejected` in the receipt.

        Args:
            events: Any number of event models, or dicts with the same fields. They are sent 1,000
                at a time.

        Returns:
            One receipt for all the events. A rejection's `index` is the event's index in `events`.
                If a response was lost and its batch was sent again, those events count as
                duplicates.
        """
        return self._send_rows(EventReceipt, "POST", "/events", events)

    def put_offerings(self, offerings: Iterable[Offering | Mapping[str, Any]]) -> OfferingReceipt:
        """Send the current states of shifts. An invalid one raises no error, so check `rejected`.

        Args:
            offerings: Any number of `Offering` models, or dicts with the same fields. They are sent
                1,000 at a time.

        Returns:
            One receipt for all of them. A rejection's `index` is the index in `offerings`.
        """
        return self._send_rows(OfferingReceipt, "PUT", "/offerings", offerings)

    def template(self, template_id: AnyId) -> StoredTemplate:
        """Return what is stored for the template, or raise `ApiError` with 404."""
        return self._get(StoredTemplate, f"/templates/{_segment(template_id)}")

    def markets(self) -> list[Market]:
        """Return every market's settings and state."""
        return self._get(MarketList, "/markets").markets

    def market(self, market: str) -> MarketDetail:
        """Return the market's settings, state and boundary, or raise `ApiError` with 404."""
        return self._get(MarketDetail, f"/markets/{_segment(market)}")

    def put_market(self, market: str, **settings: Any) -> MarketDetail:
        """Create the market or change its settings, and return the market as it then is.

        Args:
            market: The market's name.
            **settings: Fields of `tec.schemas.MarketUpdate`, such as `policy="greedy"`. Fields that
                are not given keep their values.

        Raises:
            ApiError: With status 409 if the policy would change while a rollout controls it.
        """
        return self._put(MarketDetail, f"/markets/{_segment(market)}", settings)

    def reset_market(self, market: str) -> MarketDetail:
        """Start every score of the market again. Its settings and its offerings stay."""
        response = self._request("POST", f"/markets/{_segment(market)}/reset")
        return MarketDetail.model_validate_json(response.content)

    def delete_market(self, market: str) -> None:
        """Delete the market with its templates and its state. Its workers and its archive stay."""
        self._request("DELETE", f"/markets/{_segment(market)}")

    def days(self, market: str) -> list[DaySummary]:
        """Return the totals of the market's latest days, oldest first."""
        return self._get(DayList, f"/markets/{_segment(market)}/days").days

    def thresholds(self, market: str, *, limit: int = 1000, offset: int = 0) -> ThresholdPage:
        """Return a page of the market's active templates, highest threshold first.

        Args:
            market: The market's name.
            limit: The most templates to return, up to 100,000.
            offset: How many templates to skip.
        """
        path = f"/markets/{_segment(market)}/thresholds"
        return self._get(ThresholdPage, path, limit=limit, offset=offset)

    def rounds(self, market: str) -> list[RoundSummary]:
        """Return the market's latest closed rounds, 200 at most, oldest first."""
        return self._get(RoundList, f"/markets/{_segment(market)}/rounds").rounds

    def status(self) -> Status:
        """Return what `tec status` shows: each market's state, the rollouts, and any problems."""
        return self._get(Status, "/status")

    def is_alive(self) -> bool:
        """Return whether the service is up. This makes one attempt, with no retries."""
        return self._probe("/healthz")

    def is_ready(self) -> bool:
        """Return whether the service is up and can use Redis. This makes one attempt."""
        return self._probe("/readyz")

    def _send_rows(
        self, model: type[Receipt], method: str, path: str, rows: Iterable[object]
    ) -> Receipt:
        """Send rows in batches, and add up the receipts."""
        total, every = model(), list(rows)
        for start in range(0, len(every), _EVENTS_PER_REQUEST):
            batch = every[start : start + _EVENTS_PER_REQUEST]
            response = self._request(method, path, body=batch, also_accept=422)
            receipt = model.model_validate_json(response.content)
            for rejection in receipt.rejected:
                rejection.index += start
            for name, value in receipt:
                setattr(total, name, getattr(total, name) + value)
        return total

    def _probe(self, path: str) -> bool:
        try:
            return self._http.get(path).is_success
        except httpx.TransportError:
            return False

    def _get(self, model: type[Model], path: str, **query: Any) -> Model:
        given = {name: value for name, value in query.items() if value is not None}
        return model.model_validate_json(self._request("GET", path, query=given).content)

    def _put(self, model: type[Model], path: str, body: object) -> Model:
        return model.model_validate_json(self._request("PUT", path, body=body).content)

    def _request(
        self,
        method: str,
        path: str,
        *,
        query: Mapping[str, Any] | None = None,
        body: object = None,
        also_accept: int | None = None,
    ) -> httpx.Response:
        content = None if body is None else to_json(body)
        attempt = 0
        while True:
            wait_seconds = 0.1 * 2**attempt * random.uniform(0.5, 1.5)
            attempt += 1
            try:
                response = self._http.request(method, path, params=query, content=content)
            except httpx.TransportError as error:
                if attempt > self._retries:
                    address = self._http.base_url.netloc.decode()
                    raise ServiceUnreachableError(f"No answer from {address}: {error}") from error
            else:
                if response.is_success or response.status_code == also_accept:
                    return response
                if attempt > self._retries or response.status_code not in _TRY_AGAIN:
                    raise _api_error(response)
                if (asked := response.headers.get("Retry-After", "")).isdecimal():
                    wait_seconds += int(asked)
            time.sleep(min(wait_seconds, _LONGEST_WAIT_SECONDS))


def _list_query(**options: Any) -> dict[str, Any]:
    """Reject a misspelt option here, because the service ignores unknown query parameters."""
    if unknown := options.keys() - ListOptions.model_fields.keys():
        raise TypeError(f"{min(unknown)!r} is not an option of a request for a list.")
    return options


def _segment(value: AnyId) -> str:
    # Escape dots too, or the ids "." and ".." would be read as relative path segments.
    return quote(canonical_id(value), safe="").replace(".", "%2E")


def _api_error(response: httpx.Response) -> ApiError:
    try:
        detail = Problem.model_validate_json(response.content).detail
    except ValidationError:
        detail = response.text[:200]
    return ApiError(response.status_code, detail)
