"""Recommendation lists, and their explanations."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from tec.policies import PolicyName
from tec.schemas.problems import Problem

RankedBy = Literal["candidates", "profile", "market"]


class Slot(BaseModel):
    """One position in a worker's list, and the template that fills it.

    `probability` is your prediction that the worker favorites the template. In a list that is not
    ranked by candidates, it only gives the order. `source` is the rule that filled the position:
    `threshold`, `fallback` if no eligible candidate was left, or `weight` under the `price` policy.
    The other fields come with `details=true`, where they are known.
    """

    template_id: str
    rank: int = Field(description="The position in the list, counting from 1.")
    probability: float
    source: Literal["threshold", "fallback", "weight"]
    open_capacity: int | None = Field(default=None, description="The template's free slots ahead.")
    next_starts_at: datetime | None = Field(default=None, description="When the first one starts.")
    tags: list[str] | None = None
    distance_km: float | None = Field(
        default=None, description="From the request's location, or else the worker's home."
    )


class Recommendations(BaseModel):
    """A worker's list for one round, in the order in which to show it."""

    worker_id: str
    market: str
    round: int
    policy: PolicyName
    personalized: bool = Field(description="False if `ranked_by` is `market`.")
    ranked_by: RankedBy = Field(
        default="candidates",
        description="`profile` if there are no candidates, and a place or favorites were used. "
        "`market` if the ranking is the same for everyone.",
    )
    templates: Sequence[Slot]


class ListBatchAnswer(BaseModel):
    """The answers to a batch of requests, in the order of the requests."""

    lists: list[Recommendations | Problem] = Field(
        description="A request that failed has a problem, with its `status`, in place of a list."
    )


class RankParts(BaseModel):
    """The factors by which a template is ranked for a worker who has no candidates."""

    appeal: float = Field(description="Its appeal, or its mean over stored candidates.")
    km: float | None = Field(default=None, description="From the worker, or else their favorites.")
    nearness: float = Field(default=1, description="exp(-km / travel_km).")
    tags: dict[str, float] = Field(default={}, description="Each tag's factor. Above 1 it helped.")


class ExplainedSlot(Slot):
    """One position in a worker's list, with the numbers that decided it.

    `repeat_views` is always 0 in a market that has no `repeat_discount`.
    """

    timing: float = Field(description="The lowest threshold that is eligible for this position.")
    threshold: float
    weight: float = Field(description="The template's weight under `price`; otherwise 1.")
    repeat_views: int = Field(description="Earlier days on which the worker was shown it.")
    open_capacity: int = Field(default=0, description="The template's free slots ahead.")
    stand_in: bool = Field(default=False, description="True if it is newer than the candidates.")
    parts: RankParts | None = Field(default=None, description="Null if ranked by candidates.")


Reason = str
"""A code such as `favorite`. docs/reference/api.md lists them, and a later release may add more."""


class Verdict(BaseModel):
    """Why one template is in a list, or is not."""

    template_id: str
    included: bool
    reason: Reason
    detail: str


class Explanation(Recommendations):
    """A worker's list with the numbers behind it, and the list that Greedy would give."""

    offset: float = Field(description="The worker's place in the round's random order, 0 to 1.")
    templates: Sequence[ExplainedSlot]
    greedy: Sequence[Slot] = Field(description="The list that the Greedy policy would give.")
    template: Verdict | None = Field(default=None, description="Set if `template_id` was given.")
    unmatched_filters: dict[str, list[str]] = Field(
        default={}, description="For each filter, its values that match no tag or template."
    )


class ReasonCount(BaseModel):
    """How many sampled workers have one verdict on a template, with one of them as an example."""

    reason: Reason
    included: bool
    workers: int
    worker_id: str
    detail: str = Field(description="The verdict's words for that worker.")


class TemplateReasons(BaseModel):
    """Why a template gets the exposure that it does, from a sample of the market's workers."""

    template_id: str
    market: str
    round: int
    sampled: int
    reasons: list[ReasonCount] = Field(description="Most common first.")
