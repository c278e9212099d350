"""The health of a deployment."""

from typing import Literal

from pydantic import BaseModel, Field

from tec.schemas.markets import Market, RoundSummary
from tec.schemas.rollouts import RolloutStatus


class Finding(BaseModel):
    """One problem with the deployment, or with one market if `market` is set."""

    code: str
    level: Literal["warning", "error"] = Field(description="An error needs action now.")
    market: str | None = None
    detail: str = Field(description="What is wrong, and what to do.")


class MarketStatus(Market):
    """A market's settings and state, with the age of its table and its last closed round."""

    table_age_seconds: float
    last_round: RoundSummary | None
    effective_timezone: str = Field(default="UTC", description="`timezone`, or else TEC_TIMEZONE.")
    offerings_age_seconds: float | None = Field(default=None, description="Since the last arrived.")
    events_age_seconds: float | None = Field(default=None, description="Likewise, capacity events.")
    candidates_age_seconds: float | None = Field(
        default=None, description="The time within which a tenth of the workers were loaded."
    )
    fill_rate: float | None = Field(
        default=None, description="Of the offerings that started today and in the 6 days before."
    )
    starved_templates: int = Field(default=0, description="Over the last 24 hours.")


class FeedStatus(BaseModel):
    """The last run of a section of `tec sync`, or of one kind of `tec import`."""

    feed: str = Field(description="Such as sync:offerings, or import:candidates.")
    period_seconds: float | None = Field(description="Null unless `tec sync --every` runs it.")
    age_seconds: float = Field(description="Since the run ended.")
    success_age_seconds: float | None = Field(description="Since the last successful run ended.")
    data_age_seconds: float | None = Field(description="The age of the data that sync last read.")
    failures: int = Field(description="How many runs in a row have failed.")
    rows: int
    counts: dict[str, int]
    errors: list[str] = Field(description="Why the run failed, or its first bad rows.")


class Status(BaseModel):
    """The health of the deployment: Redis's address, the scorer, markets, rollouts and problems."""

    ok: bool = Field(description="True if no finding is an error.")
    redis: str
    scorer_seen_seconds_ago: float | None
    markets: list[MarketStatus]
    rollouts: list[RolloutStatus]
    feeds: list[FeedStatus] = []
    findings: list[Finding]
    loading: bool = Field(default=False, description="True during a feed's first scheduled run.")
