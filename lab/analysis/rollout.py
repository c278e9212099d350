"""Computes all of the paper's estimates from a rollout's archive."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from lab.analysis.archived import coverage
from lab.analysis.archived.logs import load_logs
from lab.analysis.archived.panels import impression_panel, market_panel, template_panel
from lab.analysis.estimators.balance import balance_table
from lab.analysis.estimators.designs import Design
from lab.analysis.estimators.did import Did, did
from lab.analysis.estimators.distribution import DistributionDid, distribution_did
from lab.analysis.estimators.impressions import (
    MODELS,
    fit_model,
    position_effects,
    with_interactions,
)
from lab.analysis.estimators.regression import Fit
from lab.analysis.estimators.timeline import event_study
from lab.analysis.reporting.decision import (
    OUTCOMES,
    PRIMARY,
    Decision,
    decide,
    verdict_of,
    withheld,
)
from tec.archive import Archive
from tec.errors import InputError
from tec.schemas.rollouts import Rollout

T = TypeVar("T")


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
        warnings = coverage.gaps_in_matches(self.market_days)
        if partial := self.skipped.get(f"markets.{PRIMARY}"):
            warnings.append(f"{partial} The verdict rests on the other markets.")
        warnings += coverage.without_baseline(self.market_days, self.start)
        warnings += coverage.short_baseline(self.market_days, self.start, self.rollout)
        warnings += [*coverage.early_look(self.market_days, self.rollout), *self.data_warnings]
        decision = replace(decide(self.did, self.skipped), warnings=warnings)
        if decision.verdict == "unclear" or self._holds_without_gaps(decision):
            return decision
        return withheld(decision)

    def _holds_without_gaps(self, decision: Decision) -> bool:
        """Say whether the verdict is the same if a busy market's days without a match are blank."""
        if not (gaps := coverage.is_gap(self.market_days)).any():
            return True
        rows = self.market_days[~gaps]
        try:
            again = did(rows, _design(PRIMARY, rows, self.rollout, self.start))
        except InputError:
            return False
        return verdict_of(again) == decision.verdict

    def as_json(self) -> dict[str, Any]:
        """Return the results as dictionaries and lists, for writing as JSON."""
        days = self.market_days["day"].drop_duplicates()
        return {
            "decision": asdict(self.decision),
            "rollout": self.rollout.model_dump(mode="json"),
            "days_before": int((days < self.start).sum()),
            "days_after": int((days >= self.start).sum()),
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


def analyze_rollout(
    archive: Archive, name: str, *, attributes: dict[str, pd.DataFrame] | None = None, seed: int = 0
) -> RolloutResults:
    """Estimate the effects of assigning markets to the treatment in a rollout.

    An estimate that the data does not allow is left out, with its reason in the result's `skipped`.

    Args:
        archive: The archive that holds the rollout's plan, rounds, impressions and events.
        name: The name of the rollout.
        attributes: Tables of attributes, by label. Each gets a `balance_table`.
        seed: The seed of the bootstrap for the distribution regressions.

    Raises:
        InputError: There is no usable day before the start or none after it, or a table of
            attributes cannot be used.
    """
    rollout = archive.rollout(name)
    logs = load_logs(archive, rollout)
    impressions = impression_panel(logs)
    templates = template_panel(impressions)
    markets = market_panel(logs, templates, rollout.markets)
    impressions["treated"] = impressions["market"].isin(rollout.treated)
    impressions["after"] = impressions["day"] >= logs.start
    impressions = with_interactions(impressions)
    skipped = {f"days.{cause}": reason for cause, reason in logs.left_out.items()}

    def each(part: str, names: Iterable[str], estimate: Callable[[str], T]) -> dict[str, T]:
        found = {}
        for one in names:
            try:
                found[one] = estimate(one)
            except InputError as error:
                skipped[f"{part}.{one}"] = str(error)
        return found

    strata = _strata(rollout)

    def design(outcome: str, rows: pd.DataFrame) -> Design:
        return _design(outcome, rows, rollout, logs.start)

    def mean_effect(outcome: str) -> Did:
        silent, reason = coverage.without_outcome(markets, outcome, logs.sources)
        if set(silent) >= set(rollout.treated) or set(silent) >= set(rollout.control):
            raise InputError(reason)
        if silent:
            skipped[f"markets.{outcome}"] = reason
        rows = markets[~markets["market"].isin(silent)]
        return did(rows, design(outcome, rows))

    def model(name: str) -> Fit:
        if no_slots and name == "favorited_with_open_slot":
            raise InputError(no_slots)
        return fit_model(impressions, name, strata=strata)

    if no_slots := coverage.without_demand(logs.sources, rollout.markets):
        impressions["open_slot"] = False  # The models drop a regressor that never varies.
    effects, by_day = each("did", OUTCOMES, mean_effect), None
    if PRIMARY in effects and math.isfinite(effects[PRIMARY].lift):
        matches = markets.pivot_table(PRIMARY, index="day", columns="market")
        by_day = event_study(matches, rollout.treated, logs.start, strata)

    policies, is_treated = impressions["policy"], impressions["treated_x_after"]
    as_planned = (policies == rollout.treatment_policy).where(
        is_treated, policies == rollout.control_policy
    )
    return RolloutResults(
        rollout=rollout,
        start=logs.start,
        market_days=markets,
        impressions=len(impressions),
        compliance=float(as_planned.mean()),
        reported=_reported_shares(impressions),
        did=effects,
        event_study=by_day,
        data_warnings=[*logs.left_out.values(), *logs.warnings],
        matches_source=coverage.describe_matches(logs.sources, rollout.markets)
        if PRIMARY in effects
        else "",
        models=each("impression_models", MODELS, model),
        positions=each("position_effects", ["all"], lambda _: position_effects(impressions)).get(
            "all"
        ),
        distributions=each(
            "distributions",
            ["recommended_workers", "subscribers"],
            lambda y: distribution_did(
                templates, design(y, templates), cluster="template_id", seed=seed
            ),
        ),
        balance={
            label: balance_table(label, table, rollout, impressions)
            for label, table in (attributes or {}).items()
        },
        skipped=skipped,
    )


def _strata(rollout: Rollout) -> dict[str, int] | None:
    return {name: n for n, group in enumerate(rollout.strata) for name in group} or None


def _design(outcome: str, rows: pd.DataFrame, rollout: Rollout, start: pd.Timestamp) -> Design:
    present = set(rows["market"].unique())
    treated = [name for name in rollout.treated if name in present] or rollout.treated
    return Design(outcome, "market", "day", treated=treated, start=start, strata=_strata(rollout))


def _reported_shares(impressions: pd.DataFrame) -> dict[str, float]:
    shares = impressions.groupby(["treated", "after"])["reported"].mean().reset_index()
    return {
        f"{'treated' if treated else 'control'}_{'after' if after else 'before'}": float(share)
        for treated, after, share in shares.itertuples(index=False)
    }
