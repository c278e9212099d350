"""What the lab commands share: the check for the `lab` extra, market flags, and printing."""

import json
import math
import re
import shlex
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from cli import files
from cli.output import print_table
from tec.errors import TecError

if TYPE_CHECKING:
    import pandas as pd

    from lab.market import Market

_MARKET = "Market"


def _flag(help: str, default: str | bool = True, *names: str, **limits: Any) -> Any:
    return Option(*names, help=help, show_default=default, rich_help_panel=_MARKET, **limits)


_rate = partial(_flag, min=0, max=1)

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


@dataclass(kw_only=True)
class MarketFlags:
    """The flags that describe the market to simulate."""

    scenario: Annotated[
        Literal["paper", "living"] | None,
        _flag(
            "paper has daily rounds and fixed templates. living has hourly rounds, shifts posted "
            "ahead, and templates that come and go.",
            "paper, or living with --offerings",
        ),
    ] = None
    candidates: Annotated[
        Path | None, _flag("A file of your predictions: worker_id, template_id, probability.")
    ] = None
    scores: Annotated[
        bool, _flag("--candidates holds scores: map them into (0, 1), in order.", False, "--scores")
    ] = False
    demand: Annotated[
        Path | None, _flag("A file of mean slots posted per day: template_id, mean_capacity.")
    ] = None
    events: Annotated[Path | None, _flag("A file of `posted` events; replaces --demand.")] = None
    offerings: Annotated[
        Path | None,
        _flag("A file of your offerings, with posted_at, to replay; replaces --demand."),
    ] = None
    workers: Annotated[
        int | None, _flag("How many workers to simulate. Demand does not change.", "all", min=1)
    ] = None
    view_rate: Annotated[
        float | None, _rate("The share of workers who see their list in a day.", "0.18")
    ] = None
    search_rate: Annotated[
        float | None, _rate("The share of workers who look for a shift in a day.", "0.45")
    ] = None
    replace_rate: Annotated[
        float | None, _rate("The share of workers replaced by newcomers in a day.", "0.045")
    ] = None
    fatigue: Annotated[
        float | None,
        _rate("How much the chance of favoriting falls with each repeat view, such as 0.002.", "0"),
    ] = None
    lifetime_days: Annotated[
        float | None, _flag("Living: how long a template posts, on average.", "60", min=5)
    ] = None
    lead_days: Annotated[
        int | None, _flag("Living: the most days ahead that a shift is posted.", "7", min=1, max=90)
    ] = None
    prediction_delay_hours: Annotated[
        float | None,
        _flag("Living: how long new templates and workers wait for predictions.", "0", min=0),
    ] = None

    def market(self, how: files.FileFlags, *, seed: int) -> "Market":
        """Return the market from the user's files, or else the stand-in, with the flags applied."""
        from lab.living import LivingMarket

        names = ("scenario", "candidates", "scores", "demand", "events", "offerings")
        changes = {
            n: value for n, value in vars(self).items() if value is not None and n not in names
        }
        market = self._read(how, seed)
        if (self.scenario or ("living" if self.offerings else "paper")) == "living":
            unused = changes.keys() & {"lifetime_days", "lead_days"} if self.offerings else None
            if unused:
                raise BadParameter(
                    f"--offerings brings its own {_flag_of(unused)}. Leave that out."
                )
            return LivingMarket.of(market, **changes)
        if unused := changes.keys() & {"lifetime_days", "lead_days", "prediction_delay_hours"}:
            raise BadParameter(f"{_flag_of(unused)} needs --scenario living.")
        return replace(market.as_paper() if isinstance(market, LivingMarket) else market, **changes)

    @property
    def is_own(self) -> bool:
        """Whether the market comes from the user's files."""
        return bool(self.candidates or self.offerings)

    def _read(self, how: files.FileFlags, seed: int) -> "Market":
        from lab import own_market
        from lab.own_history import own_living_market
        from lab.stand_in import stand_in_market

        given = [path for path in (self.demand, self.events, self.offerings) if path]
        if len(given) > 1 or (not self.offerings and bool(self.candidates) != bool(given)):
            raise BadParameter(
                "Your own market takes --candidates, and one of --demand and --events. "
                "Or it takes --offerings, with or without --candidates."
            )
        if self.scores and not self.candidates:
            raise BadParameter("it needs --candidates", param_hint="--scores")
        with files.readings(how.options(scores=self.scores), several=True) as open_file:
            candidates = open_file(self.candidates) if self.candidates else None
            if candidates and self.scores:
                candidates.notes.append(
                    "Simulated workers act on the mapped scores as if they were probabilities, so "
                    "the rates below do not predict yours."
                )
            if self.offerings:
                return own_living_market(open_file(self.offerings), candidates, seed=seed)
            if candidates:
                read = own_market.read_demand if self.demand else own_market.read_daily_demand
                return own_market.own_market(candidates, read(open_file(given[0])))
        return stand_in_market(seed)


def _flag_of(names: Collection[str]) -> str:
    return "--" + min(names).replace("_", "-")


def names_among(text: str, known: Collection[str], flag: str) -> tuple[str, ...]:
    """Split a flag's value at commas, and raise `BadParameter` for a name not in `known`."""
    names = tuple(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in known:
            raise BadParameter(f"{name!r} is not one of {', '.join(known)}.", param_hint=flag)
    return names


def describe(market: "Market", *, own: bool, seed: int) -> str:
    """Return a summary of the simulated market. `own` means that it came from the user's files."""
    from lab.living import LivingMarket

    scenario = ""
    if isinstance(market, LivingMarket) and market.history:
        scenario = f" Your {market.history.length_days} days of postings are replayed hour by hour."
    elif isinstance(market, LivingMarket):
        scenario = (
            f" It assumes hourly rounds, shifts posted 1 to {market.lead_days} days ahead, and "
            f"templates that stop after {market.lifetime_days:g} days on average."
        )
    source = "your files" if own else "a stand-in that was fitted to the paper's figures"
    return (
        f"Simulated on {source}, with seed {seed}: {market.templates:,} templates, "
        f"{market.workers:,} workers and {market.demand.means.sum():,.1f} slots a day. In a "
        f"day {market.view_rate:.1%} of workers view their list, {market.search_rate:.1%} "
        f"search and {market.replace_rate:.1%} are replaced.{scenario}"
    )


def print_frame(frame: "pd.DataFrame") -> None:
    """Print a data frame as a table, with its index in the first columns."""
    table = frame.reset_index()
    print_table(list(map(str, table.columns)), table.itertuples(index=False))


def print_json(result: object) -> None:
    """Print the result as JSON, with null for NaN and infinity."""
    print(to_json(result))


def to_json(result: object) -> str:
    """Return the result as indented JSON, with null for NaN and infinity."""
    return json.dumps(_without_nan(result), indent=2, default=str)


def _without_nan(value: object) -> object:
    if isinstance(value, dict):
        return {name: _without_nan(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
