"""Rollouts: experiments in which randomly chosen markets serve another policy for a while."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from hashlib import sha256
from math import comb, prod
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from tec.policies import PolicyName

Phase = Literal["planned", "before", "running", "ended", "stopped"]

ADVISED_BEFORE_DAYS = 28

_FEWEST_DAYS = 14
_LENGTH_SLACK = timedelta(hours=2)
"""Whole days by the calendar fall short if clocks go forward, or by a moment if they start now."""
_FEWEST_COMPARISONS = 4
"""With fewer, the analysis compares the arms over time, and not across markets."""


class Rollout(BaseModel):
    """The plan of an experiment that compares two policies across markets.

    All the markets serve `control_policy` for `before_days` before `start`. From `start` to `end`,
    the `treated` markets serve `treatment_policy` instead.
    """

    name: str
    seed: int = Field(description="The seed with which the treated markets were drawn.")
    treated: list[str]
    control: list[str]
    treatment_policy: PolicyName
    control_policy: PolicyName
    before_days: int = Field(description="The number of baseline days before the start.")
    start: datetime
    end: datetime
    timezone: str = Field(description="The time zone in which the analysis counts days.")
    created_at: datetime
    stopped_at: datetime | None = None
    strata: list[list[str]] = Field(
        default=[],
        description="Groups of like markets, each drawn by itself. Empty if there are none.",
    )

    @property
    def markets(self) -> list[str]:
        """All of the rollout's markets: the treated ones, then the controls."""
        return [*self.treated, *self.control]

    @property
    def window(self) -> tuple[datetime, datetime]:
        """When the baseline days begin, and when the rollout ends or was stopped."""
        first = self.start.astimezone(ZoneInfo(self.timezone)) - timedelta(self.before_days)
        return first, min(self.end, self.stopped_at or self.end)

    def weaknesses(self) -> list[str]:
        """Return a warning for each way in which this design may fail to give a result."""
        found = []
        if len(self.markets) - len(self.strata or [self.markets]) < _FEWEST_COMPARISONS:
            found.append(
                "So few markets cannot tell the policy from a drift, or from any other lasting "
                "change in one of them. Use five or more, or at least four pairs."
            )
        elif self._least_p_value() > 0.05:
            found.append(
                "These markets can be drawn in too few ways for the draw alone to show an effect "
                "at the 5% level. The result will rest on the assumption that they vary alike. "
                "Eight markets split evenly, six pairs, or one treated of 20 would be enough."
            )
        if self.before_days < ADVISED_BEFORE_DAYS:
            found.append(
                f"A baseline of {self.before_days} days finds only large effects. We advise "
                f"--before-days {ADVISED_BEFORE_DAYS}, which is more than the default."
            )
        if self.end - self.start + _LENGTH_SLACK < timedelta(_FEWEST_DAYS):
            found.append(
                f"A gain builds up over weeks, so under {_FEWEST_DAYS} days may show none."
            )
        return found

    def _least_p_value(self) -> float:
        """Return the lowest two-sided p-value that comparing all possible draws could give."""
        groups = [(len(g), len(set(g) & set(self.treated))) for g in self.strata or [self.markets]]
        has_mirror = all(size == 2 * treated for size, treated in groups)
        return (1 + has_mirror) / prod(comb(size, treated) for size, treated in groups)

    def phase(self, now: datetime) -> Phase:
        """Return the rollout's phase at `now`. The phase "before" is the baseline days."""
        first, last = self.window
        if now >= last:
            return "stopped" if last < self.end else "ended"
        return "running" if now >= self.start else "before" if now >= first else "planned"

    def policy_of(self, market: str, now: datetime) -> PolicyName | None:
        """Return the policy that this rollout sets for a round that opens at `now`, or None."""
        phase = self.phase(now)
        if market not in self.markets or phase not in ("before", "running"):
            return None
        is_treated = phase == "running" and market in self.treated
        return self.treatment_policy if is_treated else self.control_policy


class RolloutStatus(Rollout):
    """A rollout's plan and its current phase. The status `before` means the baseline days."""

    status: Phase


def draw_treated(
    markets: list[str], count: int, *, seed: int, strata: Sequence[Sequence[str]] = ()
) -> list[str]:
    """Return the `count` markets with the lowest SHA-256 of `<seed>:<market>`, sorted by name.

    With `strata`, the rule applies within each stratum, to its share of `count`. The rule is this
    simple so that anyone can check a draw.
    """
    groups, drawn = strata or [markets], []
    for group, own in zip(groups, _shares(count, list(map(len, groups))), strict=True):
        drawn += sorted(group, key=lambda name: sha256(f"{seed}:{name}".encode()).digest())[:own]
    return sorted(drawn)


def strata_by_size(sizes: Mapping[str, float], per_stratum: int) -> list[list[str]]:
    """Group markets of like size, largest first. Markets that are left over join the last group."""
    ranked = sorted(sizes, key=lambda market: (-sizes[market], market))
    last = max(len(ranked) // per_stratum - 1, 0) * per_stratum
    return [*(ranked[n : n + per_stratum] for n in range(0, last, per_stratum)), ranked[last:]]


def _shares(count: int, sizes: Sequence[int]) -> list[int]:
    """Split `count` in proportion to `sizes`. Each place goes to the group with the least share."""
    shares = [0] * len(sizes)
    for _ in range(count):
        shares[min(range(len(sizes)), key=lambda n: (shares[n] / sizes[n], -sizes[n]))] += 1
    return shares
