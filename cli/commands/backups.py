"""`tec backup` and `tec restore`: copy the whole store to a file, and back."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cli.flags import options
from cli.output import err, print_counts, printable
from tec.errors import ArchiveError
from tec.locations import location

File = Annotated[Path, Argument(help="The backup file: a path, or s3://bucket/key.")]


def backup(file: File, as_json: options.Json = False, *, store_flags: options.StoreFlags) -> None:
    """Write everything in the store to one file. The service can keep running meanwhile."""
    from tec.store import with_store
    from tec.store.backup import back_up

    settings = store_flags.settings()
    counts = with_store(settings, lambda store: back_up(store, file))
    print_counts(f"Wrote {location(file)}", counts, as_json=as_json)


def restore(
    file: File,
    force: Annotated[bool, Option("--force", help="Delete the store's data first.")] = False,
    as_json: options.Json = False,
    archive_dir: options.ArchiveDir = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Load a backup into an empty store. The whole file is checked before anything is written."""
    from scorer.archive_identity import check_archive
    from tec.archive import Archive
    from tec.store import Store, with_store
    from tec.store.backup import restore

    settings = store_flags.settings(archive_dir=archive_dir)

    async def run(store: Store) -> dict[str, int]:
        counts = await restore(store, file, force=force)
        if "erasures_unchecked" not in counts:
            try:
                await check_archive(store, Archive(settings.archive_folder))
            except ArchiveError as error:
                err.print(printable(str(error)))
                counts["erasures_unchecked"] = 1
        return counts

    counts = with_store(settings, run)
    print_counts(f"Restored {location(file)}", counts, as_json=as_json)
    if "erasures_unchecked" in counts:
        err.print(
            "Warning: the record of erasures in this store's archive was not read, so workers who "
            "were erased since the backup may be back, unless this Redis remembered them. Restore "
            "again with --force, TEC_ARCHIVE=true and the scorer's --archive-dir, or repeat those "
            "erasures."
        )
    if stale := counts.get("stale_slots"):
        err.print(
            f"Warning: {stale:,} slots were free in this backup, in shifts that have since started "
            "over a day ago. The next round counts them as unfilled, and a resend cannot correct "
            "that. To discard the scores that they earn, run `tec score --now`, and then send "
            "POST /markets/{market}/reset for each market."
        )
