"""Workers and templates: what the platform loads."""

from collections import Counter
from typing import Annotated, Self

from pydantic import BaseModel, Field, Strict, StrictBool, field_validator, model_validator

from tec.schemas.fields import Body, Id, Probability
from tec.schemas.limits import MAX_CANDIDATES, MAX_FAVORITES
from tec.schemas.places import Latitude, Longitude


class Template(Body):
    template_id: Id
    market: Id | None = Field(
        default=None, description="If left out, a known template stays and a new one is in default."
    )
    active: StrictBool = Field(default=True, description="False retires the template.")
    lat: Annotated[Latitude, Strict()] | None = Field(
        default=None, description="Left out, it stays; null removes it."
    )
    lon: Annotated[Longitude, Strict()] | None = None

    @model_validator(mode="after")
    def _whole_point(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")
        return self


class TemplateReceipt(BaseModel):
    created: int = 0
    updated: int = 0
    unchanged: int = 0


class Candidate(Body):
    template_id: Id
    probability: Probability


class WorkerUpdate(Body):
    market: Id | None = Field(
        default=None, description="If left out, a known worker stays and a new one is in default."
    )
    candidates: list[Candidate] = Field(max_length=MAX_CANDIDATES, fail_fast=True)
    favorites: list[Id] | None = Field(
        default=None, max_length=MAX_FAVORITES, description="If left out, they stay as they are."
    )

    @field_validator("candidates")
    @classmethod
    def _no_repeat(cls, candidates: list[Candidate]) -> list[Candidate]:
        counts = Counter(candidate.template_id for candidate in candidates)
        for template_id, count in counts.most_common(1):
            if count > 1:
                raise ValueError(f"template_id {template_id!r} is listed {count} times")
        return candidates


class WorkerReceipt(BaseModel):
    worker_id: str
    market: str
    candidates: int = Field(description="How many were stored.")


class Worker(BaseModel):
    worker_id: str
    market: str
    candidates: list[Candidate] = Field(description="Most probable first.")
    favorites: list[str]
