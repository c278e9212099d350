"""What the lab commands share: the check for the `lab` extra, a few flags, and printing."""

import json
import re
import shlex
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from cli.output import out, print_table, printable
from tec.errors import TecError

if TYPE_CHECKING:
    import pandas as pd


Seed = Annotated[int, Option(min=0, help="Random seed. Results do not depend on the core count.")]
Jobs = Annotated[int | None, Option(min=1, help="Processes to run.", show_default="all cores")]
ReportFolder = Annotated[
    Path | None, Option("--report", metavar="DIR", help="Write an HTML report, with PNG and CSV.")
]


@contextmanager
def lab_extra() -> Iterator[None]:
    """Turn a failed import in the block into a `TecError` that says how to install the extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise TecError(
            f"This command needs the lab extra, and {error.name} is missing.\n"
            "In a clone, run `make lab`. For the image, run `docker build --target lab .`"
            + _install_command()
        ) from None
    except ImportError as error:
        if "libgomp" not in str(error):
            raise
        raise TecError(
            "This command needs the OpenMP library, libgomp. On Debian or Ubuntu, run "
            "`apt-get install libgomp1`."
        ) from None


def _install_command() -> str:
    """Return the lines that say how to add the extra's libraries to this Python environment.

    They name the libraries and not the extra, because tec-recommender itself is not on PyPI.
    """
    from importlib import metadata, util

    try:
        requirements = [each.partition(";") for each in metadata.requires("tec-recommender") or ()]
    except metadata.PackageNotFoundError:
        return ""
    libraries = [name.strip() for name, _, marker in requirements if re.search("['\"]lab", marker)]
    if util.find_spec("pip"):
        installer = [sys.executable, "-m", "pip", "install"]
    else:  # uv makes environments without pip.
        installer = ["uv", "pip", "install", "--python", sys.executable]
    return f"\nAnywhere else, run\n  {shlex.join(installer + libraries)}"


def names_among(text: str, known: Collection[str], flag: str) -> tuple[str, ...]:
    """Split a flag's value at commas, and raise `BadParameter` for a name not in `known`."""
    names = tuple(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in known:
            raise BadParameter(f"{name!r} is not one of {', '.join(known)}.", param_hint=flag)
    return names


def print_frame(frame: "pd.DataFrame") -> None:
    """Print a data frame as a table, with its index in the first columns."""
    table = frame.reset_index()
    print_table(list(map(str, table.columns)), table.itertuples(index=False))


def print_verdict(headline: str, parts: Mapping[str, Sequence[str]]) -> None:
    """Print what `Report.verdict` puts in its box."""
    out.print(headline, style="bold")
    for label, lines in parts.items():
        out.print(f"\n{label}", style="bold")
        out.print(*map(printable, lines), sep="\n")


def print_json(result: object) -> None:
    """Print the result as JSON, with null for NaN and infinity."""
    print(to_json(result))


def to_json(result: object) -> str:
    """Return the result as indented JSON, with null for NaN and infinity."""
    plain = json.loads(json.dumps(result, default=str), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2)
