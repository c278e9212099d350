"""A request for a list. The route, the fast path, explanations and the client all use it."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field, SkipValidation

from tec.schemas.fields import Body, Id, Whole
from tec.schemas.limits import MAX_FILTER_VALUES, MAX_LIST_SIZE, MAX_LISTS
from tec.schemas.places import Latitude, Longitude, Placed, Point


def _day(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value)
    except ValueError:
        raise ValueError("a day is written as 2026-01-31, with no time") from None


Day = Annotated[date, Field(strict=True), BeforeValidator(_day)]

Filter = Annotated[list[Id], Field(max_length=MAX_FILTER_VALUES, fail_fast=True)]
Days = Annotated[list[Day], Field(max_length=MAX_FILTER_VALUES, fail_fast=True)]
ID_FILTERS = ("exclude", "only", "tag", "not_tag")
FILTERS = (*ID_FILTERS, "open_on")
"""The options that a query string may repeat."""


class ListOptions(Placed):
    """The query parameters of a request for a list. Each field is one parameter.

    Repeat a filter to give it several values. An empty `only`, `tag` or `open_on` lets no template
    through.
    """

    market: Id | None = Field(
        default=None, description="Defaults to the market at lat and lon, or else the worker's own."
    )
    lat: Latitude | None = None
    lon: Longitude | None = None
    limit: Annotated[int, Field(ge=1, le=MAX_LIST_SIZE), Whole] | None = Field(
        default=None, description="The number of templates. Defaults to the market's `list_size`."
    )
    exclude: Filter | None = Field(default=None, description="Leave out these templates.")
    only: Filter | None = Field(default=None, description="Choose among these templates only.")
    tag: Filter | None = Field(default=None, description="Keep templates with any of these tags.")
    not_tag: Filter | None = Field(
        default=None, description="Leave out templates with any of these tags."
    )
    open: bool = Field(default=False, description="True keeps templates with a free slot ahead.")
    open_on: Days | None = Field(
        default=None,
        description="Keep templates with a free slot on any of these days, in the market's zone.",
    )
    details: bool = Field(
        default=False, description="True adds each template's free slots, tags and distance."
    )
    record: bool = Field(default=True, description="False counts no exposure for the list.")

    @property
    def point(self) -> Point | None:
        """The worker's location, or None if the request gives none."""
        return None if self.lat is None or self.lon is None else Point(self.lat, self.lon)


class ListRequest(ListOptions):
    """A worker, and the options for their list."""

    worker_id: Id


class PlainRequest:
    """Stands for a `ListRequest` that has no options, without the cost of a pydantic model."""

    point = None

    def __init__(self, worker_id: str) -> None:
        self.worker_id = worker_id


for _name, _field in ListOptions.model_fields.items():
    setattr(PlainRequest, _name, _field.default)


class BatchEntry(ListRequest, Body):
    """One request of a batch: a worker, and the options for their list."""


class ListBatch(Body):
    """Requests for many lists. An invalid request fails alone."""

    requests: list[SkipValidation[BatchEntry]] = Field(max_length=MAX_LISTS)


class ExplanationOptions(ListOptions):
    """The query parameters of a request for an explanation."""

    template_id: Id | None = Field(
        default=None, description="Also explain why this template is or is not in the list."
    )
