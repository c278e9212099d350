"""`tec rollout`: plan, inspect and stop an experiment by region."""

import json
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

from typer import BadParameter, Option, Typer

from cli import files, options
from cli.flag_groups import with_flag_groups
from cli.output import out, print_table, printable
from tec.policies import PolicyName

if TYPE_CHECKING:
    from tec.schemas.rollouts import Rollout, RolloutStatus
    from tec.store import Store

app = Typer(help="Try a policy in markets that are drawn at random.", no_args_is_help=True)

_LAST_YEAR = 2099


@app.command()
@with_flag_groups
def create(
    name: str,
    markets: Annotated[str, Option(help="Separated by commas.")],
    start: Annotated[str, Option(help="Such as 2026-01-12, in the markets' time zone; or now.")],
    end: Annotated[str | None, Option(help="The moment at which it is over.")] = None,
    days: Annotated[int | None, Option(min=1, max=3650, help="In place of --end.")] = None,
    treatment: Annotated[PolicyName, Option(help="The treated markets' policy.")] = "tec",
    control: Annotated[
        PolicyName | None,
        Option(help="That of all before, and of the rest.", show_default="their own"),
    ] = None,
    treated: Annotated[int | None, Option(help="How many to treat.", show_default="half")] = None,
    before_days: Annotated[int, Option(min=1, max=3650, help="The days to compare with.")] = 10,
    seed: Annotated[int | None, Option(min=0, help="It is recorded.", show_default="new")] = None,
    as_json: options.Json = False,
    date_order: files.DateOrder = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Draw treatment and control. The scorer switches their policies, and switches them back."""
    from tec.files import ReadOptions

    if (end is None) == (days is None):
        raise BadParameter("Give one of --end and --days.")
    names = options.as_ids(markets, "--markets")

    async def run(store: "Store") -> "list[Rollout]":
        zone = (await store.markets.read(min(names))).timezone
        how = ReadOptions(timezone=zone, date_order=date_order)
        first = None if start.strip().lower() == "now" else files.as_time(start, "--start", how)
        if first and first.year > _LAST_YEAR:
            raise BadParameter(f"must be in {_LAST_YEAR} or earlier", param_hint="--start")
        last = (first or datetime.now(zone)).astimezone(zone) + timedelta(days or 0)
        rollout = await store.rollouts.create(
            options.as_id(name, "NAME"),
            names,
            start=first,
            end=last if end is None else files.as_time(end, "--end", how),
            treatment=treatment,
            control=control,
            treated=treated,
            before_days=before_days,
            seed=seed,
        )
        return [rollout]

    _print(*_ask(run, store_flags), as_json=as_json)


@app.command("list")
@with_flag_groups
def list_all(as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """List every rollout."""
    rollouts = _ask(lambda store: store.rollouts.all(), store_flags)
    if as_json:
        print(json.dumps({"rollouts": [r.model_dump(mode="json") for r in rollouts]}, indent=2))
    elif rollouts:
        print_table(
            ["Rollout", "Status", "Markets", "Start", "End"],
            [(r.name, r.status, len(r.markets), *_times(r)[1:]) for r in rollouts],
        )
    else:
        out.print("There is no rollout yet. Plan one with `tec rollout create`.")


@app.command()
@with_flag_groups
def show(name: str, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """Show a rollout's plan, and how far it has come."""

    async def run(store: "Store") -> "list[Rollout]":
        return [await store.rollouts.get(options.as_id(name, "NAME"))]

    _print(*_ask(run, store_flags), as_json=as_json)


@app.command()
@with_flag_groups
def stop(name: str, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """End a rollout early. Its markets switch back at the next close, or at `tec score --now`."""

    async def run(store: "Store") -> "list[Rollout]":
        return [await store.rollouts.stop(options.as_id(name, "NAME"))]

    _print(*_ask(run, store_flags), as_json=as_json)


def _ask(
    work: "Callable[[Store], Awaitable[list[Rollout]]]", store_flags: options.StoreFlags
) -> "list[RolloutStatus]":
    from tec.store import with_store

    async def run(store: "Store") -> "list[RolloutStatus]":
        return list(map(store.rollouts.with_status, await work(store)))

    settings = store_flags.settings()
    return with_store(settings, run)


def _times(rollout: "Rollout") -> list[str]:
    first, last = rollout.window
    zone = ZoneInfo(rollout.timezone)
    return [f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}" for time in (first, rollout.start, last)]


def _print(rollout: "RolloutStatus", *, as_json: bool) -> None:
    if as_json:
        print(rollout.model_dump_json(indent=2))
        return
    first, start, last = _times(rollout)
    for line in (
        f"Rollout {rollout.name}: {rollout.status}. Drawn with seed {rollout.seed}.",
        f"  Treated  {', '.join(rollout.treated)}",
        f"  Control  {', '.join(rollout.control)}",
        f"  From {first}, all serve {rollout.control_policy}.",
        f"  From {start}, the treated serve {rollout.treatment_policy}.",
        f"  From {last}, each serves its own policy again.",
    ):
        out.print(printable(line))
    if rollout.window[0] < rollout.created_at:
        out.print(
            "The days before the start had begun when this was planned. The analysis uses only "
            f"those on which all markets did serve {rollout.control_policy}, and needs one.",
            style="yellow",
        )
