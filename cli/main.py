"""The entry point: registers the commands, and prints their errors."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import tec
from cli.commands import (
    archive,
    backups,
    demo,
    erase,
    examples,
    imports,
    processes,
    rollouts,
    status,
    sync,
)
from cli.flags.groups import with_flag_groups
from cli.help import TidyGroup
from cli.lab import analyze, experiment, power, predict, simulate, tune
from cli.orphans import stop_with_parent
from cli.output import print_error
from tec.errors import TecError

app = typer.Typer(
    name="tec",
    cls=TidyGroup,
    help="Recommendations for spot-work platforms that steer exposure to unfilled shifts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

command: Callable[..., None]
for command in (demo.demo, processes.up, processes.serve, processes.score, demo.traffic):
    app.command(rich_help_panel="Run")(with_flag_groups(command))
app.command(rich_help_panel="Data")(with_flag_groups(sync.sync))
app.command("import", rich_help_panel="Data")(with_flag_groups(imports.import_file))
for command in (status.status, backups.backup, backups.restore, erase.erase, examples.examples):
    app.command(rich_help_panel="Data")(with_flag_groups(command))
app.add_typer(archive.app, name="archive", rich_help_panel="Data")
app.add_typer(rollouts.app, name="rollout", rich_help_panel="Run")
for command in (predict.predict, simulate.simulate, tune.tune, experiment.experiment):
    app.command(rich_help_panel="Lab")(with_flag_groups(command))
analyze.app.command()(with_flag_groups(power.power))
app.add_typer(analyze.app, name="analyze", rich_help_panel="Lab")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(tec.__version__)
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Declare the flags that come before a command's name."""


def main() -> None:
    """Run the command line. On a `TecError` or `OSError`, print its cause and exit with 1."""
    stop_with_parent()
    try:
        app(prog_name="tec")
    except TecError as error:
        print_error(str(error))
        sys.exit(1)
    except OSError as error:
        print_error(_cause(error))
        sys.exit(1)


def _cause(error: OSError) -> str:
    if "No usable temporary directory" in str(error):
        return "There is no writable temporary folder. Point TMPDIR at one."
    try:
        Path.cwd()
    except OSError:
        return f"The working directory is gone. Run from another folder. ({error})"
    return str(error) or type(error).__name__
