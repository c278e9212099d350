"""`tec import`: bulk loading from files and folders."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Exit, Option

from cli import STARTED_AT
from cli.flags import files, options
from cli.output import print_counts
from tec.escaping import first_few

Kind = Literal["templates", "workers", "candidates", "favorites", "offerings", "events"]


def import_file(
    kind: Annotated[Kind, Argument(help="What the files hold.")],
    file: Annotated[
        list[Path],
        Argument(
            metavar="PATH...",
            help="Files and folders of CSV, TSV, JSON, Parquet or xlsx, read as one table; - for "
            "stdin.",
        ),
    ],
    market: Annotated[str | None, Option(help="The market for rows that name none.")] = None,
    as_json: options.Json = False,
    *,
    prune: Annotated[
        bool,
        Option(
            "--prune",
            help="Remove the workers, or favorites, of the file's markets that it leaves out.",
        ),
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Let --prune remove more than half of a market.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Count what --prune would remove, and write nothing.")
    ] = False,
    scores: Annotated[
        bool,
        Option("--scores", help="Take any numbers as probability, and keep only their order."),
    ] = False,
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="When the model's data was read. Templates that joined later count as newer.",
        ),
    ] = None,
    file_flags: files.FileFlags,
    store_flags: options.StoreFlags,
) -> None:
    """Load files into the store. By default, nothing is stored if any row is invalid.

    The columns for each kind of file are:

    \b
    templates   template_id; optional market, active, lat, lon, paused, default_probability,
                tags, requires
    workers     worker_id; optional market, lat, lon, qualifications, blocked_tags
    candidates  worker_id, template_id, probability; optional market
    favorites   worker_id, template_id; optional market
    offerings   offering_id, template_id, starts_at, capacity;
                optional filled, cancelled, updated_at, posted_at, market
    events      event_id, type, template_id, capacity or worker_id; optional occurred_at, market
    """
    if prune and kind not in ("candidates", "favorites"):
        raise BadParameter(
            f"it applies to candidates and favorites, not to {kind}", param_hint="--prune"
        )
    if (scores or as_of is not None) and kind != "candidates":
        flag = "--scores" if scores else "--as-of"
        raise BadParameter(f"it applies to candidates, not to {kind}", param_hint=flag)
    if (force or dry_run) and not prune:
        raise BadParameter("it needs --prune", param_hint="--force" if force else "--dry-run")
    more: dict[str, object] = {}
    if prune:
        more |= {"prune": True, "force": force, "dry_run": dry_run, "started_at": STARTED_AT}

    from tec import importing
    from tec.store import Store, with_store

    load = {
        "templates": importing.import_templates,
        "workers": importing.import_workers,
        "candidates": importing.import_candidates,
        "favorites": importing.import_favorites,
        "offerings": importing.import_offerings,
        "events": importing.import_events,
    }[kind]
    home = None if market is None else options.as_id(market, "--market")
    settings = store_flags.settings()
    how = file_flags.options(scores=scores)
    if as_of is not None:
        more["as_of"] = files.as_time(as_of, "--as-of", how)
    feed = f"import:{kind}" if home is None else f"import:{kind}:{home}"
    with files.readings(how) as open_file:

        async def run(store: Store) -> tuple[dict[str, int], int]:
            try:
                reading, before = open_file(file), set(await store.markets.names())
                counts = await load(store, reading, market=home, **more)
            except Exception as error:
                if not dry_run:
                    await store.runs.failed(feed, error)
                raise
            if not dry_run:
                await store.runs.succeeded(
                    feed,
                    rows=reading.rows,
                    counts=counts | {"rejected": reading.bad_rows},
                    errors=reading.reasons,
                )
            # Beside existing markets, a new one may be a misspelling, or a last row cut short.
            if before and (new := sorted(set(await store.markets.names()) - before)):
                reading.notes.append(f"New markets: {first_few(list(map(repr, new)))}.")
            return counts, reading.bad_rows

        counts, bad_rows = with_store(settings, run)

    counts["skipped_rows"] = bad_rows
    print_counts("Dry run" if dry_run else f"Imported {kind}", counts, as_json=as_json)
    if not dry_run and bad_rows and sum(counts.values()) == bad_rows:
        raise Exit(1)
