"""Markets: their settings, their state and their published table."""

from dataclasses import fields
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field, StrictBool

from tec.algorithms import INITIAL_SCORE, LIST_SIZE, POSTED_WEIGHT, UNFILLED_WEIGHT
from tec.algorithms.prices import DEMAND_DAYS, FAVORITE_DAYS, PRICE_POWER
from tec.algorithms.ranking import TRAVEL_KM
from tec.policies import POLICIES, PolicyName, ServedPolicy
from tec.schemas.fields import Body, Whole, ZoneName
from tec.schemas.limits import MAX_LIST_SIZE, MAX_WEIGHT, MIN_EVENT_AGE_HOURS
from tec.schemas.places import Boundary

Weight = Annotated[float, Field(strict=True, ge=0, le=MAX_WEIGHT, allow_inf_nan=False)]
Positive = Annotated[float, Field(strict=True, ge=1e-6, le=1e6, allow_inf_nan=False)]

Span = Literal["round", "day"]
SortKey = Literal[
    "threshold", "weight", "score", "posted", "unfilled", "exposure", "open_capacity", "template_id"
]
Order = Literal["descending", "ascending"]
"""The last closed round, or the closed rounds of the last 24 hours."""

_OPEN_CAPACITY = "The free slots of offerings that had not started when the table was published."


class MarketSettings(Body):
    """A market's policy and parameters. A `PUT` changes only the fields that it names.

    docs/reference/settings.md describes each field.
    """

    policy: PolicyName = "tec"
    list_size: Annotated[int, Field(strict=True, ge=1, le=MAX_LIST_SIZE), Whole] = LIST_SIZE
    posted_weight: Weight = POSTED_WEIGHT
    unfilled_weight: Weight = UNFILLED_WEIGHT
    initial_score: Weight = INITIAL_SCORE
    half_life_days: Positive | None = Field(
        default=None, description="The half-life with which TEC's scores fade to `initial_score`."
    )
    price_power: float = Field(default=PRICE_POWER, strict=True, ge=0, le=4)
    demand_days: Positive = Field(default=DEMAND_DAYS, description="Days `price` remembers slots.")
    favorite_days: Positive = Field(default=FAVORITE_DAYS, description="A favorite's mean life.")
    repeat_discount: float = Field(
        default=0,
        strict=True,
        ge=0,
        le=1,
        description="The share a probability loses for each earlier day the template was shown.",
    )
    timezone: ZoneName | None = Field(default=None, description="By default, TEC_TIMEZONE.")
    radius_km: Positive | None = Field(
        default=None, description="Only templates within this range of the worker are shown."
    )
    quiet_days: Positive | None = Field(
        default=None,
        description="A template with no open capacity and no posting for this long comes last.",
    )
    max_event_age_hours: (
        Annotated[float, Field(strict=True, ge=MIN_EVENT_AGE_HOURS, le=1e6)] | None
    ) = Field(default=None, description="Older capacity events are archived, and not scored.")
    travel_km: Positive = Field(
        default=TRAVEL_KM, description="Without candidates, interest falls to 1/e over this range."
    )
    show_new_templates: StrictBool = Field(
        default=False,
        description="Templates newer than a worker's candidates stand in at their median.",
    )

    def served_policy(self) -> ServedPolicy:
        """Return the market's policy, with its parameters filled from these settings."""
        kind = POLICIES[self.policy]
        return kind(**{field.name: getattr(self, field.name) for field in fields(kind)})


class MarketUpdate(MarketSettings):
    """Changes to a market's settings. Fields that are left out keep their values."""

    boundary: Boundary | None = Field(default=None, description="A GeoJSON area; null removes it.")


class Market(MarketSettings, extra="ignore"):
    """A market's settings and state."""

    market: str
    round: int = Field(description="The number of the open round, counting from 0.")
    published_at: datetime = Field(description="When the open round's table was published.")
    active_templates: int


class MarketDetail(Market):
    """A market's settings and state, with its boundary."""

    boundary: Boundary | None = None


class MarketList(BaseModel):
    """Every market, in order of name."""

    markets: list[Market]


class TemplateThreshold(BaseModel):
    """A template's score, threshold and weight in the open round."""

    template_id: str
    score: float
    capped_score: float
    threshold: float
    weight: float = Field(description="The template's weight under `price`; otherwise 1.")
    open_capacity: int = Field(default=0, description=_OPEN_CAPACITY)
    appeal: float = Field(default=1, description="Its favorites for its exposure; 1 is average.")


class ThresholdPage(BaseModel):
    """One page of a market's active templates, highest threshold first."""

    market: str
    round: int
    published_at: datetime
    total: int = Field(description="The number of active templates, over all pages.")
    templates: list[TemplateThreshold]


class TemplateStanding(TemplateThreshold):
    """A template's values in the open round, and its counts over the `span` asked for."""

    paused: bool = False
    quiet: bool = Field(default=False, description="True if the market's quiet_days put it last.")
    posted: int
    unfilled: int
    exposure: int
    starved: bool = Field(
        description="True if the template left slots unfilled, and its share of the market's "
        "exposure was at most half of its share of the market's slots."
    )


class TemplatePage(BaseModel):
    """One page of the templates that match a search, in the order of `sort` and `order`."""

    market: str
    round: int
    total: int = Field(description="The number of matching templates, over all pages.")
    templates: list[TemplateStanding]
    sort: SortKey = "threshold"
    order: Order = "descending"


class Outline(BaseModel):
    """Curves that summarise a market's table, in at most 200 points each.

    Each point stands for a number of templates, n. The two lists of shares are about the n
    templates that posted the most slots over the `span` asked for. `starved` is the number of
    starved templates.
    """

    market: str
    round: int
    starved: int
    templates: list[int] = Field(description="For each point, a number of templates, n.")
    thresholds: list[float] = Field(description="The nth highest threshold.")
    weights: list[float] = Field(description="The weight of the template with that threshold.")
    posted_shares: list[float] = Field(description="Those n templates' share of the posted slots.")
    exposure_shares: list[float] = Field(description="Those n templates' share of the exposure.")


class RoundSummary(BaseModel):
    """What happened in one closed round of one market.

    A count of slots is negative if the round took back more than it added, as when offerings are
    cancelled.
    """

    market: str
    round: int
    policy: PolicyName
    opened_at: datetime
    closed_at: datetime
    templates: int
    posted: int
    unfilled: int
    workers: int = Field(description="The number of distinct workers who were served a list.")
    exposure: int
    fallback_share: float = Field(description="The share of list positions the fallback filled.")
    concentration: float = Field(description="Exposure share of the most shown 10% of templates.")
    open_capacity: int = Field(default=0, description="The free slots ahead, at the round's close.")
    started_capacity: int = Field(default=0, description="The slots of offerings that started.")
    started_filled: int = Field(default=0, description="How many of those slots were filled.")


class RoundList(BaseModel):
    """A market's latest closed rounds."""

    rounds: list[RoundSummary] = Field(description="Oldest first.")


class DaySummary(BaseModel):
    """What happened on one day of a market's time zone.

    `posted`, `unfilled` and `exposure` add up the rounds that opened on that day. The day's fill
    rate is `started_filled` over `started_capacity`.
    """

    day: date
    posted: int = 0
    unfilled: int = 0
    exposure: int = 0
    started_capacity: int = Field(default=0, description="The slots of offerings that started.")
    started_filled: int = Field(default=0, description="How many of those slots were filled.")


class DayList(BaseModel):
    """A market's latest days. The day on which the open round opened is not complete."""

    timezone: str
    days: list[DaySummary] = Field(description="Oldest first.")
