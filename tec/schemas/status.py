"""The health of a deployment."""

from typing import Literal

from pydantic import BaseModel, Field

from tec.schemas.markets import Market, RoundSummary
from tec.schemas.rollouts import RolloutStatus


class Finding(BaseModel):
    code: str
    level: Literal["warning", "error"] = Field(description="An error needs action now.")
    market: str | None = None
    detail: str = Field(description="What is wrong, and what to do.")


class MarketStatus(Market):
    table_age_seconds: float
    last_round: RoundSummary | None


class Status(BaseModel):
    ok: bool = Field(description="True if no finding is an error.")
    redis: str
    scorer_seen_seconds_ago: float | None
    markets: list[MarketStatus]
    rollouts: list[RolloutStatus]
    findings: list[Finding]
