"""The tables and plots of an experiment's report."""

import math
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from lab.analysis.estimators.did import Did
from lab.analysis.estimators.distribution import DistributionDid
from lab.analysis.estimators.impression_models import EFFECT
from lab.analysis.estimators.regression import Fit
from lab.analysis.reporting import summary
from lab.analysis.reporting.decision import OUTCOMES, Decision, number
from lab.analysis.reporting.results import RolloutResults
from lab.report import PALETTE, Report

_CONTROL, _TREATED = PALETTE[0], PALETTE[3]
_ARMS = {"control": _CONTROL, "treated": _TREATED}
_HALF_WIDTH = (4.8, 3.4)
_PLOT_TITLES = OUTCOMES | {
    "recommended_workers": "Recommended workers\nper active template",
    "subscribers": "Subscribers\nper active template",
}
_MODELS = {
    "favorited": "Favorited",
    "favorited_with_open_slot": "Favorited, given open slot",
    "favorited_with_repeat_views": "Favorited, given repeats",
    "matched_if_favorited": "Matched, if favorited",
}


def add_rollout(report: Report, results: RolloutResults) -> None:
    """Add a rollout's decision to the report, and then the paper's estimates in a closed fold."""
    _add_decision(report, results)
    report.heading("The rollout")
    report.text(summary.describe_rollout(results))
    for line in summary.left_out(results):
        report.text(line, warning=True)
    with report.fold("Details: the paper's tables and plots, which the decision does not use"):
        _add_details(report, results)


def _add_details(report: Report, results: RolloutResults) -> None:
    _add_market_days(report, results)
    _add_impressions(report, results)
    for name, distribution in results.distributions.items():
        report.heading(f"Distribution of {name.replace('_', ' ')}")
        add_distribution(report, name, distribution)
    report.heading("Balance")
    if not results.balance:
        report.text("Give files with --attributes to compare the arms' workers and offerings.")
    for n, (label, table) in enumerate(results.balance.items(), 1):
        shown = {arm.title(): _with_spread(table, arm) for arm in _ARMS}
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
        without = table["counterfactual"]
        cdfs.step(table.index, without, "--", where="post", color=_CONTROL, label="Counterfactual")
        cdfs.set(title="CDF", xlabel="Threshold", ylim=(0, 1.02))
        cdfs.legend(loc="lower right")


def _add_decision(report: Report, results: RolloutResults) -> None:
    """Add the decision, the two plots of matches over time, and the table of lifts."""
    decision = results.decision
    report.verdict(decision.headline, summary.decision_parts(results), tone=decision.verdict)
    if (days := results.event_study) is not None:
        with report.side_by_side():
            _add_event_study(report, days)
            _add_cumulative(report, days.loc[0:], decision)
    if not results.did:
        return
    report.heading("All outcomes")
    caption = (
        "The baseline is a treated market's daily mean before the start. A lift is a share of the "
        "outcome without the treatment, also for the fill rate, and every market counts alike. "
        "Only matches decide the verdict, and each interval is for its own row. A template is "
        "active on a day if it was shown, so showing fewer templates raises the means per active "
        "template without reaching more workers."
    )
    data = _estimates(results.did)
    data = data[["treated_mean_before", "lift", "lift_low", "lift_high", "lift_p_value"]]
    report.table("lifts", caption, data, shown=summary.lift_table(results.did))


def _add_event_study(report: Report, days: pd.DataFrame) -> None:
    low, high = days.iloc[0][["noise_low", "noise_high"]]
    caption = (
        "Matches in the treated markets against the controls, with each market "
        "relative to its own mean before the start. A trend before day 0 means that the arms were "
        "already drifting apart."
    ) + (
        " The grey band would hold 95% of single days if they varied as before the start. It is "
        "not a confidence interval for the effect."
        if np.isfinite(high)
        else ""
    )
    with report.plot("event_study", caption, days, size=_HALF_WIDTH) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=_CONTROL, lw=1)
        axes.axvline(-0.5, color="black", ls=":")
        axes.plot(days["lift"], "o", ms=3, color=_TREATED, alpha=0.5, label="Day")
        weeks = days.reset_index().groupby(days.index // 7)
        offsets = weeks["days_from_start"]
        ends = offsets.min() - 0.5, offsets.max() + 0.5
        axes.hlines(weeks["week_lift"].first(), *ends, color=_TREATED, lw=2.5, label="Week")
        if np.isfinite(high):
            axes.axhspan(low, high, color=_CONTROL, alpha=0.15, lw=0, label="Daily noise before")
        axes.set(title="Lift in matches", xlabel="Days from the start")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower center", ncols=3)


def _add_cumulative(report: Report, days: pd.DataFrame, decision: Decision) -> None:
    ratios = 1 + np.array([decision.lift_low, decision.lift_high])
    is_bounded = bool(np.isfinite(ratios).all() and ratios.all())
    caption = (
        "The matches that all treated markets together gained or lost, by the "
        "lift of the days so far. A line that steepens is an effect that is still building."
    ) + (
        " The bar is the 95% interval of the lift above, in matches. Earlier days have none."
        if is_bounded
        else ""
    )
    data = days.filter(regex="^(day$|cumulative)")
    with report.plot("cumulative_effect", caption, data, size=_HALF_WIDTH) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=_CONTROL, lw=1)
        axes.plot(days["cumulative_effect"], ".-", ms=4, color=_TREATED, label="So far")
        if is_bounded:
            ends = days["cumulative_total"].iloc[-1] * (1 - 1 / ratios)
            axes.plot([days.index[-1]] * 2, ends, "_-k", ms=10, label="95% interval at the end")
        axes.set(title="Extra matches, added up", xlabel="Days from the start")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        figure.legend(loc="outside lower center", ncols=2)


def _add_market_days(report: Report, results: RolloutResults) -> None:
    report.heading("By market and day")
    caption = (
        "Difference-in-differences in each outcome's own units, with fixed effects for market and "
        "day. Large markets weigh more here than in the lifts, so the two tests can differ. The "
        "Driscoll-Kraay errors, our reading of the paper's, are usually too small. A template's "
        "subscribers are the workers who favorited it from that day's lists."
    )
    if results.did:
        report.table("did", caption, _estimates(results.did), shown=summary.did_table(results.did))

    days = results.market_days
    arms = days["market"].isin(results.rollout.treated).map({True: "treated", False: "control"})
    means = days.groupby([arms, (days["day"] - results.start).dt.days])[list(OUTCOMES)].mean()
    caption = "Each arm's daily mean, by days from the start."
    with report.plot("market_days", caption, days.set_index("market"), size=(11, 6)) as figure:
        grid = figure.subplots(2, 3).flatten()
        for axes, (outcome, title) in zip(grid, _PLOT_TITLES.items(), strict=True):
            for arm, color in _ARMS.items():
                axes.plot(means.loc[arm, outcome], color=color, label=arm)
            axes.axvline(-0.5, color="black", ls=":")
            axes.set_title(title)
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
        "95% interval": summary.interval(term["low"], term["high"], "z.4f"),
        "Std. error": number(term["std_error"], ".4f"),
        "Driscoll-Kraay std. error": number(paper, ".4f"),
    }


def _estimates(results: Mapping[str, Did]) -> pd.DataFrame:
    """Return every field of the results, with a row for each outcome."""
    rows = {name: asdict(one) for name, one in results.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("outcome")


def _with_spread(table: pd.DataFrame, arm: str) -> pd.Series:
    return table[f"{arm}_mean"].combine(table[f"{arm}_sd"], "{:,.4g} ({:,.4g})".format)
