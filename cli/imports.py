"""`tec import`: bulk loading from a file."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from cli import files, options
from cli.output import print_counts

Kind = Literal["templates", "candidates", "favorites", "offerings", "events"]


def import_file(
    kind: Annotated[Kind, Argument(help="What the file holds.")],
    file: Annotated[Path, Argument(help="CSV, TSV, JSON Lines, Parquet or xlsx; - for stdin.")],
    market: Annotated[str | None, Option(help="The market for rows that name none.")] = None,
    as_json: options.Json = False,
    *,
    file_flags: files.FileFlags,
    store_flags: options.StoreFlags,
) -> None:
    """Load a file into the store. By default, nothing is stored if any row is invalid.

    The columns for each kind of file are:

    \b
    templates   template_id; optional market, active, lat, lon, paused, default_probability, tags
    candidates  worker_id, template_id, probability; optional market
    favorites   worker_id, template_id; optional market
    offerings   offering_id, template_id, starts_at, capacity;
                optional filled, cancelled, updated_at, posted_at, market
    events      event_id, type, template_id, capacity or worker_id; optional occurred_at, market
    """
    from tec import importing
    from tec.store import with_store

    load = {
        "templates": importing.import_templates,
        "candidates": importing.import_candidates,
        "favorites": importing.import_favorites,
        "offerings": importing.import_offerings,
        "events": importing.import_events,
    }[kind]
    home = None if market is None else options.as_id(market, "--market")
    settings = store_flags.settings()
    how = file_flags.options()
    with files.readings(how) as open_file:
        reading = open_file(file)
        counts = with_store(settings, lambda store: load(store, reading, market=home))

    counts["skipped_rows"] = reading.bad_rows
    print_counts(f"Imported {kind}", counts, as_json=as_json)
    if reading.bad_rows and sum(counts.values()) == reading.bad_rows:
        raise Exit(1)
