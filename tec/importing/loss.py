"""What every import shares: its result, the check that Redis kept it, and a note on erasures."""

from collections.abc import Awaitable, Callable, Collection, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec

from tec.files import Reading
from tec.store import Store
from tec.store.repositories.erasures import erased_note

Counts = dict[str, int]
Importer = Callable[..., Awaitable[Counts]]

P = ParamSpec("P")


def checked_for_loss(
    importer: Callable[Concatenate[Store, P], Awaitable[Counts]],
) -> Callable[..., Coroutine[Any, Any, Counts]]:
    """Make an import raise `StoreChangedError` if Redis may have lost part of what it stored."""

    @wraps(importer)
    async def checked(store: Store, *args: P.args, **options: P.kwargs) -> Counts:
        async with store.unchanged():
            counts = await importer(store, *args, **options)
        if counts.get("candidates"):
            await store.identity.note_load(is_whole=False)
        return counts

    return checked


def report_erased(reading: Reading, worker_ids: Collection[str]) -> Counts:
    """Note that the file names these erased workers, and return their count, if there are any."""
    if not worker_ids:
        return {}
    reading.notes.append(erased_note(worker_ids))
    return {"erased_workers": len(worker_ids)}
