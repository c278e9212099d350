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
    Problem,
    Recommendations,
    RoundSummary,
    Template,
    TemplateReceipt,
    ThresholdPage,
    Worker,
    WorkerReceipt,
    canonical_id,
)
from tec.schemas.limits import MAX_BATCH
from tec.schemas.markets import RoundList
from tec.schemas.requests import ListOptions
from tec.schemas.status import Status

Model = TypeVar("Model", bound=BaseModel)
AnyId = str | int

_TRY_AGAIN = frozenset({429, 502, 503, 504})
_LONGEST_WAIT_SECONDS = 10.0
_EVENTS_PER_REQUEST = 1000


class Client:
    """Calls the service over one pool of connections. Threads may share it.

    Every route is idempotent, so any call that times out, loses its connection or meets a 503 is
    sent again, up to `retries` times. A refusal raises `ApiError`; no answer at all raises
    `ServiceUnreachableError`.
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
            # A proxy from the environment could not reach this machine's loopback.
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
        """Return the worker's list. This counts as exposure.

        The keywords are the fields of `tec.schemas.requests.ListOptions`.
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
        """Return the same list with its reasons. This counts as no exposure."""
        query = _list_query(market=market, lat=lat, lon=lon, **options)
        path = f"/explanations/{_segment(worker_id)}"
        return self._get(Explanation, path, template_id=template_id, **query)

    def put_templates(self, templates: Iterable[Template | Mapping[str, Any]]) -> TemplateReceipt:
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
        """Replace the worker's candidates, given as a probability for each template id."""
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
        return self._get(Worker, f"/workers/{_segment(worker_id)}")

    def delete_worker(self, worker_id: AnyId) -> None:
        self._request("DELETE", f"/workers/{_segment(worker_id)}")

    def send_events(self, events: Iterable[Event | Mapping[str, Any]]) -> EventReceipt:
        """Send any number of events. Look at `rejected` in the receipt: they do not raise.

        If a reply is lost and the batch is sent again, its events are reported as duplicates.
        """
        total = EventReceipt()
        rows = list(events)
        for start in range(0, len(rows), _EVENTS_PER_REQUEST):
            batch = rows[start : start + _EVENTS_PER_REQUEST]
            response = self._request("POST", "/events", body=batch, also_accept=422)
            receipt = EventReceipt.model_validate_json(response.content)
            total.accepted += receipt.accepted
            total.duplicates += receipt.duplicates
            for rejection in receipt.rejected:
                total.rejected.append(
                    rejection.model_copy(update={"index": start + rejection.index})
                )
        return total

    def markets(self) -> list[Market]:
        return self._get(MarketList, "/markets").markets

    def market(self, market: str) -> MarketDetail:
        return self._get(MarketDetail, f"/markets/{_segment(market)}")

    def put_market(self, market: str, **settings: Any) -> MarketDetail:
        """Create the market, or change the named fields of `MarketUpdate`."""
        return self._put(MarketDetail, f"/markets/{_segment(market)}", settings)

    def thresholds(self, market: str, *, limit: int = 1000, offset: int = 0) -> ThresholdPage:
        path = f"/markets/{_segment(market)}/thresholds"
        return self._get(ThresholdPage, path, limit=limit, offset=offset)

    def rounds(self, market: str) -> list[RoundSummary]:
        """Return the latest closed rounds, oldest first."""
        return self._get(RoundList, f"/markets/{_segment(market)}/rounds").rounds

    def status(self) -> Status:
        return self._get(Status, "/status")

    def is_alive(self) -> bool:
        """Ask once whether the service is up."""
        return self._probe("/healthz")

    def is_ready(self) -> bool:
        """Ask once whether the service is up and can reach Redis."""
        return self._probe("/readyz")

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
    """Refuse a misspelt option here, since the service ignores parameters that it does not know."""
    if unknown := options.keys() - ListOptions.model_fields.keys():
        raise TypeError(f"{min(unknown)!r} is not an option of a request for a list.")
    return options


def _segment(value: AnyId) -> str:
    # Dots are escaped too, or the ids "." and ".." would be read as steps of the path.
    return quote(canonical_id(value), safe="").replace(".", "%2E")


def _api_error(response: httpx.Response) -> ApiError:
    try:
        detail = Problem.model_validate_json(response.content).detail
    except ValidationError:
        detail = response.text[:200]
    return ApiError(response.status_code, detail)
