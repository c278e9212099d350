"""`tec backup` and `tec restore`: all state out and in."""

from pathlib import Path
from typing import Annotated

import typer

from cli import options
from cli.output import print_counts


def backup(file: Path, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """Write all that is in the store to one file. It is safe under traffic."""
    from tec.store import with_store
    from tec.store.backup import back_up

    settings = store_flags.settings()
    print_counts(f"Wrote {file}", with_store(settings, lambda s: back_up(s, file)), as_json=as_json)


def restore(
    file: Path,
    force: Annotated[bool, typer.Option("--force", help="Delete what the store holds.")] = False,
    as_json: options.Json = False,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Load a backup into an empty store. The whole file is checked first."""
    from tec.store import with_store
    from tec.store.backup import restore

    settings = store_flags.settings()
    counts = with_store(settings, lambda store: restore(store, file, force=force))
    print_counts(f"Restored {file}", counts, as_json=as_json)
