"""Ties a store to one archive.

Both keep the same mark: an id, and a count that rises whenever the archive is written. The archive
gets each new mark first. So it may be ahead of the store, as after a restore, while a copy falls
behind as soon as the original is written.
"""

import secrets
from typing import NamedTuple

from tec.archive import Archive
from tec.errors import ArchiveError, WrongArchiveError
from tec.store import Store
from tec.store.repositories.rounds import HISTORY_ROUNDS

_FILE = ".identity"
_NONE_KEPT = "none"


class _Mark(NamedTuple):
    id: str
    writes: int
    nonce: str
    """Tells apart two copies that were each written once since they were equal."""

    @classmethod
    def parse(cls, text: str) -> "_Mark | None":
        match text.split():
            case [name, writes, nonce] if writes.isdecimal():
                return cls(name, int(writes), nonce)
        return None

    def __str__(self) -> str:
        return f"{self.id} {self.writes} {self.nonce}"


async def check_archive(store: Store, archive: Archive) -> bool:
    """Return True if this is the store's archive, or False if it may become so. Writes nothing.

    Raises:
        WrongArchiveError: The store's rounds are in another archive.
        ArchiveError: The archive cannot be read.
    """
    stored = await store.identity.archive_mark()
    await _accepted(store, archive, stored)
    return _Mark.parse(stored) is not None


async def claim_archive(store: Store, archive: Archive) -> None:
    """Check as `check_archive` does, and leave every copy behind. Hold the archive's lock."""
    stored = await store.identity.archive_mark()
    found = await _accepted(store, archive, stored)
    if found and str(found) != stored:  # Or each failed attempt would put a copy further ahead.
        await _swap(store, archive, stored, str(found))
        stored = str(found)
    await _advance(store, archive, stored, found)


async def confirm_archive(store: Store, archive: Archive) -> None:
    """Raise as `check_archive` does. Call it after an erasure, without the lock.

    A copy that still has the erased rows can then no longer pass for the store's archive.
    """
    if await check_archive(store, archive):
        with archive.locked(wait=True):
            await claim_archive(store, archive)


async def adopt_archive(store: Store, archive: Archive) -> None:
    """Make this the store's archive under a new id, so that any other is refused."""
    with archive.locked(wait=True):
        await _advance(store, archive, await store.identity.archive_mark(), None)
    await store.identity.note_archive_problem(None)


async def note_none_kept(store: Store) -> None:
    """Record that a store without an archive drops its rounds, so that it can start one later."""
    await store.identity.swap_archive_mark("", _NONE_KEPT)


async def _accepted(store: Store, archive: Archive, stored: str) -> _Mark | None:
    """Return the archive's mark, if it has one, or raise `WrongArchiveError`."""
    with archive.reading():
        text = archive.load(_FILE) if archive.storage.exists(_FILE) else b""
        missing = None if stored else await _missing_round(store, archive)
    ours, found = _Mark.parse(stored), _Mark.parse(text.decode(errors="replace"))
    if not ours:
        cause = missing
    elif not found:
        cause = f"it lacks the file {_FILE}, as a new folder or an empty mount does"
    elif found.id != ours.id:
        cause = "it belongs to another store, or another archive has replaced it"
    elif found != ours and found.writes <= ours.writes:
        cause = "it is a copy, and the original has been written since"
    else:
        cause = None
    if cause:
        raise WrongArchiveError(
            f"{archive} is not this store's archive: {cause}. Correct TEC_ARCHIVE_DIR, or run "
            "`tec archive adopt` to go on in this one."
        )
    return found


async def _missing_round(store: Store, archive: Archive) -> str | None:
    """Name a recent round that has left Redis and is not in the archive, if there is one."""
    days = store.settings.archive_retention_days
    kept_since = store.clock() - days * 86400 if days else 0
    for market in await store.markets.names():
        history = await store.markets.history(market, limit=HISTORY_ROUNDS)
        waiting = set(await store.rounds.backlog.rounds(market))
        for each in history:
            is_due = each.round not in waiting and each.opened_at.timestamp() > kept_since
            if is_due and not archive.holds(each):
                return f"it lacks round {each.round} of {market!r}"
    return None


async def _advance(store: Store, archive: Archive, stored: str, last: _Mark | None) -> None:
    name, writes = (last.id, last.writes) if last else (secrets.token_hex(8), 0)
    archive.save(mark := str(_Mark(name, writes + 1, secrets.token_hex(4))), _FILE)
    await _swap(store, archive, stored, mark)


async def _swap(store: Store, archive: Archive, stored: str, mark: str) -> None:
    if not await store.identity.swap_archive_mark(stored, mark):
        raise ArchiveError(f"The store's archive changed while {archive} was checked. Try again.")
