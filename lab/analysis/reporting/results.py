"""A rollout's estimates together, with the decision that follows from them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from lab.analysis.archived.panels import panel_design
from lab.analysis.estimators.did import Did, did
from lab.analysis.estimators.distribution import DistributionDid
from lab.analysis.estimators.inference import has_baseline
from lab.analysis.estimators.regression import Fit
from lab.analysis.reporting import data_quality
from lab.analysis.reporting.decision import PRIMARY, Decision, decide, verdict_of, withheld
from tec.errors import InputError
from tec.schemas.rollouts import Rollout


@dataclass(frozen=True)
class RolloutResults:
    """The result of `analyze_rollout`.

    Attributes:
        rollout: The plan that was analyzed.
        start: The first usable day of treatment.
        market_days: The outcomes of each market on each usable day.
        impressions: The number of impressions on those days.
        did: The difference-in-differences estimate for each of `OUTCOMES`.
        models: The linear probability models of impressions, by name.
        positions: The rate of favorites at each rank less that at rank 1, or None. Ranks are not
            assigned at random, so these are not effects.
        distributions: The effects on the CDFs of recommended workers and of subscribers.
        balance: A balance table for each table of attributes, by label.
    """

    rollout: Rollout
    start: pd.Timestamp
    market_days: pd.DataFrame
    impressions: int
    compliance: float
    """The share of impressions that were served under the policy that the plan gave them."""
    did: dict[str, Did]
    models: dict[str, Fit]
    positions: pd.DataFrame | None
    distributions: dict[str, DistributionDid]
    balance: dict[str, pd.DataFrame]
    skipped: dict[str, str]
    """The reason for each group of days and each estimate that was left out."""
    reported: dict[str, float] = field(default_factory=dict)
    """The share of impressions that the app reported, by arm and period, as `control_before`."""
    event_study: pd.DataFrame | None = None
    """The lift in matches by day, and added up. See `event_study`."""
    matches_source: str = ""
    """A sentence on what the matches were counted from."""
    data_warnings: Sequence[str] = ()
    """Trouble that the archive's rounds show. `decision` has these among its warnings."""

    @property
    def decision(self) -> Decision:
        """The verdict on matches, with the costs and how far to trust it."""
        warnings = data_quality.gaps_in_matches(self.market_days)
        if partial := self.skipped.get(f"markets.{PRIMARY}"):
            warnings.append(f"{partial} The verdict rests on the other markets.")
        warnings += data_quality.missing_days(self.market_days, self.start, self.rollout)
        warnings += self.data_warnings
        decision = replace(decide(self.did, self.skipped, self._lift_arms()), warnings=warnings)
        if decision.verdict == "unclear" or self._holds_without_gaps(decision):
            return decision
        return withheld(decision)

    def day_counts(self) -> tuple[int, int]:
        """Return the number of usable days before the start, and from the start on."""
        days = self.market_days["day"].drop_duplicates()
        return int((days < self.start).sum()), int((days >= self.start).sum())

    def _lift_arms(self) -> tuple[int, int]:
        """Count the treated and the control markets that the lift in matches compares."""
        matches = self.market_days.pivot_table(PRIMARY, index="market", columns="day")
        used = matches.index[has_baseline(matches.to_numpy(), matches.columns >= self.start)]
        treated = int(used.isin(self.rollout.treated).sum())
        return treated, len(used) - treated

    def _holds_without_gaps(self, decision: Decision) -> bool:
        """Say whether the verdict is the same if a busy market's days without a match are blank."""
        if not (gaps := data_quality.is_gap(self.market_days)).any():
            return True
        rows, drift = self.market_days[~gaps], self.did[PRIMARY].lift_method != "cosines"
        try:
            again = did(rows, panel_design(PRIMARY, rows, self.rollout, self.start, drift=drift))
        except InputError:
            return False
        return verdict_of(again) == decision.verdict

    def as_json(self) -> dict[str, Any]:
        """Return the results as dictionaries and lists, for writing as JSON."""
        before, after = self.day_counts()
        return {
            "decision": asdict(self.decision),
            "rollout": self.rollout.model_dump(mode="json"),
            "days_before": before,
            "days_after": after,
            "impressions": self.impressions,
            "compliance": self.compliance,
            "reported": self.reported,
            "did": {name: asdict(result) for name, result in self.did.items()},
            "matches_source": self.matches_source,
            "event_study": [
                row | {"day": f"{row['day']:%Y-%m-%d}"} for row in records(self.event_study)
            ],
            "impression_models": {
                name: {
                    "observations": fit.observations,
                    "terms": fit.terms.to_dict("index"),
                    "method": fit.method,
                    "trust": fit.trust,
                    "driscoll_kraay_std_errors": fit.driscoll_kraay_std_errors,
                }
                for name, fit in self.models.items()
            },
            "position_effects": records(self.positions),
            "distributions": {n: records(d.thresholds) for n, d in self.distributions.items()},
            "balance": {name: records(table) for name, table in self.balance.items()},
            "skipped": self.skipped,
        }


def records(frame: pd.DataFrame | None) -> Any:
    """Return a dictionary for each row, including its index. None gives an empty list."""
    return [] if frame is None else frame.reset_index().to_dict("records")
