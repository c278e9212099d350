"""The opening of a rollout's report: the decision, the lifts, and how the effect built up."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from lab.analysis.estimators.did import Did
from lab.analysis.reporting.decision import (
    OUTCOMES,
    TEMPLATES_CAVEAT,
    Decision,
    is_weak,
    lift_interval,
    number,
    percent,
    verdict_of,
)
from lab.analysis.rollout import RolloutResults
from lab.report import PALETTE, Report

_GREY, _BLUE = PALETTE[0], PALETTE[3]
_SIZE = (4.8, 3.4)
_CHANGES = {"gain": "up", "loss": "down", "unclear": "unclear"}


def decision_parts(decision: Decision) -> dict[str, list[str]]:
    """Return the sentences under the decision's headline, by label."""
    return {
        "Matches": [decision.finding],
        "Costs": decision.costs,
        "How far to trust it": [decision.trust, *decision.warnings],
    }


def baseline(name: str, result: Did) -> str:
    """Format the treated markets' mean of the outcome `name` before the start."""
    value = result.treated_mean_before
    if name == "fill_rate" and 0 <= value <= 1:
        return f"{value:.1%}"
    return number(value)


def lift_table(results: Mapping[str, Did]) -> pd.DataFrame:
    """Format the lifts for display, with a row for each outcome."""
    rows = {
        OUTCOMES[name]: {
            "Baseline": baseline(name, one),
            "Relative lift": percent(one.lift),
            "95% interval": lift_interval(one),
            "Change": _change(one),
        }
        for name, one in results.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Outcome")


def _change(result: Did) -> str:
    verdict = verdict_of(result)
    return _CHANGES[verdict] + (", or drift" if verdict != "unclear" and is_weak(result) else "")


def estimates_frame(results: Mapping[str, Did]) -> pd.DataFrame:
    """Return every field of the results, with a row for each outcome."""
    rows = {name: asdict(one) for name, one in results.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("outcome")


def add_opening(report: Report, results: RolloutResults) -> None:
    """Add the decision, the two plots of matches over time, and the table of lifts."""
    decision = results.decision
    report.verdict(decision.headline, decision_parts(decision), tone=decision.verdict)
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
    if (shown := results.did.get("templates_shown")) and is_weak(shown):
        caption += f" {TEMPLATES_CAVEAT}"
    data = estimates_frame(results.did)
    data = data[["treated_mean_before", "lift", "lift_low", "lift_high", "lift_p_value"]]
    report.table("lifts", caption, data, shown=lift_table(results.did))


def _add_event_study(report: Report, days: pd.DataFrame) -> None:
    low, high = days.iloc[0][["noise_low", "noise_high"]]
    caption = (
        "Event study: matches in the treated markets against the controls, with each market "
        "relative to its own mean before the start. A trend before day 0 means that the arms were "
        "already drifting apart."
    ) + (
        " The grey band would hold 95% of single days if they varied as before the start. It is "
        "not a confidence interval for the effect."
        if np.isfinite(high)
        else ""
    )
    with report.plot("event_study", caption, days, size=_SIZE) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=_GREY, lw=1)
        axes.axvline(-0.5, color="black", ls=":")
        axes.plot(days["lift"], "o", ms=3, color=_BLUE, alpha=0.5, label="Day")
        weeks = days.reset_index().groupby(days.index // 7)
        offsets = weeks["days_from_start"]
        ends = offsets.min() - 0.5, offsets.max() + 0.5
        axes.hlines(weeks["week_lift"].first(), *ends, color=_BLUE, lw=2.5, label="Week")
        if np.isfinite(high):
            axes.axhspan(low, high, color=_GREY, alpha=0.15, lw=0, label="Daily noise before")
        axes.set(title="Lift in matches", xlabel="Days from the start")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower center", ncols=3)


def _add_cumulative(report: Report, days: pd.DataFrame, decision: Decision) -> None:
    ratios = 1 + np.array([decision.lift_low, decision.lift_high])
    is_bounded = bool(np.isfinite(ratios).all() and ratios.all())
    caption = (
        "Cumulative effect: the matches that all treated markets together gained or lost, by the "
        "lift of the days so far. A line that steepens is an effect that is still building."
    ) + (
        " The bar is the 95% interval of the lift above, in matches. Earlier days have none."
        if is_bounded
        else ""
    )
    data = days.filter(regex="^(day$|cumulative)")
    with report.plot("cumulative_effect", caption, data, size=_SIZE) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=_GREY, lw=1)
        axes.plot(days["cumulative_effect"], ".-", ms=4, color=_BLUE, label="So far")
        if is_bounded:
            ends = days["cumulative_total"].iloc[-1] * (1 - 1 / ratios)
            axes.plot([days.index[-1]] * 2, ends, "_-k", ms=10, label="95% interval at the end")
        axes.set(title="Extra matches, added up", xlabel="Days from the start")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        figure.legend(loc="outside lower center", ncols=2)
