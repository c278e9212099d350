"""Markets: their settings, their state and their published table."""

from dataclasses import fields
from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from tec.algorithms import INITIAL_SCORE, LIST_SIZE, POSTED_WEIGHT, UNFILLED_WEIGHT
from tec.algorithms.prices import DEMAND_DAYS, FAVORITE_DAYS, PRICE_POWER
from tec.policies import POLICIES, PolicyName, ServedPolicy
from tec.schemas.fields import Body, Whole, ZoneName
from tec.schemas.limits import MAX_LIST_SIZE, MAX_WEIGHT
from tec.schemas.places import Boundary

Weight = Annotated[float, Field(strict=True, ge=0, le=MAX_WEIGHT, allow_inf_nan=False)]
Positive = Annotated[float, Field(strict=True, ge=1e-6, le=1e6, allow_inf_nan=False)]


class MarketSettings(Body):
    """A market's policy and parameters. A `PUT` changes only the fields that it names."""

    policy: PolicyName = "tec"
    list_size: Annotated[int, Field(strict=True, ge=1, le=MAX_LIST_SIZE), Whole] = LIST_SIZE
    posted_weight: Weight = POSTED_WEIGHT
    unfilled_weight: Weight = UNFILLED_WEIGHT
    initial_score: Weight = INITIAL_SCORE
    half_life_days: Positive | None = Field(
        default=None, description="TEC's scores fade toward the initial one at this pace."
    )
    price_power: float = Field(default=PRICE_POWER, strict=True, ge=0, le=4)
    demand_days: Positive = Field(default=DEMAND_DAYS, description="How long `price` remembers.")
    favorite_days: Positive = Field(default=FAVORITE_DAYS, description="A subscriber's mean stay.")
    repeat_discount: float = Field(
        default=0,
        strict=True,
        ge=0,
        le=1,
        description="The share taken off a probability for each earlier day that it was shown.",
    )
    timezone: ZoneName | None = Field(default=None, description="By default, TEC_TIMEZONE.")
    radius_km: Positive | None = Field(
        default=None, description="A request with a location gets only templates this near."
    )

    def served_policy(self) -> ServedPolicy:
        """Return the market's policy, with its parameters filled from these settings."""
        kind = POLICIES[self.policy]
        return kind(**{field.name: getattr(self, field.name) for field in fields(kind)})


class MarketUpdate(MarketSettings):
    boundary: Boundary | None = Field(default=None, description="GeoJSON. Null removes it.")


class Market(MarketSettings, extra="ignore"):
    """A market's settings and state."""

    market: str
    round: int = Field(description="The open round, from 0.")
    published_at: datetime = Field(description="When the open round's table was published.")
    active_templates: int


class MarketDetail(Market):
    boundary: Boundary | None = None


class MarketList(BaseModel):
    markets: list[Market]


class TemplateThreshold(BaseModel):
    template_id: str
    score: float
    capped_score: float
    threshold: float
    weight: float = Field(description="Under `price`; otherwise 1.")


class ThresholdPage(BaseModel):
    market: str
    round: int
    published_at: datetime
    total: int = Field(description="Active templates on all pages.")
    templates: list[TemplateThreshold]


class TemplateStanding(TemplateThreshold):
    """The open round's terms, and the last closed round's counts."""

    posted: int
    unfilled: int
    exposure: int
    starved: bool = Field(
        description="It left slots unfilled, and its share of the exposure was at most half of "
        "its share of the slots."
    )


class TemplatePage(BaseModel):
    market: str
    round: int
    total: int = Field(description="Matching templates on all pages.")
    templates: list[TemplateStanding]


class Outline(BaseModel):
    """Curves of 200 points at most, however many templates there are."""

    market: str
    round: int
    starved: int
    templates: list[int] = Field(description="For each point, a number of templates, n.")
    thresholds: list[float] = Field(description="The nth highest.")
    weights: list[float] = Field(description="The nth highest.")
    posted_shares: list[float] = Field(description="Of the n that posted most in the last round.")
    exposure_shares: list[float] = Field(description="Of the same n.")


class RoundSummary(BaseModel):
    """What happened in one closed round of one market."""

    market: str
    round: int
    policy: PolicyName
    opened_at: datetime
    closed_at: datetime
    templates: int
    posted: int
    unfilled: int
    workers: int = Field(description="Distinct workers who were served.")
    exposure: int
    fallback_share: float = Field(description="The share of served slots that the fallback filled.")
    concentration: float = Field(description="The top tenth of templates' share of the exposure.")


class RoundList(BaseModel):
    rounds: list[RoundSummary] = Field(description="Oldest first.")
