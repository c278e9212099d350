"""Computes all of the paper's estimates from a rollout's archive."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import pandas as pd

from lab.analysis.archived import panels
from lab.analysis.archived.logs import load_logs
from lab.analysis.estimators.balance import balance_table
from lab.analysis.estimators.did import Did, did
from lab.analysis.estimators.distribution import distribution_did
from lab.analysis.estimators.event_study import event_study
from lab.analysis.estimators.impression_models import (
    MODELS,
    fit_model,
    position_effects,
    with_interactions,
)
from lab.analysis.estimators.regression import Fit
from lab.analysis.reporting import data_quality
from lab.analysis.reporting.decision import OUTCOMES, PRIMARY
from lab.analysis.reporting.results import RolloutResults
from tec.archive import Archive
from tec.errors import InputError

T = TypeVar("T")


def analyze_rollout(
    archive: Archive,
    name: str,
    *,
    attributes: dict[str, pd.DataFrame] | None = None,
    seed: int = 0,
    drift: bool = True,
) -> RolloutResults:
    """Estimate the effects of assigning markets to the treatment in a rollout.

    An estimate that the data does not allow is left out, with its reason in the result's `skipped`.

    Args:
        archive: The archive that holds the rollout's plan, rounds, impressions and events.
        name: The name of the rollout.
        attributes: Tables of attributes, by label. Each gets a `balance_table`.
        seed: The seed of the bootstrap for the distribution regressions.
        drift: Whether the test for few markets allows for markets that drift apart. The models of
            impressions always do.

    Raises:
        InputError: There is no usable day before the start or none after it, or a table of
            attributes cannot be used.
    """
    rollout = archive.rollout(name)
    logs = load_logs(archive, rollout)
    impressions = panels.impression_panel(logs)
    templates = panels.template_panel(impressions)
    markets = panels.market_panel(logs, templates, rollout.markets)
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

    strata = panels.market_strata(rollout)
    design = partial(panels.panel_design, rollout=rollout, start=logs.start, drift=drift)

    def mean_effect(outcome: str) -> Did:
        silent, reason = data_quality.without_outcome(markets, outcome, logs.sources)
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

    if no_slots := data_quality.without_demand(logs.sources, rollout.markets):
        impressions["open_slot"] = False  # The models drop a regressor that never varies.
    effects, by_day = each("did", OUTCOMES, mean_effect), None
    if PRIMARY in effects and math.isfinite(effects[PRIMARY].lift):
        matches = markets.pivot_table(PRIMARY, index="day", columns="market")
        by_day = event_study(matches, rollout.treated, logs.start, strata)

    policies, is_treated = impressions["policy"], impressions["treated_x_after"]
    as_planned = (policies == rollout.treatment_policy).where(
        is_treated, policies == rollout.control_policy
    )
    arm_of = dict.fromkeys(rollout.control, "control") | dict.fromkeys(rollout.treated, "treated")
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
        matches_source=data_quality.describe_matches(logs.sources, rollout.markets)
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
            label: balance_table(label, table, arm_of, impressions)
            for label, table in (attributes or {}).items()
        },
        skipped=skipped,
    )


def _reported_shares(impressions: pd.DataFrame) -> dict[str, float]:
    shares = impressions.groupby(["treated", "after"])["reported"].mean().reset_index()
    return {
        f"{'treated' if treated else 'control'}_{'after' if after else 'before'}": float(share)
        for treated, after, share in shares.itertuples(index=False)
    }
