"""Recommendation lists, and their explanations."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, Field

from tec.policies import PolicyName


class Slot(BaseModel):
    template_id: str
    rank: int = Field(description="From 1.")
    probability: float
    source: Literal["threshold", "fallback", "weight"]


class Recommendations(BaseModel):
    worker_id: str
    market: str
    round: int
    policy: PolicyName
    personalized: bool = Field(description="False for a worker that the service does not know.")
    templates: Sequence[Slot]


class ExplainedSlot(Slot):
    timing: float = Field(description="The threshold that this slot asks for.")
    threshold: float
    weight: float = Field(description="Under `price`; otherwise 1.")
    repeat_views: int = Field(description="Earlier days shown, where the market discounts them.")


Reason = Literal[
    "threshold",
    "fallback",
    "weight",
    "unknown_template",
    "retired",
    "other_market",
    "favorite",
    "not_a_candidate",
    "too_far",
    "below_timing",
    "outranked",
]


class Verdict(BaseModel):
    """Why one template is in a list, or is not."""

    template_id: str
    included: bool
    reason: Reason
    detail: str


class Explanation(Recommendations):
    offset: float = Field(description="The worker's place in this round's random order.")
    templates: Sequence[ExplainedSlot]
    greedy: Sequence[Slot] = Field(description="What Greedy would show instead.")
    template: Verdict | None = Field(default=None, description="Given `template_id`.")
