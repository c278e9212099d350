"""`tec rollout`: plan, inspect and stop an experiment by region."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

from typer import BadParameter, Option, Typer

from cli.flags import files, options
from cli.flags.groups import with_flag_groups
from cli.flags.options import RolloutName as Name
from cli.output import err, out, print_table, printable

if TYPE_CHECKING:
    from tec.files import ReadOptions
    from tec.schemas.rollouts import Rollout, RolloutStatus
    from tec.store import Store

app = Typer(help="Try a policy in randomly chosen markets.", no_args_is_help=True)

_LAST_YEAR = 2099


@app.command()
@with_flag_groups
def create(
    name: Name,
    markets: Annotated[str, Option(help="The markets that take part, separated by commas.")],
    start: Annotated[str, Option(help="When treatment starts, such as 2026-01-12, or now.")],
    end: Annotated[str | None, Option(help="When the rollout ends.")] = None,
    days: Annotated[int | None, Option(min=1, max=3650, help="Length, instead of --end.")] = None,
    treatment: Annotated[str, Option(help="The treated markets' policy.")] = "tec",
    control: Annotated[
        str | None,
        Option(help="The policy for control markets, and for every market before the start."),
    ] = None,
    treated: Annotated[int | None, Option(help="How many markets to treat. Default: half.")] = None,
    before_days: Annotated[int, Option(min=1, max=3650, help="Days before the start.")] = 10,
    seed: Annotated[int | None, Option(min=0, help="The draw's seed. Default: random.")] = None,
    as_json: options.Json = False,
    *,
    strata_size: Annotated[
        int | None,
        Option(min=2, help="Draw within groups of this many markets of like size. 2 gives pairs."),
    ] = None,
    history: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Past market and matches, by day, for --strata-size. Default: the stored days.",
        ),
    ] = None,
    file_flags: files.FileFlags,
    store_flags: options.StoreFlags,
) -> None:
    """Plan a rollout, and draw its treated and control markets at random.

    The scorer switches the markets' policies on time, and switches them back at the end.

    The baseline days come just before --start. The analysis compares the later days with them.

    Without --control, the control policy is the one that the markets already serve.

    A time with no zone is in the markets' time zone (the first by name, if they differ).

    The seed is stored with the plan, so that the draw can be checked.
    """
    from tec.policies import POLICIES
    from tec.schemas.rollouts import strata_by_size

    if (end is None) == (days is None):
        raise BadParameter("Give one of --end and --days.")
    for flag, policy in {"--treatment": treatment, "--control": control}.items():
        if policy not in (None, *POLICIES):
            raise BadParameter(f"{policy!r} is not one of {', '.join(POLICIES)}.", param_hint=flag)
    if history and not strata_size:
        raise BadParameter("it needs --strata-size", param_hint="--history")
    names, given = options.as_ids(markets, "--markets"), file_flags.options()
    sizes = _read_sizes(history, given, names) if history else None

    async def run(store: "Store") -> "Rollout":
        zone = (await store.markets.read(min(names))).timezone
        how = given if file_flags.timezone else replace(given, timezone=zone)
        strata = []
        if strata_size:
            strata = strata_by_size(sizes or await store.rollouts.sizes(names), strata_size)
        first = None if start.strip().lower() == "now" else files.as_time(start, "--start", how)
        if first and first.year > _LAST_YEAR:
            raise BadParameter(f"must be in {_LAST_YEAR} or earlier", param_hint="--start")
        last = (first or datetime.now(zone)).astimezone(zone) + timedelta(days or 0)
        return await store.rollouts.create(
            options.as_id(name, "NAME"),
            names,
            start=first,
            end=last if end is None else files.as_time(end, "--end", how),
            treatment=treatment,
            control=control,
            treated=treated,
            before_days=before_days,
            seed=seed,
            strata=strata,
        )

    rollout = _ask(run, store_flags)
    _print(rollout, as_json=as_json)
    kept_days = store_flags.settings().archive_retention_days
    if kept_days and timedelta(kept_days) < rollout.window[1] - rollout.window[0]:
        err.print(
            f"Warning: TEC_ARCHIVE_RETENTION_DAYS is {kept_days}, so the scorer will delete this "
            "rollout's first days before it ends. Raise that setting, or copy the archive in time.",
            style="yellow",
        )
    if weaknesses := rollout.weaknesses():
        advice = "`tec analyze power` finds the smallest lift that a design can detect."
        err.print("\n".join([*(f"Warning: {text}" for text in weaknesses), advice]), style="yellow")


@app.command("list")
@with_flag_groups
def list_all(as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """List every rollout."""
    from tec.store import with_store

    async def run(store: "Store") -> "list[RolloutStatus]":
        return list(map(store.rollouts.with_status, await store.rollouts.all()))

    rollouts = with_store(store_flags.settings(), run)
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
def show(name: Name, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """Show a rollout's plan and its current status."""
    name = options.as_id(name, "NAME")
    _print(_ask(lambda store: store.rollouts.get(name), store_flags), as_json=as_json)


@app.command()
@with_flag_groups
def stop(name: Name, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """End a rollout early.

    Each market returns to its own policy when its round next closes, or at `tec score --now`.
    """
    name = options.as_id(name, "NAME")
    _print(_ask(lambda store: store.rollouts.stop(name), store_flags), as_json=as_json)


def _ask(
    work: "Callable[[Store], Awaitable[Rollout]]", store_flags: options.StoreFlags
) -> "RolloutStatus":
    from tec.store import with_store

    async def run(store: "Store") -> "RolloutStatus":
        return store.rollouts.with_status(await work(store))

    return with_store(store_flags.settings(), run)


def _read_sizes(path: Path, how: "ReadOptions", markets: list[str]) -> dict[str, float]:
    """Return the mean of `matches` over each market's rows."""
    from tec.errors import InputError
    from tec.files import Id, Number

    with files.readings(how) as open_file:
        table = open_file(path).table([Id("market"), Number("matches", 0)])
    means = table.group_by("market").aggregate([("matches", "mean")]).to_pylist()
    sizes = {row["market"]: row["matches_mean"] for row in means}
    if missing := set(markets) - sizes.keys():
        raise InputError(f"{path} has no row of market {min(missing)!r}.")
    return {market: sizes[market] for market in markets}


def _times(rollout: "Rollout") -> list[str]:
    first, last = rollout.window
    zone = ZoneInfo(rollout.timezone)
    return [f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}" for time in (first, rollout.start, last)]


def _print(rollout: "RolloutStatus", *, as_json: bool) -> None:
    if as_json:
        print(rollout.model_dump_json(indent=2))
        return
    first, start, last = _times(rollout)
    steps = [
        (rollout.window[0], f"  From {first}, all serve {rollout.control_policy}."),
        (rollout.start, f"  From {start}, the treated serve {rollout.treatment_policy}."),
    ]
    for line in (
        f"Rollout {rollout.name}: {rollout.status}. Drawn with seed {rollout.seed}.",
        f"  Treated  {', '.join(rollout.treated)}",
        f"  Control  {', '.join(rollout.control)}",
        *(f"  Stratum  {', '.join(group)}" for group in rollout.strata),
        *(step for at, step in steps if at <= rollout.window[1]),
        *["  It was stopped before its start."] * (rollout.window[1] < rollout.start),
        f"  From {last}, each serves its own policy again.",
    ):
        out.print(printable(line))
    if rollout.window[0] < rollout.created_at:
        out.print(
            "The days before the start had begun when this was planned. The analysis uses only "
            f"those on which all markets served {rollout.control_policy}, and needs at least one.",
            style="yellow",
        )
