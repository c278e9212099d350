"""`tec analyze power`: what a rollout could detect, judged from past data."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from cli import lab
from cli.flags import files, options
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
    markets: Annotated[
        str | None, Option(help="The markets that take part, with commas.", show_default="all")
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
        from lab.analysis.power import Plan, power_analysis
    from tec.archive import Archive
    from tec.settings import load_settings

    how, wanted = file_flags.options(), _as_share(target, "--power")
    given = None if lift is None else _as_share(lift, "--lift")
    names = None if markets is None else options.as_ids(markets, "--markets")
    if file and archive_dir:
        raise BadParameter("Give a table or --archive-dir, not both.")
    if not file and (numbered or (unit, time) != ("market", "day")):
        raise BadParameter("--unit, --time and --numbered need a table.")
    end = None if until is None else _as_end(until, how, numbered=numbered)
    notes = []
    if file:
        history = _read_table(file, how, (outcome, unit, time), numbered=numbered)
    else:
        settings = load_settings(archive_dir=archive_dir, data_dir=data_dir, key_prefix=key_prefix)
        history = _read_archive(archive := Archive(settings.archive_folder), names, outcome, how)
    if end is not None:
        history = history[history[time] < end]
    if names:
        if absent := set(names) - set(history.dropna(subset=outcome)[unit]):
            raise InputError(f"The history has no {outcome} for the market {min(absent)!r}.")
        history = history[history[unit].isin(names)]
    if not file:
        notes = _past_rollouts(archive, history)

    results = [
        power_analysis(
            history,
            Plan(
                days=days,
                before_days=before_days,
                treated=treated,
                strata_size=size,
                build_up_days=build_up_days,
            ),
            outcome=outcome,
            unit=unit,
            time=time,
            lift=given,
            power=wanted,
            runs=runs,
            seed=seed,
        )
        for size in dict.fromkeys([None, *(strata_size or ())])
    ]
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


def _as_end(text: str, how: "ReadOptions", *, numbered: bool) -> Any:
    if not numbered:
        return files.as_time(text, "--until", how)
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a number", param_hint="--until") from None


def _read_table(
    file: Path, how: "ReadOptions", columns: tuple[str, str, str], *, numbered: bool
) -> "pd.DataFrame":
    from lab.analysis import Design
    from lab.analysis.tables import read_design

    # The kind of the start tells the reader whether periods are numbers or times.
    design = Design(*columns, treated=(), start=0.0 if numbered else None)
    bad_times: list[int] = []
    try:
        with files.readings(how) as open_file:
            reading = open_file(file)
            reading.on_bad_cells = lambda rows: bad_times.append(rows[design.time].null_count)
            return read_design(reading, design)
    except InputError as error:
        if numbered or how.skip_bad_rows or not any(bad_times):
            raise
        raise InputError(f"{error}\nIf {design.time} holds numbers, add --numbered.") from None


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


def _print(results: "list[Power]", outcome: str, wanted: float, lift: float | None) -> None:
    from lab.analysis.power import LARGEST_LIFT

    def shown(figure: "Estimate") -> str:
        if math.isnan(figure.value):
            return f"over {LARGEST_LIFT:.0%}"
        return "{:.1%} ({:.1%} to {:.1%})".format(*figure)

    def draw(size: int | None) -> str:
        return "Plain" if size is None else "Pairs" if size == 2 else f"Strata of {size}"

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
        ["Draw", f"Smallest lift ({wanted * 100:g}% power)", *at_lift, "False positives"],
        [
            (
                draw(one.plan.strata_size),
                *map(shown, filter(None, (one.smallest_lift, one.power, one.false_positives))),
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
