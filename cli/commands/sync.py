"""`tec sync`: makes the store match a platform's own tables and files."""

import json
import os
import signal
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from cli.flags import options
from cli.output import err, out, print_counts, printable, progress_bars

if TYPE_CHECKING:
    from tec.store import Store
    from tec.sync.outcome import Outcome

_SECONDS_BETWEEN_PROGRESS_LOGS = 10
_SECONDS_TO_STOP = 2


def sync(
    file: Annotated[Path, Argument(help="The TOML file that says what to read.")],
    every: Annotated[
        str | None, Option(metavar="PERIOD", help="Keep running, with a period such as 5m.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="KIND", help="Sync only this section. Repeatable.")
    ] = None,
    as_json: options.Json = False,
    *,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would change, and write nothing.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Let the first run remove more than max_removed.")
    ] = False,
    store_flags: options.StoreFlags,
) -> None:
    """Make the store match your database's tables, or your files. What they no longer hold goes."""
    from tec.logs import configure_logs
    from tec.store import open_store, with_store
    from tec.sync.file import read_sync_file
    from tec.sync.run import sync_once
    from tec.sync.schedule import Schedule, sync_and_record

    if every is not None and dry_run:
        raise BadParameter("Give --every or --dry-run, not both.")
    period = None if every is None else as_period(every)
    plan = read_sync_file(file)
    if unknown := [name for name in only or () if name not in plan.sections]:
        known = ", ".join(plan.sections)
        raise BadParameter(f"the file has {known}, and no {unknown[0]!r}", param_hint="--only")
    kinds = [kind for kind in plan.sections if not only or kind in only]
    settings = store_flags.settings(log_format="json" if as_json else None)
    configure_logs(settings)

    async def repeat(seconds: float) -> None:
        async with open_store(settings) as store:
            schedule = Schedule(store, plan, kinds, seconds, force, _progress)
            await schedule.run_forever(after_success=_close_first_rounds)

    async def once(store: "Store") -> dict[str, "Outcome"]:
        # asyncio would put off Ctrl-C until the next await, and so until a query ends.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with _progress() as progress:
            if not dry_run:
                return await sync_and_record(store, plan, kinds, force=force, progress=progress)
            return await sync_once(
                store, plan, only=kinds, dry_run=True, force=force, progress=progress
            )

    if period:
        _run_until_stopped(repeat(period))
    else:
        _print(with_store(settings, once), dry_run=dry_run, as_json=as_json)


def as_period(text: str) -> float:
    """Return the seconds of `--every`, or raise `BadParameter`."""
    from tec.sync.file import as_seconds

    try:
        return as_seconds(text)
    except ValueError as error:
        raise BadParameter(str(error), param_hint="--every") from None


def _print(outcomes: dict[str, "Outcome"], *, dry_run: bool, as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: vars(done) for name, done in outcomes.items()}, indent=2))
        return
    for name, done in outcomes.items():
        counts = {"rows": done.rows, **(done.counts or {"changed": 0})}
        print_counts(f"{'Would sync' if dry_run else 'Synced'} {name}", counts, as_json=False)
        if dry_run:
            for change, examples in done.examples.items():
                out.print(printable(f"  {change}, such as: {'; '.join(examples)}"))
        for remark in done.notes + done.errors:
            err.print(printable(f"  {remark}", keep="\n"), style="yellow")


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """Show bars on a terminal. Elsewhere, log the stage of a run that takes long."""
    from tec.sync.schedule import log

    logged_at = time.monotonic()

    def write(stage: str, share: float) -> None:
        nonlocal logged_at
        if time.monotonic() > logged_at + _SECONDS_BETWEEN_PROGRESS_LOGS:
            logged_at = time.monotonic()
            log.info("syncing", stage=stage, share=round(share, 2))

    with progress_bars() as bars:
        yield bars if err.is_terminal else write


async def _close_first_rounds(store: "Store") -> None:
    """Close each new market's first round, so that its lists follow its shifts at once."""
    from scorer.closing import close_round

    for market in [state.market async for state in store.markets.read_all() if not state.round]:
        await close_round(store, market, 0)


def _run_until_stopped(work: Coroutine[None, None, None]) -> None:
    """Run `work` until SIGINT or SIGTERM, and then cancel it.

    It gets a thread, because a database driver that waits for a query lets no signal handler run.
    """
    import asyncio

    loop, ended = asyncio.new_event_loop(), threading.Event()
    task = loop.create_task(work)
    task.add_done_callback(lambda _: ended.set())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        threading.Thread(target=loop.run_forever, daemon=True).start()
        ended.wait()
        task.result()
        return
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    loop.call_soon_threadsafe(task.cancel)
    if not ended.wait(_SECONDS_TO_STOP):
        err.show_cursor()
        os._exit(0)  # A run is safe to kill, and Python's own exit could wait for the driver.
