"""What the lab's commands share: the extra that they need, and the flags that describe a market."""

import json
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from cli import files
from cli.output import print_table
from tec.errors import TecError

if TYPE_CHECKING:
    import pandas as pd

    from lab.market import Market

_MARKET = "Market"


def _flag(help: str, default: str | bool = True, **limits: Any) -> Any:
    return Option(help=help, show_default=default, rich_help_panel=_MARKET, **limits)


_rate = partial(_flag, min=0, max=1)

Seed = Annotated[int, Option(min=0, help="One seed gives one result, on any number of cores.")]
Jobs = Annotated[int | None, Option(min=1, help="Processes.", show_default="all cores")]
ReportFolder = Annotated[
    Path | None, Option("--report", metavar="DIR", help="Write index.html, PNG and CSV there.")
]


@contextmanager
def lab_extra() -> Iterator[None]:
    """Import the lab's modules inside this."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise TecError(
            f"This command needs the lab extra, and {error.name} is missing. Install it with\n"
            "  pip install 'tec-recommender[lab]'\n"
            "or, in a clone, with `make lab`."
        ) from None


@dataclass(kw_only=True)
class MarketFlags:
    """The flags that describe the market to simulate."""

    candidates: Annotated[
        Path | None, _flag("A file of your predictions: worker_id, template_id, probability.")
    ] = None
    demand: Annotated[
        Path | None, _flag("A file of slots posted a day: template_id, mean_capacity.")
    ] = None
    events: Annotated[Path | None, _flag("A file of posted events, in place of --demand.")] = None
    workers: Annotated[
        int | None, _flag("How many workers to simulate. Demand does not change.", "all", min=1)
    ] = None
    view_rate: Annotated[
        float | None, _rate("The share of workers who see their list in a round.", "0.18")
    ] = None
    search_rate: Annotated[
        float | None, _rate("The share of workers who look for a shift in a round.", "0.45")
    ] = None
    replace_rate: Annotated[
        float | None, _rate("The share of workers who give way to newcomers in a round.", "0.045")
    ] = None
    fatigue: Annotated[
        float | None,
        _rate("How much the chance of favoriting falls with each repeat view, such as 0.011.", "0"),
    ] = None

    def market(self, how: files.FileFlags, *, seed: int) -> "Market":
        """Return the market of the user's files, or else the stand-in, with the given changes."""
        from lab import own_market
        from lab.stand_in import stand_in_market

        changes = {name: value for name, value in vars(self).items() if value is not None}
        candidates, demand, events = (
            changes.pop(n, None) for n in ("candidates", "demand", "events")
        )
        options = how.options()
        if (demand and events) or bool(candidates) != bool(demand or events):
            raise BadParameter(
                "Your own market takes --candidates, and one of --demand and --events."
            )
        if candidates and (path := demand or events):
            read = own_market.read_demand if demand else own_market.read_daily_demand
            with files.readings(options) as open_file:
                market = own_market.own_market(open_file(candidates), read(open_file(path)))
        else:
            market = stand_in_market(seed)
        return replace(market, **changes)


def names_among(text: str, known: Collection[str], flag: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    for name in names:
        if name not in known:
            raise BadParameter(f"{name!r} is not one of {', '.join(known)}.", param_hint=flag)
    return names


def describe(market: "Market", *, own: bool, seed: int) -> str:
    source = "your files" if own else "a stand-in that was fitted to the paper's figures"
    return (
        f"Simulated on {source}, with seed {seed}: {market.templates:,} templates, "
        f"{market.workers:,} workers and {market.demand.means.sum():,.1f} slots a round. In a "
        f"round {market.view_rate:.1%} of workers view their list, {market.search_rate:.1%} "
        f"search and {market.replace_rate:.1%} are replaced."
    )


def print_frame(frame: "pd.DataFrame") -> None:
    table = frame.reset_index()
    print_table(list(map(str, table.columns)), table.itertuples(index=False))


def print_json(result: object) -> None:
    print(to_json(result))


def to_json(result: object) -> str:
    return json.dumps(_without_nan(result), indent=2, default=str)


def _without_nan(value: object) -> object:
    if isinstance(value, dict):
        return {name: _without_nan(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
