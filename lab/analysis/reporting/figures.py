"""The tables and plots of an experiment's report."""

import math

import pandas as pd

from lab.analysis.estimators.did import Did
from lab.analysis.estimators.distribution import DistributionDid
from lab.analysis.estimators.impressions import EFFECT
from lab.analysis.estimators.regression import Fit
from lab.analysis.reporting.decision import OUTCOMES, number
from lab.analysis.reporting.summary import add_opening, estimates_frame
from lab.analysis.rollout import RolloutResults
from lab.report import PALETTE, Report

_CONTROL, _TREATED = PALETTE[0], PALETTE[3]
_ARMS = {"control": _CONTROL, "treated": _TREATED}
_MODELS = {
    "favorited": "Favorited",
    "favorited_with_open_slot": "Favorited, given open slot",
    "favorited_with_repeat_views": "Favorited, given repeats",
    "matched_if_favorited": "Matched, if favorited",
}


def did_table(results: dict[str, Did]) -> pd.DataFrame:
    """Format the effects in the outcomes' own units for display, with a row for each outcome."""
    rows = {
        OUTCOMES.get(name, name): {
            "Baseline": number(one.treated_mean_before),
            "Effect": "+" * (one.estimate > 0) + number(one.estimate),
            "95% interval": _interval(one.low, one.high),
            "p": "<0.001" if one.p_value < 0.001 else number(one.p_value, ".3f"),
            "Std. error": number(one.std_error),
            "Driscoll-Kraay std. error": number(one.driscoll_kraay_std_error),
        }
        for name, one in results.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Outcome")


def _interval(low: float, high: float, form: str = ".4g") -> str:
    return f"{number(low, form)} to {number(high, form)}" if math.isfinite(high - low) else "none"


def describe(results: RolloutResults) -> str:
    """Summarize the rollout's arms, days and impressions in a few sentences."""
    plan, facts = results.rollout, results.as_json()
    strata = f"Drawn within {len(plan.strata)} strata. " if plan.strata else ""
    return (
        (
            f"Treated: {', '.join(plan.treated)}, with {plan.treatment_policy}. Control: "
            f"{', '.join(plan.control)}, with {plan.control_policy}. Assignment seed: {plan.seed}. "
            f"{strata}The data has {facts['days_before']} whole days before and "
            f"{facts['days_after']} from {results.start:%Y-%m-%d}, in {plan.timezone} time, with "
            f"{results.impressions:,} impressions"
        )
        + (
            f", of which {results.compliance:.1%} came from the planned policy."
            if results.impressions
            else "."
        )
        + f" {results.matches_source}".rstrip()
        + _reported(results)
    )


def left_out(results: RolloutResults) -> list[str]:
    """Return a line for each reason that something was left out, with all that it applies to."""
    names: dict[str, list[str]] = {}
    for name, reason in results.skipped.items():
        names.setdefault(reason, []).append(name)
    return [f"Left out: {', '.join(own)}. {reason}" for reason, own in names.items()]


def _reported(results: RolloutResults) -> str:
    if not any(results.reported.values()):
        return ""
    shares = ", ".join(f"{n.replace('_', ' ')} {s:.0%}" for n, s in results.reported.items())
    return (
        f" The share of impressions that the app reported: {shares}. If it changed in one arm "
        "more than in the other, the estimates from impressions include that change."
    )


def add_rollout(report: Report, results: RolloutResults) -> None:
    """Add a rollout's decision to the report, and then all of its estimates."""
    add_opening(report, results)
    report.heading("The rollout")
    report.text(describe(results))
    for line in left_out(results):
        report.text(line, warning=True)
    _add_market_days(report, results)
    _add_impressions(report, results)
    for name, distribution in results.distributions.items():
        report.heading(f"Distribution of {name.replace('_', ' ')}")
        add_distribution(report, name, distribution)
    report.heading("Balance")
    if not results.balance:
        report.text("Give files with --attributes to compare the arms' workers and offerings.")
    for n, (label, table) in enumerate(results.balance.items(), 1):
        shown = {arm.title(): _with_spread(table, f"{arm}_mean", f"{arm}_sd") for arm in _ARMS}
        shown["Standardized difference"] = table["standardized_difference"]
        caption = f"{label}: means, with standard deviations in brackets."
        report.table(f"balance_{n}", caption, table, shown=pd.DataFrame(shown))


def add_distribution(report: Report, name: str, result: DistributionDid) -> None:
    """Add a plot of the effect on the CDF of the outcome `name`, beside the two CDFs."""
    table = result.thresholds
    caption = (
        "Left: the effect on the share of outcomes at or below each threshold (negative if they "
        "moved above it), with a joint 95% band, which covers all thresholds at once. Right: the "
        f"treated arm's CDF after the start, and its counterfactual. {result.trust}"
    )
    with report.plot(f"distribution_{name}", caption, table, size=(10, 3.8)) as figure:
        effect, cdfs = figure.subplots(1, 2, sharex=True)
        effect.axhline(0, color=_CONTROL, lw=1)
        effect.plot(table["estimate"], "o-", ms=3, color=_TREATED)
        effect.fill_between(table.index, table["low"], table["high"], color=_TREATED, alpha=0.2)
        effect.set(title="Effect on the CDF", xlabel="Threshold")
        cdfs.step(table.index, table["cdf"], where="post", color=_TREATED, label="Observed")
        cdfs.step(
            table.index,
            table["counterfactual"],
            "--",
            where="post",
            color=_CONTROL,
            label="Counterfactual",
        )
        cdfs.set(title="CDF", xlabel="Threshold", ylim=(0, 1.02))
        cdfs.legend(loc="lower right")


def _add_market_days(report: Report, results: RolloutResults) -> None:
    report.heading("By market and day")
    caption = (
        "Difference-in-differences in each outcome's own units, with fixed effects for market and "
        "day. Large markets weigh more here than in the lifts, so the two tests can differ. The "
        "paper's Driscoll-Kraay errors are for comparison, and are usually too small. A template's "
        "subscribers are the workers who favorited it from that day's lists."
    )
    if results.did:
        report.table("did", caption, estimates_frame(results.did), shown=did_table(results.did))

    days = results.market_days
    arms = days["market"].isin(results.rollout.treated).map({True: "treated", False: "control"})
    means = days.groupby([arms, (days["day"] - results.start).dt.days])[list(OUTCOMES)].mean()
    caption = "Each arm's daily mean, by days from the start."
    with report.plot("market_days", caption, days.set_index("market"), size=(11, 6)) as figure:
        grid = figure.subplots(2, 3).flatten()
        for axes, (outcome, title) in zip(grid, OUTCOMES.items(), strict=True):
            for arm, color in _ARMS.items():
                axes.plot(means.loc[arm, outcome], color=color, label=arm)
            axes.axvline(-0.5, color="black", ls=":")
            axes.set_title(title.replace(" per ", "\nper "))
            if means[outcome].isna().all():
                axes.set(xticks=[], yticks=[], xlabel="Not measured")
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _add_impressions(report: Report, results: RolloutResults) -> None:
    if not results.models:
        return
    report.heading("By impression")
    terms = pd.concat({name: fit.terms for name, fit in results.models.items()}, names=["model"])
    rows = {
        _MODELS[name]: _term(fit, EFFECT) | {"Impressions": f"{fit.observations:,}"}
        for name, fit in results.models.items()
    }
    caption = (
        "The change in an impression's chance of a favorite or a match, from linear probability "
        "models with fixed effects for rank, day and market. The policy decides what is shown, so "
        "the models compare different impressions under each policy. Given repeats, the estimate "
        "is for a first view. "
    ) + next(iter(results.models.values())).trust
    shown = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Model")
    report.table("impression_models", caption, terms, shown=shown)

    report.heading("Associations, which are not effects")
    report.text(
        "The policy chooses ranks and repeats, and the pairs that repeat are mostly those that got "
        "no favorite. These slopes describe which impressions got favorites. They do not say "
        "what would happen if a template were moved up, shown again or given a slot."
    )
    if len(slopes := terms.drop(EFFECT, level="term").dropna(subset="estimate")):
        rows = {
            f"{_MODELS[name]}: {term.replace('_x_', ' × ').replace('_', ' ')}": _term(
                results.models[name], term
            )
            for name, term in slopes.index
        }
        caption = (
            "The models' other terms. Open slot: the template had open capacity when it was shown. "
            "Repeat views: the earlier days on which the worker was shown the template."
        )
        shown = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Model and term")
        report.table("associations", caption, slopes, shown=shown)

    if (ranks := results.positions) is not None and len(ranks):
        caption = (
            "The rate of favorites at each rank minus that at rank 1, with 95% intervals. This is "
            "not the effect of a rank: the policy puts the likelier favorites first."
        )
        with report.plot("position_effects", caption, ranks, size=(8, 3.2)) as figure:
            axes = figure.subplots()
            margin = ranks["high"] - ranks["estimate"]
            axes.axhline(0, color=_CONTROL, lw=1)
            axes.errorbar(ranks.index, ranks["estimate"], margin, fmt="o", color=_TREATED)
            axes.set(xlabel="Rank", ylabel="Difference from rank 1")


def _term(fit: Fit, name: str) -> dict[str, str]:
    term = fit.terms.to_dict("index")[name]
    paper = fit.driscoll_kraay_std_errors.get(name, math.nan)
    return {
        "Estimate": number(term["estimate"], "+z.4f"),
        "95% interval": _interval(term["low"], term["high"], "z.4f"),
        "Std. error": number(term["std_error"], ".4f"),
        "Driscoll-Kraay std. error": number(paper, ".4f"),
    }


def _with_spread(table: pd.DataFrame, value: str, spread: str) -> pd.Series:
    pairs = zip(table[value], table[spread], strict=True)
    return pd.Series([f"{v:,.4g} ({s:,.4g})" for v, s in pairs], table.index)
