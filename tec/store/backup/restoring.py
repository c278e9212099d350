"""Restoring a backup. Until the restore is complete, every process refuses to use the store."""

from collections.abc import Iterable
from pathlib import Path

from tec.errors import InputError
from tec.locations import local_path
from tec.schemas.offerings import HISTORY_HOURS
from tec.store import Store
from tec.store.backup import file
from tec.store.backup.file import Record
from tec.store.redis.connection import Call, Script, in_chunks
from tec.store.redis.scanning import scan_keys, unchanged

_BEGIN = Script("begin_restore")
_SET_EXPIRING = Script("set_expiring")
_SET_LIST = Script("set_list")
_BYTES_PER_WRITE = 2**19
_ARGUMENTS_PER_COMMAND = 2000


async def restore(store: Store, path: Path, *, force: bool = False) -> dict[str, int]:
    """Replace the store's contents with the backup at `path`.

    Args:
        store: The store to restore into.
        path: A file that `back_up` wrote. The whole file is checked before the store changes.
        force: Restore even if the store has data. That data is deleted.

    Returns:
        The numbers of `markets` and `templates` that the store holds afterwards. If there are
        any, `stale_slots` counts the free slots of shifts that were ahead in the backup, and are
        now too old for a resend to correct.

    Raises:
        InputError: The file is unreadable or damaged, or the store has data and `force` is False.
        StoreFormatError: This release cannot read the backup's format.
    """
    keys, redis = store.keys, store.redis
    try:
        raw = local_path(path).open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    with raw:
        for _ in file.read(raw):
            pass
        if not force and await _holds_data(store):
            raise InputError(
                f"The store at {redis.address} has data under the prefix {keys.prefix!r}. "
                "Give --force to replace it."
            )
        async with unchanged(redis):
            await redis.run(_BEGIN, [keys.restoring])
            await store.markets.announce()
            async for found in scan_keys(redis, keys.everything):
                await redis.delete([key for key in found if key != keys.restoring])
            await _write(store, file.read(raw))
            markets = await store.markets.names()
            for market in markets:
                await store.markets.renew(market)
    stale = sum([await _stale_slots(store, market) for market in markets])
    await store.identity.note_load(is_whole=True)
    await redis.call("DEL", keys.restoring)
    counts = {"markets": len(markets), "templates": len(await store.templates.catalog())}
    return counts | {"stale_slots": stale} if stale else counts


async def _stale_slots(store: Store, market: str) -> int:
    _, starts_at, _, _, free = (await store.rounds.ledger(market)).upcoming.T
    return int(free[starts_at < store.clock() - HISTORY_HOURS * 3600].sum())


async def _holds_data(store: Store) -> bool:
    # Running processes leave these keys even in an empty store.
    keys = store.keys
    idle = {keys.heartbeat, keys.change_token, keys.emptied, keys.swept, keys.clock}
    async for found in scan_keys(store.redis, store.keys.everything):
        if not idle.issuperset(found):
            return True
    return False


async def _write(store: Store, records: Iterable[Record]) -> None:
    """Write the records to Redis. String keys are many and small, so they go in batches."""
    strings: dict[str, bytes] = {}
    expiring: list[Call] = []

    async def flush() -> None:
        await store.redis.set_many(strings)
        await store.redis.run_each(_SET_EXPIRING, expiring)
        strings.clear()
        expiring.clear()

    size = 0
    for command, suffix, arguments in records:
        key = store.keys.prefix + suffix.decode()
        if command == b"SET":
            strings[key] = arguments[0]
        elif command == b"SETEX":  # An event id has no saved expiry: it gets a new dedupe window.
            life = int(arguments[1]) if len(arguments) > 1 else store.event_log.dedupe_seconds
            expiring.append(([key], [arguments[0], life]))
        elif command == b"RPUSH":
            await store.redis.run(_SET_LIST, [key], arguments)
        else:
            # The chunks have an even size, since fields and scores come in pairs.
            for chunk in in_chunks(arguments, _ARGUMENTS_PER_COMMAND):
                await store.redis.call(command.decode(), key, *chunk)
        if (size := size + len(arguments[0]) + 256) > _BYTES_PER_WRITE:
            await flush()
            size = 0
    await flush()
