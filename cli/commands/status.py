"""`tec status`: the health of each market."""

from typing import TYPE_CHECKING, Annotated

import typer

from cli.flags import options
from cli.output import out, print_table, printable

if TYPE_CHECKING:
    from tec.schemas.status import FeedStatus


def status(
    as_json: options.Json = False,
    round_seconds: options.RoundSeconds = None,
    forget: Annotated[
        list[str] | None,
        typer.Option(metavar="FEED", help="Stop reporting a feed that is no longer used."),
    ] = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Show each market's state and any problems. Exit with 1 if a problem needs action now."""
    from tec.diagnostics import Inspector
    from tec.diagnostics.feeds import in_words
    from tec.errors import NotFoundError
    from tec.schemas.status import Status
    from tec.store import Store, with_store

    async def inspect(store: Store) -> Status:
        for feed in forget or ():
            if not await store.runs.forget(feed):
                raise NotFoundError(f"There is no feed {feed!r}. `tec status` lists the feeds.")
        return await Inspector(store).status()

    settings = store_flags.settings(round_seconds=round_seconds)
    report = with_store(settings, inspect)
    if as_json:
        print(report.model_dump_json(indent=2))
    else:
        out.print(f"Redis at {report.redis}\n")
        if report.markets:
            print_table(
                [
                    "Market",
                    "Policy",
                    "Round",
                    "Table age",
                    "Templates",
                    "Fill rate",
                    "Fallback share",
                ],
                [
                    (
                        m.market,
                        m.policy,
                        m.round,
                        f"{m.table_age_seconds:,.0f} s",
                        m.active_templates,
                        "" if m.fill_rate is None else f"{m.fill_rate:.0%}",
                        f"{m.last_round.fallback_share:.0%}"
                        if m.last_round and m.last_round.exposure
                        else "",
                    )
                    for m in report.markets
                ],
            )
        elif not report.loading:
            out.print("There is no market yet. Load one with `tec sync` or `tec import`.")
        if report.loading:
            out.print("\nA feed's first run is under way, so some data is still missing.")
        if report.feeds:
            out.print()
            print_table(
                ["Feed", "Every", "Last run", "Rows", "Result"],
                [
                    (
                        f.feed,
                        in_words(f.period_seconds) if f.period_seconds else "",
                        f"{in_words(f.age_seconds)} ago",
                        f.rows,
                        _result(f),
                    )
                    for f in report.feeds
                ],
            )
        for rollout in report.rollouts:
            if rollout.status not in ("ended", "stopped"):
                out.print(printable(f"\nRollout {rollout.name}: {rollout.status}.", keep="\n"))
        for finding in report.findings:
            style = "red" if finding.level == "error" else "yellow"
            out.print(f"\n{finding.level.title()}: {printable(finding.detail)}", style=style)
    raise typer.Exit(0 if report.ok else 1)


def _result(feed: "FeedStatus") -> str:
    if feed.failures:
        return "failed"
    if feed.success_age_seconds is None:
        return "not finished"
    counts = (f"{name.replace('_', ' ')} {n:,}" for name, n in feed.counts.items() if n)
    return ", ".join(counts) or "no change"
