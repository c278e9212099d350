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


class Status(BaseModel):
    """The health of the deployment: Redis's address, the scorer, markets, rollouts and problems."""

    ok: bool = Field(description="True if no finding is an error.")
    redis: str
    scorer_seen_seconds_ago: float | None
    markets: list[MarketStatus]
    rollouts: list[RolloutStatus]
    findings: list[Finding]
