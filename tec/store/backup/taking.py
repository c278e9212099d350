"""Taking a backup under traffic. A backup writes nothing to Redis, and blocks no other client.

Four things must be consistent: each market's table, its pending events, the event ids that were
seen, and the offerings' states. Batches are numbered, so the last three are all copied up to the
same batch. If a round closes while the markets are being copied, they are copied again.

Workers are copied later, and may be newer. The catalog is copied last, so it has every template
that the rest of the backup refers to.
"""

import asyncio
import secrets
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from gzip import GzipFile
from hashlib import sha256
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import orjson

from tec.buckets import BucketPath, data_path
from tec.errors import InputError, NotFoundError, StoreChangedError, StoreError
from tec.store import Store
from tec.store.backup import file
from tec.store.backup.file import Record
from tec.store.encodings.offerings import HISTORY_PREFIX, OfferingState
from tec.store.redis.connection import in_chunks
from tec.store.redis.scanning import as_fields, scan_hash, scan_keys, scan_stream
from tec.store.repositories.samples import MOST_LOST_SHARE
from tec.store.repositories.view_histories import LIFE_SECONDS

_ATTEMPTS = 30
_ATTEMPTS_AT_WHOLE = 3
_SECONDS_BETWEEN_ATTEMPTS = 0.5
_PAGE = 100


async def back_up(store: Store, path: Path | str) -> dict[str, int]:
    """Write the store's data to `path`, and return the number of `markets` and of `bytes`.

    Raises:
        InputError: `path` cannot be written, holds something other than a backup, or holds a
            backup that this one must not replace, because the store has lost data.
        StoreError: Redis failed, or did not hold still during any attempt. `path` is unchanged.
    """
    path = data_path(path)
    for _ in range(_ATTEMPTS_AT_WHOLE - 1):
        with suppress(StoreChangedError):
            return await _back_up(store, path)
        await asyncio.sleep(_SECONDS_BETWEEN_ATTEMPTS)
    return await _back_up(store, path)


async def _back_up(store: Store, path: Path) -> dict[str, int]:
    await store.check()
    place = sha256(f"{store.redis.address} {store.keys.prefix}".encode()).hexdigest()[:16]
    stored_format, store_id = await store.identity.stored_format(), store.identity.known or b""
    origin = {
        "format": stored_format,
        "place": place,
        "store": store_id.decode(),
        "at": store.clock(),
    }
    beside = None if isinstance(path, BucketPath) else path.parent
    with file.writing(path, origin) as stream, TemporaryFile(dir=beside) as scratch:
        async with store.unchanged():
            if path.exists() and (loss := await _loss(store, path, origin)):
                raise InputError(
                    f"The store at {store.redis.address} {loss}, so {path} was left as it is. "
                    "Check TEC_REDIS_URL, TEC_DATA_DIR and TEC_KEY_PREFIX, or restore that backup. "
                    "To back the store up as it is, name another file."
                )
            try:
                markets = await _copy_all(store, stream, scratch)
            except NotFoundError:
                raise StoreChangedError(
                    "A market vanished during the backup. Run it again."
                ) from None
    return {"markets": len(markets), "bytes": path.stat().st_size}


async def _copy_all(store: Store, stream: GzipFile, scratch: IO[bytes]) -> list[str]:
    """Write every record to the stream, and return the names of the markets."""
    # These come before the workers, so what is copied of an erased worker is from a new sign-up.
    await _write_keys(store, stream, [store.keys.erasures])
    # These come next: a batch that leaves them meanwhile is in a log by the time it is copied.
    await _write_keys(store, stream, [store.keys.parked_events])
    last_batch = await _copy_markets(store, scratch)
    scratch.seek(0)
    shutil.copyfileobj(scratch, stream)

    async for records in _seen_ids(store, last_batch):
        stream.write(file.pack(records))
    async for records in _workers(store):
        stream.write(file.pack(records))
    markets = await store.markets.names()
    await _write_keys(store, stream, store.keys.unsynchronised(markets))
    stream.write(file.pack(await _catalog(store)))
    return markets


async def _loss(store: Store, path: Path, origin: dict[str, Any]) -> str | None:
    """Say how the store has lost data that the backup at `path` may hold, if it has."""
    with path.open("rb") as raw:
        earlier = file.header_of(raw)
    if not (markets := await store.markets.names()):
        return "is empty"
    is_other = earlier.get("store") not in ("", None, (store.identity.known or b"").decode())
    if (is_other and earlier.get("place") == origin["place"]) or await store.identity.was_emptied():
        return "has been emptied"
    catalog = await store.templates.catalog()
    for market in markets:
        if (await store.markets.read(market)).was_lost:
            return f"has lost the state of market {market!r}"
        size = await store.samples.size(market)
        usable = sum([1 async for _ in store.samples.candidates(market, catalog)])
        if size - usable > MOST_LOST_SHARE * size:
            return f"has lost workers of market {market!r}"
        profiles = await store.profiles.sampled(market)
        if profiles.count(None) > MOST_LOST_SHARE * len(profiles):
            return f"has lost profiles of market {market!r}"
    return None


