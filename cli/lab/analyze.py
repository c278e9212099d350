"""`tec analyze`: estimates the effect of a rollout, or of any treatment recorded in a table."""

import math
import re
import warnings
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option, Typer

from cli import lab
from cli.flags import files, options
from cli.flags.groups import with_flag_groups
from cli.output import err, out, printable

if TYPE_CHECKING:
    import pandas as pd

    from lab.analysis import Design, RolloutResults
    from tec.files import ReadOptions

app = Typer(help="Measure the effect of an experiment.", no_args_is_help=True)

_column = partial(Option, metavar="COL")

Repeats = Annotated[
    Literal["sum", "mean"] | None, Option(help="How to combine the rows of one unit and period.")
]
Missing = Annotated[
    Literal["zero", "skip"] | None, Option(help="What a unit and period with no row means.")
]
Drift = Annotated[bool, Option(help="With few units, allow for units that drift apart.")]


def as_period(text: str, flag: str, how: "ReadOptions", *, numbered: bool) -> Any:
    """Parse a flag that names a period of a table."""
    if not numbered:
        return files.as_time(text, flag, how)
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a number", param_hint=flag) from None


@dataclass
class TableFlags:
    """The flags that name a table, and describe the experiment in it."""

    file: Annotated[Path, Argument(help="The table: CSV, TSV, JSON Lines, Parquet or xlsx.")]
    outcome: Annotated[str, _column(help="The outcome column. A blank drops its row.")]
    unit: Annotated[str, _column(help="The column of units, such as markets.")]
    time: Annotated[str, _column(help="The column of periods: dates, times or numbers.")]
    start: Annotated[str, Option(metavar="TIME", help="The first period of the treatment.")]
    treated: Annotated[
        list[str] | None, Option(metavar="UNIT[,UNIT]", help="Treated units. Repeatable.")
    ] = None
    treated_column: Annotated[
        str | None, _column(help="A 0/1 column of treated units, in place of --treated.")
    ] = None
    strata: Annotated[
        str | None, _column(help="The pairs or strata in which the treated were drawn.")
    ] = None
    end: Annotated[
        str | None, Option(metavar="TIME", help="The first period after the treatment.")
    ] = None
    drift: Drift = True

    def read(
        self, file_flags: files.FileFlags, cluster: str | None = None
    ) -> "tuple[pd.DataFrame, Design]":
        """Return the table and its design, and print a summary of the two."""
        from lab.analysis import Design, assign
        from lab.analysis.reporting.summary import describe_rows
        from lab.analysis.tables import marked_units, read_design, unit_strata

        how, marks, start = file_flags.options(), self.treated_column, self.start
        if bool(self.treated) == bool(marks):
            raise BadParameter("Give either --treated or --treated-column.")
        period = partial(
            as_period, how=how, numbered=bool(re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", start))
        )
        units = {unit for text in self.treated or [] for unit in options.as_ids(text, "--treated")}
        first, names = period(start, "--start"), (self.outcome, self.unit, self.time)
        end = None if self.end is None else period(self.end, "--end")
        if end is not None and end <= first:
            raise BadParameter("must be after --start", param_hint="--end")
        design = Design(*names, treated=units, start=first, drift=self.drift)
        others = filter(None, [cluster, marks, self.strata])
        with files.readings(how) as open_file:
            frame = read_design(open_file(self.file), design, *others)
        if end is not None:
            frame = frame[frame[self.time] < end]
        if marks:
            design = replace(design, treated=marked_units(frame, design, marks))
        if self.strata:
            design = replace(design, strata=unit_strata(frame, design, self.strata))
        err.print(printable(describe_rows(assign(frame, design))))
        return frame, design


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
    drift: Drift = True,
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
    archive, name = Archive(settings.archive_folder), options.as_id(name, "NAME")
    results = analyze_rollout(archive, name, attributes=tables, seed=seed, drift=drift)
    present(results, folder, title=f"Rollout {results.rollout.name}", as_json=as_json)


@app.command()
@with_flag_groups
def did(
    table: TableFlags,
    errors: Annotated[
        Literal["auto", "driscoll-kraay", "newey-west", "clustered", "robust"],
        Option(
            metavar="KIND",
            help="auto chooses a test that suits the design. The errors of driscoll-kraay, "
            "newey-west, clustered and robust are often too small.",
        ),
    ] = "auto",
    lags: Annotated[int | None, Option(min=0, help="Periods over which errors correlate.")] = None,
    repeats: Repeats = None,
    missing: Missing = None,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
) -> None:
    """Estimate a difference-in-differences on any table, with unit and time fixed effects.

    --lags applies only to Driscoll-Kraay and Newey-West errors. By default it is the fourth root of
    the number of periods, rounded down.
    """
    with lab.lab_extra():
        from lab import analysis
        from lab.analysis.estimators.estimates import FewClustersWarning
        from lab.analysis.reporting.decision import lift_interval, percent
        from lab.analysis.reporting.summary import did_table
        from lab.analysis.tables import combined, other_readings

    def figure(rows: "pd.DataFrame") -> str:
        found = analysis.did(rows, design)
        has_lift = math.isfinite(found.lift)
        return (
            f"a lift of {percent(found.lift)}" if has_lift else f"an effect of {found.estimate:.4g}"
        )

    frame, design = table.read(file_flags)
    rows = combined(frame, design, repeats, missing)
    with warnings.catch_warnings(action="ignore", category=FewClustersWarning):
        result = analysis.did(rows, design, errors=errors, lags=lags)  # `trust` has the warning.
    if result.errors != errors:
        err.print(
            "With two units and two periods, the standard error comes from the rows: it is "
            "heteroskedasticity-robust, and takes the rows as independent."
        )
    if lags is not None and errors == "auto":
        err.print("--lags changes only the Driscoll-Kraay error. Add --errors to test with it.")
    if as_json:
        lab.print_json(asdict(result))
        err.print(result.trust)
    else:
        lab.print_frame(did_table({table.outcome: result}))
        out.print(f"\n{result.trust}")
        if math.isfinite(result.lift):
            out.print(f"Lift: {percent(result.lift)} (95% interval: {lift_interval(result)}).")
            if result.lift_trust != result.trust:
                out.print(f"For the lift: {result.lift_trust}")
    for text in other_readings(frame, design, repeats, missing, figure):
        err.print(f"Warning: {text}", style="yellow")


@app.command()
@with_flag_groups
def distribution(
    table: TableFlags,
    cluster: Annotated[str | None, _column(help="The column to cluster the bootstrap by.")] = None,
    draws: Annotated[int, Option(min=2, max=100_000, help="The number of bootstrap draws.")] = 500,
    seed: lab.Seed = 0,
    folder: lab.ReportFolder = None,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
) -> None:
    """Estimate a treatment's effect on the distribution of an outcome, from any table.

    This is a difference-in-differences on the outcome's CDF at each threshold.

    The 95% band holds at all thresholds at once. Its errors suit the design, and are never smaller
    than those of a bootstrap over --cluster.
    """
    with lab.lab_extra():
        from lab.analysis import distribution_did
        from lab.analysis.reporting.figures import add_distribution
        from lab.analysis.reporting.results import records
        from lab.report import Report

    frame, design = table.read(file_flags, cluster)
    result = distribution_did(frame, design, cluster=cluster, draws=draws, seed=seed)
    if as_json:
        lab.print_json(vars(result) | {"thresholds": records(result.thresholds)})
    else:
        lab.print_frame(result.thresholds.map("{:.4f}".format).rename(index="{:g}".format))
        out.print(f"\nlow and high are a joint 95% band. {result.trust}")
    if folder:
        report = Report(folder, f"Effect on {table.outcome}")
        add_distribution(report, "outcome", result)
        err.print(f"The report is at {report.write()}")


def present(results: "RolloutResults", folder: Path | None, *, title: str, as_json: bool) -> None:
    """Print a rollout's decision and lifts. If `folder` is given, write the full report there."""
    from lab.analysis.reporting import figures, summary
    from lab.report import Report

    if as_json:
        lab.print_json(results.as_json())
    else:
        out.print(f"{printable(title)}\n")
        lab.print_verdict(results.decision.headline, summary.decision_parts(results))
        if results.did:
            out.print()
            lab.print_frame(summary.lift_table(results.did))
        out.print(f"\n{printable(summary.describe_rollout(results))}")
        for line in summary.left_out(results):
            out.print(printable(line), style="yellow")
    if folder:
        figures.add_rollout(report := Report(folder, title), results)
        (folder / "results.json").write_text(lab.to_json(results.as_json()))
        err.print(f"The report is at {report.write()}")
