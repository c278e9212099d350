"""The tables, plots and cautions of an experiment's report."""

import math
from dataclasses import asdict

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from lab.analysis.did import Did
from lab.analysis.distribution import DistributionDid
from lab.analysis.rollout import OUTCOMES, RolloutResults
from lab.report import PALETTE, Report

_CONTROL, _TREATED = PALETTE[0], PALETTE[3]
_ARMS = {"control": _CONTROL, "treated": _TREATED}
_MODELS = {
    "favorited": "Favorited (1)",
    "favorited_with_open_slot": "Favorited (2)",
    "favorited_with_repeat_views": "Favorited (3)",
    "matched_if_favorited": "Matched, if favorited",
}


def caution(units: int, treated: int) -> str:
    """Return a warning about the limits of an experiment with so many units and treated units."""
    if units == 2:
        return (
            "Two markets cannot separate the policy's effect from anything else that changed in "
            "just one of them at the start, such as a new employer, a campaign or the weather. "
            "Random assignment does not help: the only other assignment swaps the two markets, so "
            "the randomization p-value is 1. The standard errors measure only day-to-day noise, "
            "and with few days they are too small, so a p-value below 0.05 comes up by chance far "
            "more often than one time in twenty. Nor do two markets show what would happen in a "
            "third. Read this as evidence about this one rollout."
        )
    draws = math.comb(units, treated)
    return (
        "The standard errors measure only day-to-day noise, and with few days they are too small. "
        "They miss any lasting change that affected one market at the start. The randomization "
        "p-value allows for such changes"
        + (f", but there are only {draws} ways to assign these arms." if draws < 100 else ".")
    )