async def _copy_markets(store: Store, scratch: IO[bytes]) -> int:
    """Copy every market as it was after one batch of events, and return that batch's number."""
    for _ in range(_ATTEMPTS):
        scratch.seek(0)
        scratch.truncate()
        before = await _progress(store)
        first_batch = await _last_batch(store)
        await _write_keys(store, scratch, store.keys.offerings)
        last_batch = await _last_batch(store)
        counter = _record(store, b"SET", store.keys.event_batches, [b"%d" % last_batch])
        scratch.write(file.pack([counter]))
        meanwhile: list[dict[bytes, bytes]] = []
        for market in before:
            for key in await store.rounds.keys_of(market):
                async for record in _copy(store, key, last_batch=last_batch):
                    scratch.write(file.pack([record]))
                    entry = as_fields(record.arguments[1:]) if record.command == b"XADD" else {}
                    is_stored = b"offerings" in entry and b"departures" not in entry
                    if is_stored and int(entry[b"batch"]) > first_batch:
                        meanwhile.append(entry)
        scratch.write(file.pack(_offerings_of(store, meanwhile)))
        if before == await _progress(store):
            return last_batch
    raise StoreError("Rounds close faster than they can be copied. Stop the scorer, and try again.")


async def _last_batch(store: Store) -> int:
    return int(await store.redis.call("GET", store.keys.event_batches) or 0)


def _offerings_of(store: Store, entries: list[dict[bytes, bytes]]) -> Iterator[Record]:
    """Yield the states that these log entries stored, which the earlier copy may have missed."""
    for entry in sorted(entries, key=lambda entry: int(entry[b"batch"])):
        for offering_id, state, replaced in orjson.loads(entry[b"offerings"]):
            is_counted = replaced or not OfferingState(*state).is_history
            name = offering_id if is_counted else HISTORY_PREFIX + offering_id
            field = [name.encode(), orjson.dumps(state)]
            yield _record(store, b"HSET", store.keys.offering(offering_id), field)


async def _progress(store: Store) -> dict[str, object]:
    return {market: await store.rounds.progress(market) for market in await store.markets.names()}


async def _seen_ids(store: Store, last_batch: int) -> AsyncIterator[list[Record]]:
    async for keys in scan_keys(store.redis, store.keys.seen_event("*")):
        batches = await store.redis.get_many(keys)
        yield [
            _record(store, b"SETEX", key, [batch])
            for key, batch in zip(keys, batches, strict=True)
            if batch and int(batch.split()[0]) <= last_batch
        ]


async def _workers(store: Store) -> AsyncIterator[list[Record]]:
    async for found in scan_keys(store.redis, store.keys.of_all_workers):
        for keys in in_chunks(found, _PAGE):
            pairs = zip(keys, await store.redis.get_many(keys), strict=True)
            yield [
                _record(store, b"SETEX", key, [value, b"%d" % LIFE_SECONDS])
                if store.keys.is_shown(key)
                else _record(store, b"SETEX" if store.keys.is_erased(key) else b"SET", key, [value])
                for key, value in pairs
                if value
            ]


async def _catalog(store: Store) -> list[Record]:
    """Return the templates' records, made from this process's copy of the catalog.

    A scan of the Redis hash could include a new template but miss one added just before it, which
    would leave a gap in the indexes. The copy has no such gaps.
    """
    catalog, keys = await store.templates.catalog(), store.keys
    if not len(catalog):
        return []
    pairs = [(row[0].encode(), orjson.dumps(row)) for row in catalog.records()]
    head = b"%d-%d" % (catalog.version, secrets.randbits(48))
    return [
        *(_record(store, b"HSET", keys.templates, [*chain(*c)]) for c in in_chunks(pairs, 1000)),
        _record(store, b"XADD", keys.catalog_changes, [head, b"records", b"[]"]),
        _record(store, b"SET", keys.catalog_head, [head]),
    ]


async def _write_keys(store: Store, out: GzipFile | IO[bytes], keys: list[str]) -> None:
    for key in keys:
        async for record in _copy(store, key):
            out.write(file.pack([record]))


async def _copy(store: Store, key: str, *, last_batch: int = 0) -> AsyncIterator[Record]:
    """Yield the records of a key of any type. In an event log, skip batches after `last_batch`."""
    call: Any = store.redis.call
    kind = await call("TYPE", key)
    if kind == b"string" and (value := await call("GET", key)):
        yield _record(store, b"SET", key, [value])
    elif kind == b"set" and (members := await call("SMEMBERS", key)):
        yield _record(store, b"SADD", key, sorted(members))
    elif kind == b"list" and (items := await call("LRANGE", key, 0, -1)):
        yield _record(store, b"RPUSH", key, items)
    elif kind == b"zset" and (flat := await call("ZRANGE", key, 0, -1, "WITHSCORES")):
        yield _record(store, b"ZADD", key, flat[::-1])
    elif kind == b"hash":
        async for page in scan_hash(store.redis, key):
            if page:
                yield _record(store, b"HSET", key, [*chain(*page.items())])
    elif kind == b"stream":
        async for place, fields in scan_stream(store.redis, key):
            if int(fields.get(b"batch", 0)) <= last_batch:
                yield _record(store, b"XADD", key, [place, *chain(*fields.items())])


def _record(store: Store, command: bytes, key: str, arguments: list[bytes]) -> Record:
    return Record(command, key.removeprefix(store.keys.prefix).encode(), arguments)
