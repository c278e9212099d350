"""`tec analyze`: estimates the effect of a rollout, or of any treatment recorded in a table."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from cli import files, lab, options
from cli.flag_groups import with_flag_groups
from cli.output import err, out, printable

if TYPE_CHECKING:
    import pandas as pd

    from lab.analysis import Design, RolloutResults
    from tec.files import ReadOptions

app = Typer(help="Measure the effect of an experiment.", no_args_is_help=True)

TableFile = Annotated[Path, Argument(help="The table: CSV, TSV, JSON Lines, Parquet or xlsx.")]
Outcome = Annotated[str, Option(metavar="COL", help="The outcome column. A blank drops its row.")]
Unit = Annotated[str, Option(metavar="COL", help="The column of units, such as markets.")]
Time = Annotated[str, Option(metavar="COL", help="The column of periods: dates, times or numbers.")]
Treated = Annotated[list[str], Option(metavar="UNIT[,UNIT]", help="Treated units. Repeatable.")]
Start = Annotated[str, Option(metavar="TIME", help="The first period of the treatment.")]


@app.command()
@with_flag_groups
def rollout(
    name: options.RolloutName,
    folder: lab.ReportFolder = None,
    attributes: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Attributes to compare by arm. Repeatable.")
    ] = None,
    seed: lab.Seed = 0,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
    archive_dir: options.ArchiveDir = None,
    data_dir: options.DataDir = None,
    key_prefix: options.KeyPrefix = None,
) -> None:
    """Estimate a rollout's effects from the archive, as the paper does. Redis is not needed."""
    with lab.lab_extra():
        from lab.analysis import analyze_rollout
        from lab.analysis.tables import read_attributes
    from tec.archive import Archive
    from tec.settings import load_settings

    settings = load_settings(archive_dir=archive_dir, data_dir=data_dir, key_prefix=key_prefix)
    how = file_flags.options()
    with files.readings(how) as open_file:
        tables = {str(path): read_attributes(open_file(path)) for path in attributes or []}
    results = analyze_rollout(
        Archive(settings.archive_folder), options.as_id(name, "NAME"), attributes=tables, seed=seed
    )
    present(results, folder, title=f"Rollout {results.rollout.name}", as_json=as_json)


@app.command()
@with_flag_groups
def did(
    file: TableFile,
    outcome: Outcome,
    unit: Unit,
    time: Time,
    treated: Treated,
    start: Start,
    errors: Annotated[
        Literal["driscoll-kraay", "newey-west", "clustered"],
        Option(help="The kind of standard error. With two units, newey-west's are too small."),
    ] = "driscoll-kraay",
    lags: Annotated[int | None, Option(min=0, help="Periods over which errors correlate.")] = None,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
) -> None:
    """Estimate a difference-in-differences on any table, with unit and time fixed effects.

    By default, --lags is the fourth root of the number of periods, rounded down.
    """
    with lab.lab_extra():
        from lab import analysis
        from lab.analysis.figures import caution, did_table

    how = file_flags.options()
    frame, design = _read(file, how, (outcome, unit, time), treated, start)
    result = analysis.did(frame, design, errors=errors, lags=lags)
    if result.errors != errors:
        err.print(
            "With two units and two periods, the standard error comes from the rows: it is "
            "heteroskedasticity-robust, and takes the rows as independent."
        )
    if as_json:
        lab.print_json(asdict(result))
    else:
        lab.print_frame(did_table({outcome: result}))
        out.print(f"\n{caution(result.units, len(design.treated))}")


@app.command()
@with_flag_groups
def distribution(
    file: TableFile,
    outcome: Outcome,
    unit: Unit,
    time: Time,
    treated: Treated,
    start: Start,
    cluster: Annotated[
        str | None, Option(metavar="COL", help="The column to cluster the bootstrap by.")
    ] = None,
    draws: Annotated[int, Option(min=2, max=100_000, help="The number of bootstrap draws.")] = 500,
    seed: lab.Seed = 0,
    folder: lab.ReportFolder = None,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
) -> None:
    """Estimate a treatment's effect on the distribution of an outcome, from any table.

    This is a difference-in-differences on the outcome's CDF at each threshold.

    Without --cluster, errors are clustered by unit if each arm has 10 or more units, else by row.
    """
    with lab.lab_extra():
        from lab.analysis import distribution_did
        from lab.analysis.figures import add_distribution
        from lab.analysis.rollout import records
        from lab.report import Report

    how = file_flags.options()
    columns = (outcome, unit, time, *filter(None, [cluster]))
    frame, design = _read(file, how, columns, treated, start)
    result = distribution_did(frame, design, cluster=cluster, draws=draws, seed=seed)
    if as_json:
        lab.print_json(vars(result) | {"thresholds": records(result.thresholds)})
    else:
        lab.print_frame(result.thresholds.map("{:.4f}".format).rename(index="{:g}".format))
    if folder:
        add_distribution(report := Report(folder, f"Effect on {outcome}"), "outcome", result)
        err.print(f"The report is at {report.write()}")


def present(results: "RolloutResults", folder: Path | None, *, title: str, as_json: bool) -> None:
    """Print a rollout's main estimates. If `folder` is given, also write the full report there."""
    from lab.analysis import figures
    from lab.report import Report

    plan = results.rollout
    if as_json:
        lab.print_json(results.as_json())
    else:
        out.print(f"{printable(title)}\n{printable(figures.describe(results))}\n")
        # Drop one column, so that the table fits a terminal.
        lab.print_frame(
            figures.did_table(results.did).drop(columns="Treated, before", errors="ignore")
        )
        for name, reason in results.skipped.items():
            out.print(printable(f"Left out: {name}. {reason}"), style="yellow")
        out.print(f"\n{figures.caution(len(plan.markets), len(plan.treated))}")
    if folder:
        figures.add_rollout(report := Report(folder, title), results)
        (folder / "results.json").write_text(lab.to_json(results.as_json()))
        err.print(f"The report is at {report.write()}")


def _read(
    file: Path, how: "ReadOptions", columns: tuple[str, ...], treated: list[str], start: str
) -> "tuple[pd.DataFrame, Design]":
    from lab.analysis import Design
    from lab.analysis.designs import assign, describe_rows
    from lab.analysis.tables import read_design

    is_number = re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", start)
    design = Design(
        *columns[:3],
        treated={unit for text in treated for unit in options.as_ids(text, "--treated")},
        start=float(start) if is_number else files.as_time(start, "--start", how),
    )
    with files.readings(how) as open_file:
        frame = read_design(open_file(file), design, *columns[3:])
    err.print(printable(describe_rows(assign(frame, design))))
    return frame, design
