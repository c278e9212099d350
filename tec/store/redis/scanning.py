"""Reading more than one reply can hold. A scan is whole, or it raises `StoreChangedError`.

A cursor means nothing on another server, and a scan of one master after another misses the keys
that move between them. So a scan stays on one connection, and checks that nothing has moved.
"""

import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from redis.asyncio.connection import AbstractConnection
from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from tec.errors import StoreChangedError
from tec.store.redis.connection import Connection
from tec.store.redis.failures import FAILURES
from tec.store.redis.node import Command, Node

_ENTRIES = 50
_INFO = ("INFO", "server", "replication", "commandstats")
# These change with a restart, a failover or a flush.
_IDENTITY = re.compile(rb"^(?:run_id|master_replid|role|cmdstat_flush\w+):[^,\r]*", re.MULTILINE)


async def scan_keys(redis: Connection, pattern: str) -> AsyncIterator[list[str]]:
    """Yield pages of the keys that match. A key may come more than once."""
    async with unchanged(redis, hash_slots=True):
        for node in redis.topology.masters:
            async for keys in _pages(redis, node, ("SCAN",), ("MATCH", pattern, "COUNT", 1000)):
                yield [key.decode() for key in keys]


async def scan_hash(
    redis: Connection, key: str, *, count: int = 2000
) -> AsyncIterator[dict[bytes, bytes]]:
    """Yield a hash a page at a time. If it shrinks meanwhile, a field may come more than once."""
    node, asking = await redis.locate(key)
    async for flat in _pages(redis, node, ("HSCAN", key), ("COUNT", count), asking=asking):
        yield as_fields(flat)


async def scan_stream(
    redis: Connection, key: str, *, after: str = "0-0", until: str = "+"
) -> AsyncIterator[tuple[bytes, dict[bytes, bytes]]]:
    """Yield the id and the fields of each entry after `after`, up to and including `until`."""
    while entries := await redis.call("XRANGE", key, f"({after}", until, "COUNT", _ENTRIES):
        for entry_id, flat in entries:
            yield entry_id, as_fields(flat)
        after = entries[-1][0].decode()
        if len(entries) < _ENTRIES:
            return


def as_fields(flat: Sequence[bytes]) -> dict[bytes, bytes]:
    """Pair up a reply in which names and values alternate."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


@asynccontextmanager
async def unchanged(redis: Connection, *, hash_slots: bool = False) -> AsyncIterator[None]:
    """Raise `StoreChangedError` if a master restarts, fails over or is flushed during the block.

    That can be seen only where `INFO` is allowed. With `hash_slots`, also raise if any of a
    Cluster's hash slots moves.
    """
    layout = await _layout(redis) if hash_slots else None
    before = {_identity(reply) for reply in await _ask_masters(redis, _INFO)}
    yield
    if not before <= {_identity(reply) for reply in await _ask_masters(redis, _INFO)}:
        raise _replaced(redis)
    if hash_slots and layout != await _layout(redis):
        raise _resharded(redis)


async def info_of_masters(redis: Connection) -> list[dict[str, str]]:
    """Return the fields of each master's `INFO`. There are none where the command is refused."""
    replies = await _ask_masters(redis, ("INFO",))
    texts = ("" if isinstance(r, Exception) else r.decode(errors="replace") for r in replies)
    return [dict(re.findall(r"^(\w+):([^\r]*)", text, re.MULTILINE)) for text in texts]


async def _ask_masters(redis: Connection, command: Command) -> list[Any]:
    """Return each current master's reply to the command, or the error that it answered with."""
    try:
        await redis.topology.refresh()
    except FAILURES as error:
        raise redis.explain(error) from None
    return [(await _send(redis, node, [command]))[0] for node in redis.topology.masters]


async def _pages(
    redis: Connection, node: Node, start: Command, options: Command, *, asking: bool = False
) -> AsyncIterator[list[bytes]]:
    try:
        async with redis.deadline().enforced():
            connection = await node.pool.get_connection()
    except FAILURES as error:
        raise redis.explain(error) from None
    cursor, first = b"0", None
    try:
        while True:
            # A proxy can switch servers behind a connection that stays open, hence the INFO.
            commands = [*[("ASKING",)] * asking, (*start, cursor, *options), _INFO]
            *_, reply, info = await _send(redis, node, commands, connection)
            if isinstance(reply, Exception):
                raise redis.explain(reply)
            if first not in (None, identity := _identity(info)):
                raise _replaced(redis)
            first, (cursor, page) = identity, reply
            yield page
            if cursor == b"0":
                return
    finally:
        await node.pool.release(connection)


async def _send(
    redis: Connection,
    node: Node,
    commands: Sequence[Command],
    over: AbstractConnection | None = None,
) -> list[Any]:
    try:
        return await node.send(commands, deadline=redis.deadline(), over=over)
    except FAILURES as error:
        raise redis.explain(error) from None


async def _layout(redis: Connection) -> set[tuple[bytes, ...]]:
    """Return each master's id, epoch and hash slots, as it gives them. Raise if any is moving."""
    layout, covered = set(), 0
    for reply in await _ask_masters(redis, ("CLUSTER", "NODES")) if redis.is_cluster else ():
        if isinstance(reply, Exception):
            raise redis.explain(reply)
        own = next(line for line in reply.splitlines() if b"myself" in line).split()
        if b"[" in b"".join(own[8:]):
            raise _resharded(redis)
        ranges = [list(map(int, part.split(b"-"))) for part in own[8:]]
        covered += sum(ends[-1] - ends[0] + 1 for ends in ranges)
        layout.add((own[0], own[6], *own[8:]))
    if redis.is_cluster and covered != REDIS_CLUSTER_HASH_SLOTS:
        raise _resharded(redis)
    return layout


def _identity(info: bytes | Exception) -> frozenset[bytes]:
    return frozenset(() if isinstance(info, Exception) else _IDENTITY.findall(info))


def _replaced(redis: Connection) -> StoreChangedError:
    return StoreChangedError(
        f"Redis at {redis.address} restarted, failed over or was flushed while this ran, so data "
        "may be missing. Run it again."
    )


def _resharded(redis: Connection) -> StoreChangedError:
    return StoreChangedError(
        f"Hash slots are moving between the masters of Redis at {redis.address}, so a scan could "
        "miss keys. Run this again when resharding has finished."
    )
