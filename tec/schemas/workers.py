"""Workers and templates, as the platform loads them into the service."""

from collections import Counter
from datetime import datetime
from hashlib import sha256
from typing import Annotated

from pydantic import BaseModel, Field, Strict, StrictBool, field_validator

from tec.schemas.fields import Body, Id, Probability
from tec.schemas.limits import (
    MAX_BLOCKED_TAGS,
    MAX_BLOCKS,
    MAX_CANDIDATES,
    MAX_FAVORITES,
    MAX_QUALIFICATIONS,
    MAX_REQUIREMENTS,
    MAX_TAGS,
)
from tec.schemas.places import Latitude, Longitude, Placed

PROFILE_FIELDS = ("lat", "lon", "qualifications", "blocked_tags")
"""The fields of a worker's profile, apart from the market."""


class Template(Body, Placed):
    """A job template to create or change. Give both `lat` and `lon`, or neither."""

    template_id: Id
    market: Id | None = Field(
        default=None,
        description="If omitted, a known template stays put; a new one joins `default`.",
    )
    active: StrictBool = Field(default=True, description="False retires the template.")
    lat: Annotated[Latitude, Strict()] | None = Field(
        default=None, description="If omitted, the location is unchanged. Null removes it."
    )
    lon: Annotated[Longitude, Strict()] | None = None
    paused: StrictBool | None = Field(
        default=None,
        description="True hides the template from lists, and keeps its score. Omitted, it stays.",
    )
    default_probability: Probability | None = Field(
        default=None,
        description="Stands in for workers whose candidates were loaded before the template "
        "existed. Unchanged if omitted. Null removes it.",
    )
    tags: list[Id] | None = Field(
        default=None,
        max_length=MAX_TAGS,
        description="Texts such as a category or a firm. Unchanged if omitted.",
    )
    requires: list[Id] | None = Field(
        default=None,
        max_length=MAX_REQUIREMENTS,
        description="Only a worker with all of these qualifications is shown the template. "
        "Unchanged if omitted. Null removes them.",
    )


class StoredTemplate(BaseModel):
    """A template as it is stored. `PUT /templates` takes the same fields."""

    template_id: str
    market: str
    active: bool
    lat: float | None
    lon: float | None
    paused: bool
    default_probability: float | None
    tags: list[str]
    requires: list[str] = []


class TemplateReceipt(BaseModel):
    """How many of the given templates were created, updated and left unchanged."""

    created: int = 0
    updated: int = 0
    unchanged: int = 0


class Candidate(Body):
    """A template, and the predicted probability that the worker favorites it."""

    template_id: Id
    probability: Probability


class WorkerUpdate(Body, Placed):
    """Changes to a worker. A field that is left out stays as it is."""

    market: Id | None = Field(
        default=None, description="If omitted, a known worker stays put; a new one joins `default`."
    )
    candidates: (
        Annotated[list[Candidate], Field(max_length=MAX_CANDIDATES, fail_fast=True)] | None
    ) = Field(
        default=None,
        description="Null removes them. An empty list means that the worker can be shown nothing.",
    )
    favorites: list[Id] | None = Field(
        default=None, max_length=MAX_FAVORITES, description="If omitted, favorites are unchanged."
    )
    blocked: list[Id] | None = Field(
        default=None,
        max_length=MAX_BLOCKS,
        description="Templates never to show to the worker. If omitted, blocks are unchanged.",
    )
    lat: Annotated[Latitude, Strict()] | None = Field(
        default=None, description="The worker's home, kept to about 100 m. Null removes it."
    )
    lon: Annotated[Longitude, Strict()] | None = None
    qualifications: list[Id] | None = Field(
        default=None,
        max_length=MAX_QUALIFICATIONS,
        description="Texts, such as licences, that the worker holds. Null removes them.",
    )
    blocked_tags: list[Id] | None = Field(
        default=None,
        max_length=MAX_BLOCKED_TAGS,
        description="No template with one of these tags is ever shown. Null removes them.",
    )
    loaded_at: datetime | None = Field(
        default=None, description="Ignored, so that the answer to a GET can be sent back."
    )

    @field_validator("candidates")
    @classmethod
    def _no_repeat(cls, candidates: list[Candidate] | None) -> list[Candidate] | None:
        counts = Counter(candidate.template_id for candidate in candidates or ())
        for template_id, count in counts.most_common(1):
            if count > 1:
                raise ValueError(f"template_id {template_id!r} is listed {count} times")
        return candidates


class WorkerReceipt(BaseModel):
    """Confirms that a worker was stored, and in which market."""

    worker_id: str
    market: str
    candidates: int = Field(description="The number of candidates that this call stored.")


class Worker(BaseModel):
    """A worker's stored market, profile, candidates, favorites and blocks."""

    worker_id: str
    market: str
    candidates: list[Candidate] | None = Field(
        description="Most probable first. Null if none are stored."
    )
    favorites: list[str]
    blocked: list[str] = Field(default=[], description="Templates that the worker is never shown.")
    lat: float | None = None
    lon: float | None = None
    qualifications: list[str] = []
    blocked_tags: list[str] = []
    loaded_at: datetime | None = Field(
        default=None,
        description="When the candidates were loaded. Null if an older release stored them.",
    )


def worker_digest(worker_id: str) -> str:
    """Return what stands for a worker in the record of erasures: the SHA-256 of their id."""
    return sha256(worker_id.encode()).hexdigest()
