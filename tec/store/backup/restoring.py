"""Restoring a backup. Until the restore is complete, every process refuses to use the store."""

from collections.abc import Collection, Iterable
from pathlib import Path

from tec.archive import Archive
from tec.archive.erasure import Erasures
from tec.buckets import data_path
from tec.errors import ArchiveError, InputError
from tec.schemas.offerings import HISTORY_HOURS
from tec.schemas.workers import worker_digest
from tec.store import Store
from tec.store.backup import file
from tec.store.backup.file import Record
from tec.store.encodings.offerings import life_of
from tec.store.redis.connection import Call, Script, in_chunks
from tec.store.redis.scanning import as_fields, scan_keys, unchanged
from tec.store.repositories.feeding.events import locate

_SET_EXPIRING = Script("set_expiring")
_SET_LIST = Script("set_list")
_BYTES_PER_WRITE = 2**19
_ARGUMENTS_PER_COMMAND = 2000
_CLOCK_SKEW_SECONDS = 600  # Two clocks may each be five minutes from that of Redis.


async def restore(store: Store, path: Path | str, *, force: bool = False) -> dict[str, int]:
    """Replace the store's contents with the backup at `path`, less the workers erased since.

    Args:
        store: The store to restore into.
        path: A file that `back_up` wrote. The whole file is checked before the store changes.
        force: Restore even if the store has data. That data is deleted.

    Returns:
        The numbers of `markets` and `templates` that the store holds afterwards. If there are
        any, `stale_slots` counts the free slots of shifts that were ahead in the backup, and are
        now too old for a resend to correct, and `erased_workers` counts those left out.
        `erasures_unchecked` is 1 if no archive had a record of erasures.

    Raises:
        InputError: The file is unreadable or damaged, or the store has data and `force` is False.
        ArchiveError: The archive's record of erasures cannot be read. Nothing was changed.
        StoreFormatError: This release cannot read the backup's format.
    """
    keys, redis = store.keys, store.redis
    with file.opened(data_path(path)) as raw:
        fields: list[bytes] = []
        for _, suffix, arguments in file.read(raw):
            if keys.prefix.encode() + suffix == keys.erasures.encode():
                fields += arguments
        in_backup = {key.decode(): float(at) for key, at in as_fields(fields).items()}
        if not force and await _holds_data(store):
            raise InputError(
                f"The store at {redis.address} has data under the prefix {keys.prefix!r}. "
                "Give --force to replace it."
            )
        in_archive = _archived_erasures(store)
        old_before = file.header_of(raw).get("at", 0) - _CLOCK_SKEW_SECONDS
        kept = {keys.restoring, keys.erasures, keys.erasures_revision}
        async with unchanged(redis):
            await redis.set_when_full({keys.restoring: 1})  # The deletion below frees memory.
            await store.markets.announce()
            async for found in scan_keys(redis, keys.everything):
                await redis.delete([key for key in found if key not in kept])
            for times in (in_backup, in_archive or {}):
                await store.erasures.add(times)
            # After an erasure that the backup knew of, it holds only what came with a new sign-up.
            recorded = await store.erasures.all()
            erased = {key for key, at in recorded.items() if at > in_backup.get(key, old_before)}
            left_out = await _write(store, file.read(raw), erased)
            markets = await store.markets.names()
            for market in markets:
                await store.markets.renew(market)
                for sample in (store.samples, store.profiles.sample) if erased else ():
                    names = await sample.worker_ids(market)
                    gone = [name for name in names if worker_digest(name) in erased]
                    await sample.remove_from(market, gone)
    await store.identity.note_load(is_whole=True)
    await redis.call("DEL", keys.restoring)
    counts = {"markets": len(markets), "templates": len(await store.templates.catalog())}
    warnings = {
        "stale_slots": await _stale_slots(store),
        "erased_workers": len(left_out),
        "erasures_unchecked": int(in_archive is None),
    }
    return counts | {name: count for name, count in warnings.items() if count}


def _archived_erasures(store: Store) -> dict[str, float] | None:
    if not store.settings.archive:
        return None
    archive = Archive(store.settings.archive_folder)
    try:
        record = Erasures(archive)
    except ArchiveError as error:
        raise ArchiveError(
            f"{error} Nothing was restored, since erased workers could return. To restore without "
            "the archive's record of erasures, set TEC_ARCHIVE=false."
        ) from None
    return record.times if record.exists or archive.exists() else None


async def _stale_slots(store: Store) -> int:
    """Go by the offerings' states, since a ledger lacks the changes of the open round."""
    catalog, slots = await store.templates.catalog(), 0
    markets = {state.market: state async for state in store.markets.read_all()}
    too_old = store.clock() - HISTORY_HOURS * 3600
    for shift in (await store.offerings.all()).values():
        index, name = locate(catalog, shift.template_id)
        if (
            (market := markets.get(name or ""))
            and shift.life == life_of(market.life, catalog.reset_versions.item(index))
            and market.published_at.timestamp() < shift.starts_at_ms / 1000 < too_old
            and not (shift.cancelled or shift.is_history)
        ):
            slots += max(shift.capacity - shift.filled, 0)
    return slots


async def _holds_data(store: Store) -> bool:
    # Running processes leave these keys even in an empty store.
    keys = store.keys
    idle = {keys.heartbeat, keys.change_token, keys.emptied, keys.swept, keys.clock}
    idle |= {keys.runs, keys.run_errors}
    idle |= {keys.erasures, keys.erasures_revision, keys.archive, keys.archive_problem}
    async for found in scan_keys(store.redis, store.keys.everything):
        if not idle.issuperset(found):
            return True
    return False


async def _write(store: Store, records: Iterable[Record], erased: Collection[str]) -> set[str]:
    """Write the records, except those of workers with an `erased` digest, and return those workers.

    String keys are many and small, so they go in batches.
    """
    left_out: set[str] = set()
    strings: dict[str, bytes] = {}
    expiring: list[Call] = []

    async def flush() -> None:
        await store.redis.set_many(strings)
        await store.redis.run_each(_SET_EXPIRING, expiring)
        strings.clear()
        expiring.clear()

    keys, size = store.keys, 0
    for command, suffix, arguments in records:
        key = keys.prefix + suffix.decode()
        if key == keys.erasures:
            continue
        if erased and keys.is_of_worker(key) and worker_digest(keys.worker_of(key)) in erased:
            left_out.add(keys.worker_of(key))
        elif command == b"SET":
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
    return left_out
