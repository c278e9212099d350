"""`tec up`, `tec serve` and `tec score`: the processes of a deployment."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from cli.commands.sync import as_period
from cli.flags import options
from cli.output import out, print_error, print_table


def up(
    round_seconds: options.RoundSeconds = None,
    sync: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also run `tec sync` with this file.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="The period of --sync.", show_default="5m")
    ] = None,
    *,
    server: options.ServerFlags,
) -> None:
    """Run the API and the scorer, and an embedded Redis unless you give a Redis URL."""
    from cli.stack import running_api

    settings = server.settings(round_seconds=round_seconds)
    if every is not None:
        as_period(every)
        if sync is None:
            raise typer.BadParameter("it needs --sync", param_hint="--every")
    with running_api(settings) as stack:
        stack.start_scorer()
        causes = stack.start_sync(sync, every or "5m") if sync else []
        data = "TEC_REDIS_URL" if settings.redis_url else settings.data_dir
        out.print(f"Serving at {stack.url}, with the data in {data}. Ctrl-C stops it.")
        if causes:
            print_error(
                f"Sync failed, so lists lack its data. It will try again. {' '.join(causes)}"
            )
        stack.wait()


def serve(*, server: options.ServerFlags) -> None:
    """Run only the API, without the scorer."""
    from service.server import serve

    serve(server.settings())


def score(
    once: Annotated[bool, typer.Option("--once", help="Close due rounds, then exit.")] = False,
    now: Annotated[bool, typer.Option("--now", help="Close all rounds now, and exit.")] = False,
    round_seconds: options.RoundSeconds = None,
    as_json: options.Json = False,
    archive_dir: options.ArchiveDir = None,
    *,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="With --now: accept the time after a long outage.")
    ] = False,
    store_flags: options.StoreFlags,
) -> None:
    """Run only the scorer, which closes each round when it is due and publishes new thresholds."""
    from scorer import schedule
    from tec.logs import configure_logs
    from tec.store import with_store

    if once and now:
        raise typer.BadParameter("Give --once or --now, not both.")
    if trust_clock and not now:
        raise typer.BadParameter("Give --trust-clock with --now, so that it applies only once.")
    settings = store_flags.settings(round_seconds=round_seconds, archive_dir=archive_dir)
    configure_logs(settings, quiet=(once or now) and out.is_terminal)
    # Reading a page of served lists creates thousands of short-lived objects. At the default
    # threshold they trigger full garbage collections, each of which walks the million lists that
    # were read before.
    gc.set_threshold(200_000)
    if not (once or now):
        schedule.run_forever(settings)
        return

    if trust_clock:
        with_store(settings, lambda store: store.clock_guard.trust())
    length = None if now else settings.round_seconds
    outcome = with_store(
        settings, lambda store: schedule.close_markets(store, round_seconds=length)
    )
    if as_json:
        print(outcome.model_dump_json(indent=2))
    elif outcome.closed:
        print_table(
            ["Market", "Closed round", "Templates", "Posted", "Unfilled", "Open", "Workers served"],
            [
                (r.market, r.round, r.templates, r.posted, r.unfilled, r.open_capacity, r.workers)
                for r in outcome.closed
            ],
        )
    elif not outcome.failed:
        out.print("No round is due." if once else "There is no market yet.")
    for market, reason in outcome.failed.items():
        print_error(f"The round of {market!r} is still open. {reason}")
    for market, reason in outcome.unarchived.items():
        print_error(f"Closed rounds of {market!r} wait in Redis. {reason}")
    raise typer.Exit(1 if outcome.failed or outcome.unarchived else 0)
