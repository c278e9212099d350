"""A rollout: some markets, drawn at random, serve another policy for a while."""

from datetime import datetime, timedelta
from hashlib import sha256
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from tec.policies import PolicyName

Phase = Literal["planned", "before", "running", "ended", "stopped"]


class Rollout(BaseModel):
    name: str
    seed: int = Field(description="Gave the assignment, by `draw_treated`.")
    treated: list[str]
    control: list[str]
    treatment_policy: PolicyName
    control_policy: PolicyName
    before_days: int = Field(description="The days before the start that the analysis compares.")
    start: datetime
    end: datetime
    timezone: str = Field(description="The zone whose days the analysis counts.")
    created_at: datetime
    stopped_at: datetime | None = None

    @property
    def markets(self) -> list[str]:
        return [*self.treated, *self.control]

    @property
    def window(self) -> tuple[datetime, datetime]:
        """From the first of the days before, to the end or the stop."""
        first = self.start.astimezone(ZoneInfo(self.timezone)) - timedelta(self.before_days)
        return first, min(self.end, self.stopped_at or self.end)

    def phase(self, now: datetime) -> Phase:
        first, last = self.window
        if now >= last:
            return "stopped" if last < self.end else "ended"
        return "running" if now >= self.start else "before" if now >= first else "planned"

    def policy_of(self, market: str, now: datetime) -> PolicyName | None:
        """Return the policy that this rollout sets for a round that opens now, if it sets one."""
        phase = self.phase(now)
        if market not in self.markets or phase not in ("before", "running"):
            return None
        is_treated = phase == "running" and market in self.treated
        return self.treatment_policy if is_treated else self.control_policy


class RolloutStatus(Rollout):
    status: Phase


def draw_treated(markets: list[str], count: int, *, seed: int) -> list[str]:
    """Return the markets with the lowest SHA-256 of `<seed>:<market>`, which anyone can check."""
    drawn = sorted(markets, key=lambda market: sha256(f"{seed}:{market}".encode()).digest())
    return sorted(drawn[:count])
