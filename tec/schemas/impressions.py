"""Impressions: what the app really showed to a worker."""

from datetime import UTC

from pydantic import BaseModel, Field

from tec.errors import InputError
from tec.schemas.events import Rejection
from tec.schemas.fields import Body, Id, validated
from tec.schemas.limits import MAX_LIST_SIZE
from tec.schemas.problems import Problem


class Impression(Body):
    """The templates that the app showed to one worker on one screen."""

    worker_id: Id
    template_ids: list[Id] = Field(
        max_length=MAX_LIST_SIZE,
        fail_fast=True,
        description="In the order shown. A repeated id counts once, at its first position.",
    )
    market: Id | None = Field(
        default=None, description="Defaults to the templates' market, and must agree with it."
    )


class ImpressionReceipt(BaseModel):
    """The outcome of a batch of impressions. Each row is accepted or rejected as a whole."""

    accepted: int = Field(default=0, description="Includes resent rows, which add no exposure.")
    rejected: list[Rejection] = []


class ImpressionsProblem(Problem, ImpressionReceipt):
    """Every impression in the batch was rejected."""


def parse_impression(fields: object) -> Impression:
    """Validate one decoded JSON value, or raise an `InputError` that names its bad fields."""
    if not isinstance(fields, dict):
        raise InputError("an impression must be a JSON object")
    return validated(Impression, fields, UTC)
