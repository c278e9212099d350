"""The body of every error response."""

from pydantic import BaseModel, Field

from tec.schemas.events import EventReceipt
from tec.schemas.offerings import OfferingReceipt


class Problem(BaseModel, extra="allow"):
    """RFC 9457 problem details."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="What went wrong, and what to change.")


class EventsProblem(Problem, EventReceipt):
    """Every event in the batch was rejected. `rejected` gives the reason for each."""


class OfferingsProblem(Problem, OfferingReceipt):
    """Every offering in the batch was rejected. `rejected` gives the reason for each."""
