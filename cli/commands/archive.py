"""`tec archive`: look after the Parquet archive."""

import time

from typer import Typer

from cli.flags import options
from cli.flags.groups import with_flag_groups
from cli.output import out, print_counts, printable
from tec.errors import ArchiveError

app = Typer(help="Look after the archive of closed rounds.", no_args_is_help=True)


@app.command()
@with_flag_groups
def compact(
    archive_dir: options.ArchiveDir = None,
    as_json: options.Json = False,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Merge the files of each finished day. The scorer also does so, a little at a time."""
    from tec.archive import Archive, compaction

    archive = Archive(store_flags.settings(archive_dir=archive_dir).archive_folder)
    if not archive.exists():
        raise ArchiveError(f"There is no archive at {archive}. Give --archive-dir.")
    with archive.locked(wait=True):
        done = compaction.compact(archive, now=time.time())
    print_counts("Merged", {"files": done.merged}, as_json=as_json)
    done.check()


@app.command()
@with_flag_groups
def adopt(archive_dir: options.ArchiveDir = None, *, store_flags: options.StoreFlags) -> None:
    """Make this folder the store's archive, even if it is empty or lacks rounds."""
    from scorer.archive_identity import adopt_archive
    from tec.archive import Archive
    from tec.store import with_store

    settings = store_flags.settings(archive_dir=archive_dir)
    archive = Archive(settings.archive_folder)
    with_store(settings, lambda store: adopt_archive(store, archive))
    out.print(
        f"{printable(str(archive))} is now the store's archive. Scorers refuse any other, and "
        "`tec erase` no longer answers for an earlier one."
    )
