"""What every import shares: its result, and the check that Redis kept what was stored."""

from collections.abc import Awaitable, Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec

from tec.store import Store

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
