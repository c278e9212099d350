"""The sentences and tables that commands print, and that reports repeat."""

import math
from collections.abc import Mapping

import pandas as pd

from lab.analysis.estimators.designs import quoted
from lab.analysis.estimators.did import Did
from lab.analysis.reporting.decision import (
    OUTCOMES,
    is_weak,
    lift_interval,
    number,
    percent,
    verdict_of,
)
from lab.analysis.reporting.results import RolloutResults
from tec.escaping import first_few

_CHANGES = {"gain": "up", "loss": "down", "unclear": "unclear"}
_NEXT_STEPS = {
    "gain": "Weigh the costs against the gain. To keep {plan.treatment_policy}, set it as each "
    "market's policy once the rollout has ended.",
    "loss": "Stay with {plan.control_policy}.",
    "unclear": "Do not decide on this result alone. `tec analyze power` says how many markets and "
    "days a clear one would take.",
}
_PARTS = {
    "days": "some days",
    "markets": "some markets' {}",
    "did": "{}",
    "impression_models": "the model of impressions {}",
    "position_effects": "favorites by rank",
    "distributions": "the distribution of {}",
}


def decision_parts(results: RolloutResults) -> dict[str, list[str]]:
    """Return the sentences under the decision's headline, by label."""
    decision, plan, (before, after) = results.decision, results.rollout, results.day_counts()
    tested = (
        f"The policy {plan.treatment_policy} ran in {first_few(plan.treated)} for {after} days, "
        f"while {first_few(plan.control)} kept {plan.control_policy}. Each market is compared with "
        f"its own {before} days before that. A match is a slot of a shift that a worker booked."
    )
    return {
        "What was tested": [tested],
        "Matches": [decision.finding],
        "Costs": decision.costs,
        "How far to trust it": [decision.trust, *decision.warnings],
        "What to do": [_NEXT_STEPS[decision.verdict].format(plan=plan)],
    }


def lift_table(results: Mapping[str, Did]) -> pd.DataFrame:
    """Format the lifts for display, with a row for each outcome."""
    rows = {
        OUTCOMES[name]: {
            "Baseline": _baseline(name, one.treated_mean_before),
            "Relative lift": percent(one.lift),
            "95% interval": lift_interval(one),
            "Change": _change(one),
        }
        for name, one in results.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Outcome")


def _baseline(name: str, mean: float) -> str:
    return f"{mean:.1%}" if name == "fill_rate" and 0 <= mean <= 1 else number(mean)


def _change(result: Did) -> str:
    verdict = verdict_of(result)
    return _CHANGES[verdict] + (
        ", or a local event" if verdict != "unclear" and is_weak(result) else ""
    )


def did_table(results: dict[str, Did]) -> pd.DataFrame:
    """Format the effects in the outcomes' own units for display, with a row for each outcome."""
    rows = {
        OUTCOMES.get(name, name): {
            "Baseline": number(one.treated_mean_before),
            "Effect": ("+" if one.estimate > 0 else "") + number(one.estimate),
            "95% interval": interval(one.low, one.high),
            "p": "<0.001" if one.p_value < 0.001 else number(one.p_value, ".3f"),
            "Std. error": number(one.std_error),
            "Driscoll-Kraay std. error": number(one.driscoll_kraay_std_error),
        }
        for name, one in results.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Outcome")


def interval(low: float, high: float, form: str = ".4g") -> str:
    """Format an interval, or say that there is none."""
    return f"{number(low, form)} to {number(high, form)}" if math.isfinite(high - low) else "none"


def describe_rollout(results: RolloutResults) -> str:
    """Summarize the rollout's arms, days and impressions in a few sentences."""
    plan, (before, after) = results.rollout, results.day_counts()
    strata = f"Drawn within {len(plan.strata)} strata. " if plan.strata else ""
    served = f", of which {results.compliance:.1%} came from the planned policy"
    return (
        f"Treated: {', '.join(plan.treated)}, with {plan.treatment_policy}. Control: "
        f"{', '.join(plan.control)}, with {plan.control_policy}. Assignment seed: {plan.seed}. "
        f"{strata}The data has {before} whole days before and "
        f"{after} from {results.start:%Y-%m-%d}, in {plan.timezone} time, with "
        f"{results.impressions:,} impressions{served if results.impressions else ''}. "
        f"{results.matches_source}"
    ).rstrip() + _reported(results)


def left_out(results: RolloutResults) -> list[str]:
    """Return a line for each reason that something was left out, with all that it applies to."""
    names: dict[str, list[str]] = {}
    for name, reason in results.skipped.items():
        part, _, own = name.partition(".")
        label = _PARTS[part].format(OUTCOMES.get(own, own).lower().replace("_", " "))
        names.setdefault(reason, []).append(label)
    return [f"Left out: {', '.join(own)}. {reason}" for reason, own in names.items()]


def _reported(results: RolloutResults) -> str:
    if not any(results.reported.values()):
        return ""
    shares = ", ".join(f"{n.replace('_', ' ')} {s:.0%}" for n, s in results.reported.items())
    return (
        f" The share of impressions that the app reported: {shares}. If it changed in one arm "
        "more than in the other, the estimates from impressions include that change."
    )


def describe_rows(rows: pd.DataFrame) -> str:
    """Summarize the result of `assign` in words, so that a wrong unit or start is easy to spot."""
    units = rows.groupby("treated")["unit"].unique()
    times = rows.groupby("after")["time"]
    periods = times.nunique()
    return (
        f"Treated ({len(units[True])}): {quoted(units[True])}. "
        f"Control ({len(units[False])}): {quoted(units[False])}. "
        f"{periods[False]:,} periods before, and {periods[True]:,} from {times.min()[True]}. "
        f"{len(rows):,} rows."
    )
