"""`tec analyze power`: what a rollout could detect, judged from past data."""

import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from cli import lab
from cli.flags import files, options
from cli.lab.analyze import Drift, Missing, Repeats, as_period
from cli.output import err, out, print_table, printable
from tec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from lab.analysis.power import Estimate, Power
    from tec.archive import Archive
    from tec.files import ReadOptions


def power(
    file: Annotated[
        Path | None, Argument(help="A table of past outcomes.", show_default="the archive")
    ] = None,
    outcome: Annotated[
        str,
        Option(metavar="COL", help="The outcome. The archive has matches, fill_rate, favorites."),
    ] = "matches",
    unit: Annotated[str, Option(metavar="COL", help="The table's column of markets.")] = "market",
    time: Annotated[str, Option(metavar="COL", help="The table's column of periods.")] = "day",
    numbered: Annotated[
        bool, Option("--numbered", help="--time holds numbers, such as years, and not dates.")
    ] = False,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Use only the history before this time.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="The same as --until.")] = None,
    markets: Annotated[
        str | None, Option(help="The markets that take part, with commas.", show_default="all")
    ] = None,
    sample: Annotated[
        int | None, Option(min=2, help="Draw this many of the markets for each run.")
    ] = None,
    treated: Annotated[
        int | None, Option(min=1, help="How many markets to treat.", show_default="half")
    ] = None,
    before_days: Annotated[int, Option(min=1, help="Periods before the start.")] = 28,
    days: Annotated[int, Option(min=1, help="Periods of treatment.")] = 28,
    strata_size: Annotated[
        list[int] | None,
        Option(min=2, help="Also try strata of this many markets. 2 gives pairs. Repeatable."),
    ] = None,
    build_up_days: Annotated[
        int, Option(min=1, help="The period in which a growing effect reaches its full size.")
    ] = 1,
    lift: Annotated[
        str | None, Option(metavar="SHARE", help="Also give the power at this lift, such as 10%.")
    ] = None,
    target: Annotated[
        str, Option("--power", metavar="SHARE", help="How often the smallest lift is detected.")
    ] = "80%",
    runs: Annotated[int, Option(min=100, max=100_000, help="Placebo rollouts to run.")] = 1000,
    repeats: Repeats = None,
    missing: Missing = None,
    drift: Drift = True,
    seed: lab.Seed = 0,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
    archive_dir: options.ArchiveDir = None,
    data_dir: options.DataDir = None,
    key_prefix: options.KeyPrefix = None,
) -> None:
    """Find the smallest lift that a rollout could detect, and its rate of false positives.

    This runs placebo rollouts on your history, with random start days and treated markets, through
    the default test of `tec analyze`. Give it days on which no market was treated.
    """
    with lab.lab_extra():
        from lab.analysis import Design
        from lab.analysis.power import Plan, power_analysis
        from lab.analysis.tables import combined, other_readings, read_design
    from tec.archive import Archive
    from tec.settings import load_settings

    how, wanted = file_flags.options(), _as_share(target, "--power")
    given = None if lift is None else _as_share(lift, "--lift")
    names = None if markets is None else options.as_ids(markets, "--markets")
    if file and archive_dir:
        raise BadParameter("Give a table or --archive-dir, not both.")
    if not file and (numbered or repeats or missing or (unit, time) != ("market", "day")):
        raise BadParameter("--unit, --time, --numbered, --repeats and --missing need a table.")
    limits = {"--until": until, "--end": end}.items()
    ends = [
        as_period(text, flag, how, numbered=numbered) for flag, text in limits if text is not None
    ]
    # The kind of the start tells the reader whether periods are numbers or times.
    design = Design(outcome, unit, time, treated=(), start=0.0 if numbered else None)
    if file:
        with files.readings(how) as open_file:
            history = read_design(open_file(file), design)
    else:
        settings = load_settings(archive_dir=archive_dir, data_dir=data_dir, key_prefix=key_prefix)
        history = _read_archive(archive := Archive(settings.archive_folder), names, outcome, how)
    if ends:
        history = history[history[time] < min(ends)]
    if names:
        if absent := set(names) - set(history.dropna(subset=outcome)[unit]):
            raise InputError(f"The history has no {outcome} for the market {min(absent)!r}.")
        history = history[history[unit].isin(names)]

    plan = Plan(
        days=days,
        before_days=before_days,
        treated=treated,
        build_up_days=build_up_days,
        drift=drift,
        sample=sample,
    )
    analyse = partial(
        power_analysis, outcome=outcome, unit=unit, time=time, power=wanted, runs=runs, seed=seed
    )

    def figure(rows: "pd.DataFrame") -> str:
        return f"a smallest lift of {_shown(analyse(rows, plan).smallest_lift)}"

    rows = combined(history, design, repeats, missing)
    results = [
        analyse(rows, replace(plan, strata_size=size), lift=given)
        for size in dict.fromkeys([None, *(strata_size or ())])
    ]
    if file:
        notes = other_readings(history, design, repeats, missing, figure)
    else:
        notes = _past_rollouts(archive, history)
    warnings = list(dict.fromkeys([*notes, *(text for one in results for text in one.warnings)]))
    if as_json:
        asked = {"outcome": outcome, "target_power": wanted, "lift": given, "runs": runs}
        lab.print_json(asked | {"designs": list(map(_as_json, results)), "warnings": warnings})
    else:
        _print(results, outcome, wanted, given)
    for text in warnings:
        err.print(printable(f"Warning: {text}"), style="yellow")


