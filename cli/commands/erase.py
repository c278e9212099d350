"""`tec erase`: removes workers from Redis and the archive."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from cli.flags import options
from cli.output import err, print_counts
from tec.errors import ArchiveError
from tec.escaping import first_few

if TYPE_CHECKING:
    from tec.store import Store


def erase(
    worker_ids: Annotated[list[str], Argument(metavar="WORKER_ID...", help="The workers' ids.")],
    as_json: options.Json = False,
    archive_dir: options.ArchiveDir = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Erase workers from Redis and the archive. It needs access to the scorer's archive."""
    from scorer.archive_identity import confirm_archive
    from tec.archive import Archive
    from tec.archive.erasure import erase_workers
    from tec.store import with_store

    names = [options.as_id(name, "WORKER_ID") for name in worker_ids]
    settings = store_flags.settings(archive_dir=archive_dir)
    archive = Archive(settings.archive_folder)

    async def run(store: "Store") -> dict[str, int]:
        now = store.clock()  # A later time than Redis records would pass for a second erasure.
        if absent := [repr(name) for name in names if not await store.workers.erase(name)]:
            err.print(f"Not in Redis, so erased before or misspelt: {first_few(absent)}.")
        if not archive.exists():
            if not settings.archive:
                return {}
            if any([await store.markets.history(m, limit=1) for m in await store.markets.names()]):
                raise ArchiveError(
                    f"Erased from Redis, but there is no archive at {archive}. Give --archive-dir, "
                    "or set TEC_ARCHIVE=false if the scorer keeps none."
                )
        removed = erase_workers(archive, names, now=now)
        if settings.archive:
            await confirm_archive(store, archive)
        return removed

    print_counts("Erased", {"workers": len(names), **with_store(settings, run)}, as_json=as_json)
