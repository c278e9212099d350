"""The calls that ask for lists. Both clients have each public function here as a method."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import httpx
from pydantic_core import to_json

from tec.client.encoding import AnyId, Ids, id_list, json_arrays, segment
from tec.client.steps import Request, Steps, fetch
from tec.client.values import plain, plain_rows
from tec.errors import ApiError
from tec.schemas import Explanation, Problem, Recommendations, canonical_id
from tec.schemas.limits import MAX_LISTS
from tec.schemas.lists import ListBatchAnswer
from tec.schemas.requests import FILTERS, ListRequest

Days = date | str | Iterable[date | str]

_SHORT_QUERY = 4000  # Proxies commonly refuse a request line of over 8 KiB.
_LONGEST_QUERY = 60_000  # httpx and the service's HTTP parser stop at a URL of 64 KiB.


def recommendations(
    worker_id: AnyId,
    *,
    market: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    limit: int | None = None,
    exclude: Ids | None = None,
    only: Ids | None = None,
    tag: Ids | None = None,
    not_tag: Ids | None = None,
    open: bool = False,
    open_on: Days | None = None,
    details: bool = False,
    record: bool = True,
) -> Steps[Recommendations]:
    """Return the worker's list for this round. It counts as exposure, unless `record` is false.

    Each filter is one value, or any iterable of up to 1,000. None means no filter, whereas an empty
    `only`, `tag` or `open_on` lets no template through. Filters that a URL cannot hold are sent in
    the body of `POST /recommendations`.

    Args:
        worker_id: The worker who will see the list.
        market: The market to recommend from. By default, the market at `lat` and `lon`, or else
            the worker's own.
        lat: The worker's latitude in degrees. Give both `lat` and `lon`, or neither.
        lon: The worker's longitude in degrees.
        limit: The number of templates. By default, the market's `list_size`.
        exclude: Leave out these templates, such as those of the earlier pages.
        only: Choose among these templates only.
        tag: Keep the templates that have any of these tags.
        not_tag: Leave out the templates that have any of these tags.
        open: Keep the templates that have a free slot ahead.
        open_on: Keep those with a free slot on any of these days, in the market's time zone.
        details: Add each template's free slots, next start, tags and distance.
        record: False counts no exposure. Report what you then show with `send_impressions`.

    Raises:
        ApiError: With status 404 if the market does not exist, or if the worker is unknown and
            the request leads to no market. Given a market, an unknown worker gets a cold-start
            list.
        ValueError: A filter holds a value that is not an id.
    """
    filters: dict[str, Any] = {"exclude": exclude, "only": only, "tag": tag, "not_tag": not_tag}
    filters |= {"open": open or None, "open_on": open_on, "details": details or None}
    options = _options({"market": market, "lat": lat, "lon": lon, "limit": limit, **filters})
    if not record:
        options["record"] = False
    if not _empty_filter(options) and _query_length(options) <= _SHORT_QUERY:
        request = Request("GET", f"/recommendations/{segment(worker_id)}", query=options)
        return (yield from fetch(Recommendations, request))
    (answer,) = yield from _post(
        to_json([{"worker_id": canonical_id(plain(worker_id)), **options}])
    )
    if isinstance(answer, Problem):
        raise ApiError(answer.status, answer.detail)
    return answer


def recommendations_batch(
    requests: Iterable[AnyId | ListRequest | Mapping[str, Any]],
) -> Steps[list[Recommendations | Problem]]:
    """Return many lists, in order. A request that failed has a `Problem` in place of its list.

    Args:
        requests: Any number of worker ids, `ListRequest` models, or dicts of the arguments of
            `recommendations`. They are sent up to 1,000 at a time, so the lists of earlier batches
            stay recorded if a later batch raises an error.
    """
    if isinstance(requests, str | bytes | Mapping | ListRequest):
        raise TypeError("Give a list of requests, even if there is only one.")
    lists: list[Recommendations | Problem] = []
    for _, array in json_arrays(map(_entry, plain_rows(requests)), MAX_LISTS):
        lists += yield from _post(array)
    return lists


def explanation(
    worker_id: AnyId,
    *,
    market: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    template_id: AnyId | None = None,
    limit: int | None = None,
    exclude: Ids | None = None,
    only: Ids | None = None,
    tag: Ids | None = None,
    not_tag: Ids | None = None,
    open: bool = False,
    open_on: Days | None = None,
    details: bool = False,
    record: bool = True,
) -> Steps[Explanation]:
    """Return the worker's list with the numbers behind it. No exposure is recorded.

    With `template_id`, the result's `template` also says why that template is or is not in the
    list. The other arguments and the errors are those of `recommendations`, but `record` has no
    effect.

    Raises:
        ValueError: `only`, `tag` or `open_on` is empty, or the filters are too long for a URL.
    """
    filters: dict[str, Any] = {"exclude": exclude, "only": only, "tag": tag, "not_tag": not_tag}
    filters |= {"open": open or None, "open_on": open_on, "details": details or None}
    place = {"market": market, "lat": lat, "lon": lon}
    options = _options({**place, "template_id": template_id, "limit": limit, **filters})
    if name := _empty_filter(options):
        raise ValueError(
            f"`{name}` is empty, so no template qualifies and there is no list to explain. "
            "Pass None for no filter."
        )
    if (length := _query_length(options)) > _LONGEST_QUERY:
        raise ValueError(
            f"The filters take {length:,} characters in a URL, and a request for an explanation "
            f"can hold {_LONGEST_QUERY:,}. Pass fewer values."
        )
    request = Request("GET", f"/explanations/{segment(worker_id)}", query=options)
    return (yield from fetch(Explanation, request))


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that are not None, with each filter as a list of distinct ids."""
    options = {name: value for name, value in plain(arguments).items() if value is not None}
    for name in FILTERS:
        if name in options:
            values = _values(options[name])
            try:
                options[name] = list(dict.fromkeys(map(canonical_id, values)))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
    return options


def _values(given: Any) -> list[AnyId]:
    """Return a filter's values as a list, with each day as text."""
    values: list[Any] = id_list(given)
    return [_day(each) if isinstance(each, date) else each for each in values]


def _day(day: date) -> str:
    # NumPy and pandas hold a day as its midnight. Any other time is left for the service to refuse.
    return day.isoformat().removesuffix("T00:00:00")


def _empty_filter(options: Mapping[str, Any]) -> str | None:
    """Name a filter that lets nothing through. In a query string it would look like no filter."""
    return next((name for name in ("only", "tag", "open_on") if options.get(name) == []), None)


def _query_length(options: Mapping[str, Any]) -> int:
    return len(str(httpx.QueryParams({name: options.get(name, ()) for name in FILTERS})))


def _entry(request: AnyId | ListRequest | Mapping[str, Any]) -> dict[str, Any]:
    """Return one request of a batch. The service checks it, so that an invalid one fails alone."""
    fields = dict(request) if isinstance(request, ListRequest | Mapping) else {"worker_id": request}
    return {
        name: _values(value) if name in FILTERS else value
        for name, value in fields.items()
        if value is not None
    }


def _post(array: bytes) -> Steps[list[Recommendations | Problem]]:
    request = Request("POST", "/recommendations", content=b'{"requests":%b}' % array)
    return (yield from fetch(ListBatchAnswer, request)).lists