def _as_share(text: str, flag: str) -> float:
    """Parse 10% or 0.1. A bare 10 could mean either, and is refused."""
    is_percent = text.strip().endswith("%")
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = math.nan
    if not abs(number) < (math.inf if is_percent else 1):
        raise BadParameter(f"{text!r} is not a share such as 10% or 0.1", param_hint=flag)
    return number / 100 if is_percent else number


def _read_archive(
    archive: "Archive", markets: list[str] | None, outcome: str, how: "ReadOptions"
) -> "pd.DataFrame":
    from lab.analysis.history import market_days

    history = market_days(archive, markets, timezone=str(how.timezone))
    if outcome not in (known := history.columns.drop(["market", "day"])):
        raise BadParameter(f"the archive has {', '.join(known)}", param_hint="--outcome")
    days = history["day"].dt.tz_localize(how.timezone, True, "shift_forward")
    return history.assign(day=days)


def _past_rollouts(archive: "Archive", history: "pd.DataFrame") -> list[str]:
    """Warn of each rollout that treated one of the history's markets on one of its days."""
    return [
        f"The rollout {plan.name!r} treated some of these markets, and its effect counts as noise "
        f"here. Leave it out with --until {plan.start.isoformat()}."
        for plan in archive.rollouts()
        if (
            history["market"].isin(plan.treated)
            & history["day"].between(plan.start, plan.window[1], inclusive="left")
        ).any()
    ]


def _as_json(result: "Power") -> dict[str, Any]:
    from lab.analysis.power import Estimate

    fields = vars(result).items()
    return {n: v._asdict() if isinstance(v, Estimate) else v for n, v in fields} | {
        "plan": asdict(result.plan)
    }


def _shown(figure: "Estimate") -> str:
    from lab.analysis.power import LARGEST_LIFT

    if math.isnan(figure.value):
        return f"over {LARGEST_LIFT:.0%}"
    return "{:.1%} ({:.1%} to {:.1%})".format(*figure)


def _print(results: "list[Power]", outcome: str, wanted: float, lift: float | None) -> None:
    def draw(size: int | None) -> str:
        return "At random" if size is None else "In pairs" if size == 2 else f"In groups of {size}"

    first, plan = results[0], results[0].plan
    out.print(
        printable(
            f"Placebo rollouts on {first.history_days:,} periods of {outcome}: {first.treated} of "
            f"{first.markets} markets treated, {plan.before_days} periods before and {plan.days} "
            "after."
        )
    )
    at_lift = [] if lift is None else [f"Power at {lift * 100:+g}%"]
    print_table(
        ["Markets chosen", f"Smallest lift ({wanted * 100:g}% power)", *at_lift, "False positives"],
        [
            (
                draw(one.plan.strata_size),
                *map(_shown, filter(None, (one.smallest_lift, one.power, one.false_positives))),
            )
            for one in results
        ],
    )
    out.print("The ranges are rough 95% ranges for the error from having only this much history.")
    if plan.build_up_days > 1:
        share = float(plan.effect(1)[plan.before_days :].mean()) - 1
        out.print(
            f"Lifts are the full effect, reached in period {plan.build_up_days}. The analysis "
            f"would report the rollout's average, which is {share:.0%} of that."
        )
