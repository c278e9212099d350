"""`tec archive`: look after the Parquet archive."""

from typer import Typer

from cli.flags import options
from cli.flags.groups import with_flag_groups
from cli.output import out, printable

app = Typer(help="Look after the archive of closed rounds.", no_args_is_help=True)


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
