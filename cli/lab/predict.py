"""`tec predict`: candidates from a platform's history."""

import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cli import lab, output
from cli.flags import files, options
from tec.locations import location


def predict(
    history: Annotated[
        list[Path] | None,
        Argument(
            metavar="[HISTORY]...",
            show_default="the archive",
            help="Files and folders of bookings, favorites and views, or the archive's folder.",
        ),
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: .parquet or .csv.")],
    templates: Annotated[
        Path | None, Option(metavar="FILE", help="Attributes, with a row for each template_id.")
    ] = None,
    workers: Annotated[
        Path | None, Option(metavar="FILE", help="Attributes, with a row for each worker_id.")
    ] = None,
    top: Annotated[
        int | None,
        Option(
            min=1,
            help="Candidates for each worker.",
            show_default="300 to 2,000, by the number of workers",
        ),
    ] = None,
    budget_seconds: Annotated[
        float | None,
        Option(min=0, help="The rough time for trying the model's settings.", show_default="60"),
    ] = None,
    seed: Annotated[int, Option(min=0, help="Random seed.")] = 0,
    market: Annotated[
        str | None, Option(help="The market of workers and templates that no file puts in one.")
    ] = None,
    as_json: options.Json = False,
    file_flags: files.FileFlags,
) -> None:
    """Learn from past bookings, favorites and views, and write candidates for `tec import`.

    The columns are:

    \b
    HISTORY      worker_id, template_id; optional occurred_at, market,
                 and type (shown, viewed, favorited or booked)
    --templates  template_id; optional market, active, and any attributes
    --workers    worker_id; optional market, active, and any attributes
    """
    home = None if market is None else options.as_id(market, "--market")
    how = file_flags.options()
    history = history or [options.StoreFlags().settings().archive_folder]
    with lab.lab_extra():
        from lab.prediction.files import check_top, fit_and_write
        from lab.prediction.fitting import DEFAULT_BUDGET_SECONDS
        from lab.prediction.inputs import read_inputs
        from lab.prediction.output import check_output

    # By default, SIGTERM ends Python at once, and would leave the unfinished file behind.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    check_top(top)
    out = location(out)
    check_output(out, [*history, *filter(None, (templates, workers))])
    output.err.print("Reading", style="dim")
    with files.readings(how, several=True, queried=history) as open_file:
        inputs = read_inputs(
            history,
            templates,
            workers,
            market=home,
            timezone=str(how.timezone),
            open_file=open_file,
        )
    for note in inputs.notes:
        output.err.print(output.printable(note), style="yellow")
    result = fit_and_write(
        inputs,
        out,
        top=top,
        seed=seed,
        budget_seconds=DEFAULT_BUDGET_SECONDS if budget_seconds is None else budget_seconds,
        progress=lambda step: output.err.print(step, style="dim"),
    )

    counts = {"workers": result.workers, "candidates": result.rows}
    if as_json:
        settings = result.report.settings._asdict()
        lab.print_json(asdict(result.report) | counts | {"settings": settings, "out": out})
        return
    for sentence in result.report.sentences:
        output.out.print(output.printable(sentence))
    output.print_counts(f"Wrote {out}", counts, as_json=False)
