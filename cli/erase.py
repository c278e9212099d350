"""`tec erase`: removes workers from Redis and the archive."""

from typing import Annotated

from typer import Argument

from cli import options
from cli.output import print_counts


def erase(
    worker_ids: Annotated[list[str], Argument(metavar="WORKER_ID...", help="The workers' ids.")],
    as_json: options.Json = False,
    archive_dir: options.ArchiveDir = None,
    *,
    store_flags: options.StoreFlags,
) -> None:
    """Erase workers from Redis and the archive. Run this on the machine that has the archive."""
    from tec.archive import Archive
    from tec.archive.erasure import erase_workers
    from tec.errors import ArchiveError
    from tec.store import Store, with_store

    names = [options.as_id(name, "WORKER_ID") for name in worker_ids]
    settings = store_flags.settings(archive_dir=archive_dir)
    folder = settings.archive_folder

    async def run(store: Store) -> dict[str, int]:
        for name in names:
            await store.workers.erase(name)
        if not (folder / "rounds").exists():
            if not settings.archive:
                return {}
            if any([await store.markets.history(m, limit=1) for m in await store.markets.names()]):
                raise ArchiveError(
                    f"Erased from Redis, but there is no archive at {folder}. Give --archive-dir, "
                    "or set TEC_ARCHIVE=false if the scorer keeps none."
                )
        return erase_workers(Archive(folder), names, now=store.clock())

    print_counts("Erased", {"workers": len(names), **with_store(settings, run)}, as_json=as_json)