def did_table(results: dict[str, Did]) -> pd.DataFrame:
    """Format the estimates for display, with a row for each outcome."""
    rows = {
        OUTCOMES.get(name, name): {
            "Effect": f"{one.estimate:+,.4g}",
            "Std. error": f"{one.std_error:,.3g}",
            "95% interval": f"{one.low:,.3g} to {one.high:,.3g}",
            "p": _p_value(one.p_value),
            "Randomization p": _p_value(one.randomization_p_value),
            "Treated, before": f"{one.treated_mean_before:,.4g}",
        }
        for name, one in results.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Outcome")


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def describe(results: RolloutResults) -> str:
    """Summarize the rollout's arms, days and impressions in a few sentences."""
    plan, facts = results.rollout, results.as_json()
    return (
        (
            f"Treated: {', '.join(plan.treated)}, with {plan.treatment_policy}. Control: "
            f"{', '.join(plan.control)}, with {plan.control_policy}. Assignment seed: {plan.seed}. "
            f"{facts['days_before']} whole days before and {facts['days_after']} from "
            f"{results.start:%Y-%m-%d}, in {plan.timezone} time, with {results.impressions:,} "
            "impressions"
        )
        + (
            f", of which {results.compliance:.1%} came from the planned policy."
            if results.impressions
            else "."
        )
        + _reported(results)
    )


def _reported(results: RolloutResults) -> str:
    if not any(results.reported.values()):
        return ""
    shares = ", ".join(f"{n.replace('_', ' ')} {s:.0%}" for n, s in results.reported.items())
    return (
        f" The share of impressions that the app reported: {shares}. If it changed in one arm "
        "more than in the other, the estimates from impressions include that change."
    )


def add_rollout(report: Report, results: RolloutResults) -> None:
    """Add all of a rollout's estimates to the report, with warnings about their limits."""
    plan = results.rollout
    report.text(describe(results))
    report.text(caution(len(plan.markets), len(plan.treated)), warning=True)
    for name, reason in results.skipped.items():
        report.text(f"Left out: {name}. {reason}", warning=True)
    _add_market_days(report, results)
    _add_impressions(report, results)
    for name, distribution in results.distributions.items():
        report.heading(f"Distribution of {name.replace('_', ' ')}")
        add_distribution(report, name, distribution)
    report.heading("Balance")
    if not results.balance:
        report.text("Give files with --attributes to compare the arms' workers and offerings.")
    for number, (label, table) in enumerate(results.balance.items(), 1):
        shown = {arm.title(): _with_spread(table, f"{arm}_mean", f"{arm}_sd") for arm in _ARMS}
        shown["Standardized difference"] = table["standardized_difference"]
        caption = f"{label}: means, with standard deviations in brackets."
        report.table(f"balance_{number}", caption, table, shown=pd.DataFrame(shown))


def add_distribution(report: Report, name: str, result: DistributionDid) -> None:
    """Add a plot of the effect on the CDF of the outcome `name`, beside the two CDFs."""
    table = result.thresholds
    caption = (
        "Left: the effect on the share of outcomes at or below each threshold (negative if they "
        f"moved above it), with a pointwise 95% band from {result.draws} bootstrap draws over "
        f"{result.resampled}. Right: the treated arm's CDF after the start, and its counterfactual."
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
    estimates = pd.DataFrame.from_dict(
        {n: asdict(d) for n, d in results.did.items()}, orient="index"
    )
    caption = (
        "Difference-in-differences per market and day, with fixed effects for both, and "
        "Driscoll-Kraay standard errors. A template is active on a day if it was shown. Its "
        "subscribers are the workers who favorited it from that day's lists."
    )
    report.table("did", caption, estimates.rename_axis("outcome"), shown=did_table(results.did))

    days = results.market_days
    arms = days["market"].isin(results.rollout.treated).map({True: "treated", False: "control"})
    means = days.groupby([arms, "day"])[list(OUTCOMES)].mean()
    caption = "Each arm's daily mean. The dotted line is the start."
    with report.plot("market_days", caption, days.set_index("market"), size=(11, 6)) as figure:
        *grid, spare = figure.subplots(2, 3).flat
        for axes, (outcome, title) in zip(grid, OUTCOMES.items(), strict=True):
            for arm, color in _ARMS.items():
                axes.plot(means.loc[arm, outcome], color=color, label=arm)
            axes.axvline(results.start - pd.Timedelta(hours=12), color="black", ls=":")
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
            axes.set_title(title.replace(" per ", "\nper "))
        spare.axis("off")
        spare.legend(*grid[0].get_legend_handles_labels(), loc="center")


def _add_impressions(report: Report, results: RolloutResults) -> None:
    if not results.models:
        return
    report.heading("By impression")
    shown = pd.DataFrame(
        {
            _MODELS[name]: pd.concat(
                [
                    _with_spread(
                        fit.terms.dropna(subset="estimate"), "estimate", "std_error", ".4f"
                    ),
                    pd.Series({"impressions": f"{fit.observations:,}"}),
                ]
            )
            for name, fit in results.models.items()
        }
    )
    terms = pd.concat({name: fit.terms for name, fit in results.models.items()}, names=["model"])
    shown = shown.reindex([*terms.index.unique("term"), "impressions"])
    labels = shown.index.str.replace("_x_", " × ").str.replace("_", " ").str.capitalize()
    caption = (
        "Linear probability models with fixed effects for rank, day and market. Driscoll-Kraay "
        "standard errors are in brackets. Open slot: the template posted a slot that day. Repeat "
        "views: the earlier days on which the worker was shown the template. The policy decides "
        "what is shown, so the models compare different impressions under each policy."
    )
    report.table("impression_models", caption, terms, shown=shown.set_axis(labels.rename("Term")))

    if (ranks := results.positions) is not None and len(ranks):
        caption = "The chance of a favorite at each rank minus that at rank 1, with 95% intervals."
        with report.plot("position_effects", caption, ranks, size=(8, 3.2)) as figure:
            axes = figure.subplots()
            margin = ranks["high"] - ranks["estimate"]
            axes.axhline(0, color=_CONTROL, lw=1)
            axes.errorbar(ranks.index, ranks["estimate"], margin, fmt="o", color=_TREATED)
            axes.set(xlabel="Rank", ylabel="Difference from rank 1")


def _with_spread(table: pd.DataFrame, value: str, spread: str, form: str = ",.4g") -> pd.Series:
    pairs = zip(table[value], table[spread], strict=True)
    return pd.Series([f"{v:{form}} ({s:{form}})" for v, s in pairs], table.index)
