"""Locations, and the GeoJSON types (RFC 7946) that can be a market's boundary."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

Latitude = Annotated[float, Field(ge=-90, le=90, allow_inf_nan=False)]
Longitude = Annotated[float, Field(ge=-180, le=180, allow_inf_nan=False)]


class Point(NamedTuple):
    """A latitude and a longitude, in degrees."""

    lat: float
    lon: float


class Placed(BaseModel):
    """The base of a model with the optional fields `lat` and `lon`, which go together."""

    @model_validator(mode="after")
    def _whole_point(self) -> Self:
        if (self.__dict__["lat"] is None) != (self.__dict__["lon"] is None):
            raise ValueError("give both lat and lon, or neither")
        return self


def _on_earth(position: list[float]) -> list[float]:
    if not (abs(position[0]) <= 180 and abs(position[1]) <= 90):
        raise ValueError("a position is [longitude, latitude], in degrees and in that order")
    return position[:2]


Position = Annotated[list[float], Field(min_length=2, max_length=4), AfterValidator(_on_earth)]
Ring = Annotated[list[Position], Field(min_length=4, fail_fast=True)]
Rings = Annotated[list[Ring], Field(min_length=1, fail_fast=True)]
"""A polygon's outline, then its holes."""


class Polygon(BaseModel):
    """A GeoJSON polygon: an outline, then any holes, as rings of [longitude, latitude]."""

    type: Literal["Polygon"]
    coordinates: Rings

    def polygons(self) -> Iterator[Rings]:
        """Yield the rings of this one polygon."""
        yield self.coordinates


class MultiPolygon(BaseModel):
    """Several GeoJSON polygons that together form one area."""

    type: Literal["MultiPolygon"]
    coordinates: list[Rings] = Field(min_length=1, fail_fast=True)

    def polygons(self) -> Iterator[Rings]:
        """Yield the rings of each polygon."""
        yield from self.coordinates


class Feature(BaseModel):
    """A GeoJSON feature whose geometry is one or more polygons. Its properties are ignored."""

    type: Literal["Feature"]
    geometry: Polygon | MultiPolygon = Field(discriminator="type")

    def polygons(self) -> Iterator[Rings]:
        """Yield the rings of each polygon in the geometry."""
        return self.geometry.polygons()


class FeatureCollection(BaseModel):
    """Several GeoJSON features that together form one area."""

    type: Literal["FeatureCollection"]
    features: list[Feature] = Field(min_length=1, fail_fast=True)

    def polygons(self) -> Iterator[Rings]:
        """Yield the rings of each polygon of each feature."""
        for feature in self.features:
            yield from feature.polygons()


Boundary = Annotated[
    Polygon | MultiPolygon | Feature | FeatureCollection, Field(discriminator="type")
]
