"""`tec status`: the health of each market."""

import typer

from cli.flags import options
from cli.output import out, print_table, printable


def status(
    as_json: options.Json = False,
    round_seconds: options.RoundSeconds = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Show each market's state and any problems. Exit with 1 if a problem needs action now."""
    from tec.diagnostics import Inspector
    from tec.store import with_store

    settings = store_flags.settings(round_seconds=round_seconds)
    report = with_store(settings, lambda store: Inspector(store).status())
    if as_json:
        print(report.model_dump_json(indent=2))
    else:
        out.print(f"Redis at {report.redis}\n")
        if report.markets:
            print_table(
                ["Market", "Policy", "Round", "Table age", "Templates", "Fallback share"],
                [
                    (
                        m.market,
                        m.policy,
                        m.round,
                        f"{m.table_age_seconds:,.0f} s",
                        m.active_templates,
                        f"{m.last_round.fallback_share:.0%}"
                        if m.last_round and m.last_round.exposure
                        else "",
                    )
                    for m in report.markets
                ],
            )
        else:
            out.print("There is no market yet. Load one with `tec import candidates FILE`.")
        for rollout in report.rollouts:
            if rollout.status not in ("ended", "stopped"):
                out.print(printable(f"\nRollout {rollout.name}: {rollout.status}.", keep="\n"))
        for finding in report.findings:
            style = "red" if finding.level == "error" else "yellow"
            out.print(f"\n{finding.level.title()}: {printable(finding.detail)}", style=style)
    raise typer.Exit(0 if report.ok else 1)
