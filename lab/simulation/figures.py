"""The tables and plots of the paper's simulation study, each added to a `Report`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from lab.market import ACTIVE_CAPACITY
from lab.report import PALETTE, Report
from lab.simulation.policies import POLICIES
from lab.simulation.robustness import Robustness
from lab.simulation.steady import SteadyState
from lab.simulation.transition import Transition
from lab.simulation.verdict import MEANINGS

_CAPACITY_BINS = (0, ACTIVE_CAPACITY, 0.25, 0.5, 0.75, 1, 1.5, 2, 5, 10, np.inf)
_SHOWN_ROUNDS = 200
_PANELS = {
    "new_favorites": "New favorites",
    "job_finding_rate": "Job-finding rate",
    "active_exposure": "Recommendations per active template",
    "active_fill_rate": "Fill rate of active templates",
}


def rates_table(study: SteadyState) -> pd.DataFrame:
    """Return the headline figures as text, with standard deviations over paths in brackets."""
    summary = study.summary()

    def column(name: str, form: str) -> list[str]:
        return ["–" if np.isnan(value) else format(value, form) for value in summary[name]]

    def rate(name: str) -> list[str]:
        pairs = zip(column(name, ".1%"), summary[f"{name}_sd"], strict=True)
        return [mean if np.isnan(sd) else f"{mean} ({100 * sd:.2f})" for mean, sd in pairs]

    columns = {
        "Job-finding rate": rate("job_finding_rate"),
        "Fill rate": rate("fill_rate"),
        "New favorites": column("new_favorites", ",.0f"),
        "Exposure, active": column("active_exposure", ",.1f"),
        "Exposure, inactive": column("inactive_exposure", ",.1f"),
    }
    if summary["stopped_exposure_share"].any():
        columns["On stopped templates"] = column("stopped_exposure_share", ".0%")
    return pd.DataFrame(columns, summary.index).rename_axis("Policy")


def add_steady_state(report: Report, study: SteadyState) -> None:
    """Add the table of rates, and the plots of exposure, subscribers and fill rate."""
    summary, paths = study.summary(), len(study.paths.index.unique("path"))
    report.heading("All policies, once the market has settled")
    report.table(
        "rates",
        f"Means per day, over the last days of each of {paths} paths (independent runs). Standard "
        "deviations over paths are in brackets, in percentage points. Exposure counts the lists "
        f"a template is in. Active templates average at least {ACTIVE_CAPACITY} slots a day.",
        summary,
        shown=rates_table(study),
    )
    for name in summary.index.intersection(list(MEANINGS), sort=False):
        report.text(f"{name}: {MEANINGS[name]}")
    with report.fold("Details: where the exposure goes, as in the paper's plots"):
        _add_exposure(report, study)


def _add_exposure(report: Report, study: SteadyState) -> None:
    summary = study.summary()
    _add_distribution(report, study, "exposure", "Recommendations per day")
    _add_distribution(report, study, "subscribers", "Subscribers")

    activity = summary[["active_exposure", "inactive_exposure"]].T
    caption = "Recommendations per day for the average active and inactive template."
    with report.plot("exposure_by_activity", caption, activity.rename_axis("templates")) as figure:
        axes = figure.subplots()
        _bars(axes, activity.set_axis(["Active templates", "Inactive templates"]), "{:.1f}")
        axes.set(ylabel="Recommendations per day", ymargin=0.2)

    bins = pd.cut(study.templates["mean_capacity"], list(_CAPACITY_BINS), right=False)
    sums = study.templates.groupby([bins, "policy"], observed=True)[["filled", "posted"]].sum()
    rates = (sums["filled"] / sums["posted"]).unstack()[summary.index]
    labels = [
        f"{b.left:g}–{b.right:g}" if b.right < np.inf else f"{b.left:g}+" for b in rates.index
    ]
    rates = rates.set_axis(pd.Index(labels, name="mean_capacity"))
    caption = "Fill rate, by how many slots a template posts in an average day."
    with report.plot("fill_rate_by_capacity", caption, rates) as figure:
        axes = figure.subplots()
        _bars(axes, rates)
        axes.set(xlabel="Mean capacity per day", ylabel="Fill rate", ylim=(0, 1.1))
        _in_percent(axes)


def add_robustness(report: Report, study: Robustness) -> None:
    """Add the plots of the job-finding rate by market size and workers per template."""
    cells = study.summary()
    report.heading("Robustness")
    if counts := study.orderings():
        report.text(
            "The paper's ordering, with AQ and TEC above SQ and SQ above Greedy, holds in "
            f"{counts['paper_ordering']} of {counts['cells']} simulated markets. In "
            f"{counts['with_tec_above_aq']} of those, TEC is also above AQ."
        )
    sizes = cells.index.unique("templates")
    caption = "Job-finding rate by the size of the market and its workers per template."
    with report.plot("robustness", caption, cells, size=(10, 6)) as figure:
        grid = figure.subplots(-(-len(sizes) // 3), 3, sharey=True, squeeze=False)
        for axes, size in zip(grid.flat, sizes, strict=False):
            for name, rates in cells.loc[size].items():
                axes.plot(rates.index / size, rates, "o-", ms=4, label=name, color=_color(name))
            axes.set_title(f"{size:,} templates")
            _in_percent(axes)
        grid[0, 0].legend()
        figure.supxlabel("Workers per template", size=10)
        figure.supylabel("Job-finding rate", size=10)


def add_transition(report: Report, study: Transition) -> None:
    """Add the table and plots of how quickly each policy gains after a switch from Greedy."""
    report.heading("Transition from Greedy")
    summary = study.summary()
    report.table(
        "transition_pace",
        "Gain is the job-finding rate minus Greedy's, averaged from the switch to the last round. "
        "Each share is the average gain up to round 25 or 75, divided by that final gain.",
        summary,
        shown=summary.rename(columns=lambda name: name.replace("_", " ").capitalize()),
        formats={"Gain": "{:+.1%}", "Share by round 25": "{:.0%}", "Share by round 75": "{:.0%}"},
    )
    data = study.means[list(_PANELS)].join(study.spreads[list(_PANELS)], rsuffix="_sd")
    caption = "Means from the switch to each round. Bands are ±2 standard deviations over paths."
    with report.plot("transition", caption, data, size=(10, 6.5)) as figure:
        grid = figure.subplots(2, 2, sharex=True)
        for axes, (measure, title) in zip(grid.flat, _PANELS.items(), strict=True):
            for name in data.index.unique("policy"):
                shown = data.loc[name].head(_SHOWN_ROUNDS)
                mean, band = shown[measure], 2 * shown[f"{measure}_sd"]
                axes.plot(mean, label=name, color=_color(name))
                axes.fill_between(
                    mean.index, mean - band, mean + band, color=_color(name), alpha=0.2, lw=0
                )
            axes.set_title(title)
            if measure in ("job_finding_rate", "active_fill_rate"):
                _in_percent(axes)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.supxlabel("Rounds since the switch", size=10)


def _add_distribution(report: Report, study: SteadyState, measure: str, label: str) -> None:
    values = study.templates[measure]
    names = values.index.unique("policy")
    edges = np.linspace(0, max(values.max(), 1), 41).tolist()
    caption = f"{label}: the distribution over templates."
    with report.plot(measure, caption, values.to_frame(), size=(10, 3)) as figure:
        grid = figure.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)
        for axes, name in zip(grid.flat, names, strict=True):
            axes.hist(values[name], edges, color=_color(name), log=True)
            axes.set_title(name)
        grid[0, 0].set_ylabel("Templates (log scale)")
        # The default labels are mathtext, which reports turn off.
        grid[0, 0].yaxis.set_minor_formatter(NullFormatter())
        grid[0, 0].yaxis.set_major_formatter("{x:,g}")
        figure.supxlabel(label, size=10)


def _bars(axes: Axes, groups: pd.DataFrame, label_format: str | None = None) -> None:
    width, places = 0.8 / len(groups.columns), np.arange(len(groups))
    for number, (name, values) in enumerate(groups.items()):
        left = places - 0.4 + width * number
        bars = axes.bar(left, values, width, align="edge", label=name, color=_color(name))
        if label_format:
            axes.bar_label(bars, fmt=label_format)
    axes.set_xticks(places, groups.index)
    axes.grid(axis="x", visible=False)
    axes.legend(ncols=len(groups.columns))


def _in_percent(axes: Axes) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _color(policy: object) -> str | None:
    """Return the policy's color, which is the same in every plot. Custom policies share one."""
    return dict(zip(POLICIES, PALETTE, strict=False)).get(str(policy), PALETTE[-2])
