"""Markets: their settings, their state and their published table."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from tec.algorithms import INITIAL_SCORE, LIST_SIZE, POSTED_WEIGHT, UNFILLED_WEIGHT
from tec.schemas.fields import Body, Whole, ZoneName
from tec.schemas.limits import MAX_LIST_SIZE, MAX_WEIGHT
from tec.schemas.places import Boundary

Policy = Literal["tec", "greedy"]
Weight = Annotated[float, Field(strict=True, ge=0, le=MAX_WEIGHT, allow_inf_nan=False)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e6, allow_inf_nan=False)]


class MarketSettings(Body):
    """A market's policy and parameters. A `PUT` changes only the fields that it names."""

    policy: Policy = "tec"
    list_size: Annotated[int, Field(strict=True, ge=1, le=MAX_LIST_SIZE), Whole] = LIST_SIZE
    posted_weight: Weight = POSTED_WEIGHT
    unfilled_weight: Weight = UNFILLED_WEIGHT
    initial_score: Weight = INITIAL_SCORE
    timezone: ZoneName | None = Field(default=None, description="By default, TEC_TIMEZONE.")
    radius_km: Positive | None = Field(
        default=None, description="A request with a location gets only templates this near."
    )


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


class ThresholdPage(BaseModel):
    market: str
    round: int
    published_at: datetime
    total: int = Field(description="Active templates on all pages.")
    templates: list[TemplateThreshold]


class RoundSummary(BaseModel):
    """What happened in one closed round of one market."""

    market: str
    round: int
    policy: Policy
    opened_at: datetime
    closed_at: datetime
    templates: int
    posted: int
    unfilled: int
    workers: int = Field(description="Distinct workers who were served.")
    exposure: int
    fallback_share: float = Field(description="The share of served slots that the fallback filled.")
    concentration: float = Field(description="The top tenth of templates' share of the exposure.")
