"""`tec experiment`: the paper's field experiment, on simulated markets and the real service."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cli import lab
from cli.flags import options
from cli.output import progress_bars


def experiment(
    folder: Annotated[
        Path, Option("--report", metavar="DIR", help="The folder for the report and archive.")
    ] = Path("experiment"),
    before_days: Annotated[int, Option(min=2, max=365, help="Days before TEC starts.")] = 10,
    days: Annotated[int, Option(min=2, max=365, help="Days after TEC starts.")] = 31,
    workers: Annotated[int, Option(min=100, max=10_000, help="Workers in each market.")] = 1000,
    seed: lab.Seed = 0,
    as_json: options.Json = False,
    markets: Annotated[int, Option(min=2, max=100, help="The number of markets.")] = 2,
    treated: Annotated[
        int | None, Option(min=1, help="How many markets get TEC.", show_default="half")
    ] = None,
) -> None:
    """Roll TEC out in some simulated markets, on a fast clock, and analyse the result.

    This runs a temporary Redis, API and scorer, and never touches your store. The time that it
    takes grows with --markets, --workers and the days.
    """
    with lab.lab_extra():
        from lab.analysis import analyze_rollout
        from lab.experiment import NAME, run_trial
        from lab.report import Report
    from cli.lab.analyze import present

    title = "A simulated rollout"
    Report(folder, title)  # Fail now, not after the run, if the folder cannot be written.
    with progress_bars() as progress:
        archive = run_trial(
            folder / "archive",
            before_days,
            days,
            workers,
            seed,
            progress,
            markets=markets,
            treated=treated,
        )
    present(analyze_rollout(archive, NAME, seed=seed), folder, title=title, as_json=as_json)
