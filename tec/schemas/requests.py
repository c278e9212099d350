"""A request for a list. The route, the fast path, explanations and the client all use it."""

from typing import Self

from pydantic import BaseModel, Field, model_validator

from tec.schemas.fields import Id
from tec.schemas.places import Latitude, Longitude, Point


class ListOptions(BaseModel):
    """The query parameters of a request for a list. Each field is one parameter."""

    market: Id | None = Field(
        default=None, description="Defaults to the market at lat and lon, or else the worker's own."
    )
    lat: Latitude | None = None
    lon: Longitude | None = None

    @model_validator(mode="after")
    def _whole_point(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("Give both lat and lon, or neither.")
        return self

    @property
    def point(self) -> Point | None:
        """The worker's location, or None if the request gives none."""
        return None if self.lat is None or self.lon is None else Point(self.lat, self.lon)


class ListRequest(ListOptions):
    """A worker, and the options for their list."""

    worker_id: Id


class ExplanationOptions(ListOptions):
    """The query parameters of a request for an explanation."""

    template_id: Id | None = Field(
        default=None, description="Also explain why this template is or is not in the list."
    )
