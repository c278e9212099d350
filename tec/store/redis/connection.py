"""The connection that all Redis calls use. Every call has a timeout, and fails as `StoreError`."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from hashlib import sha1
from importlib.resources import files
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import RedisCluster
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.sentinel import MasterNotFoundError

from tec.errors import StoreError, StoreRefusedError, StoreUnavailableError
from tec.store.redis.urls import make_client, without_secrets

T = TypeVar("T")
Argument = bytes | str | int | float
Call = tuple[Sequence[str], Sequence[Argument]]
"""The keys and the arguments of one call to a script."""

_CALLS_PER_SCRIPT = 500
_CALLS_AT_ONCE = 16
_CONNECTIONS = 32
_ENTRIES = 50
_REDIRECTS = (exceptions.AskError, exceptions.ClusterCrossSlotError)
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)


class Script:
    """A Lua script from tec/store/scripts/. The comment at the top of each file is its contract."""

    def __init__(self, name: str) -> None:
        self.source = (files("tec.store") / "scripts" / f"{name}.lua").read_bytes()
        self.sha = sha1(self.source, usedforsecurity=False).hexdigest()


class Connection:
    """A client for one Redis node, a master behind Sentinel, or a Cluster.

    Each Redis call must finish within `timeout_seconds`, and is tried once more if the connection
    breaks. A call that fails raises a `StoreError` whose message names the cause.
    """

    def __init__(self, url: str, *, timeout_seconds: float) -> None:
        self.client = make_client(url)
        self.address = without_secrets(url)
        self._timeout_seconds = timeout_seconds
        self._room = asyncio.Semaphore(_CONNECTIONS)
        self._idle: list[AbstractConnection] = []

    async def close(self) -> None:
        """Close all connections to Redis."""
        await self.client.aclose()

    async def call(self, *command: Argument) -> Any:
        """Send one command, and return the reply as redis-py parses it."""
        return await self._guarded(self.client.execute_command, *command)

    async def run(self, script: Script, keys: Sequence[str], args: Sequence[Argument] = ()) -> Any:
        """Run a script and return its result. In a Cluster, `keys` must share a hash slot."""
        return await self._guarded(self._evaluate, script, keys, args)

    async def run_each(self, script: Script, calls: Sequence[Call]) -> list[Any]:
        """Run a script for many calls, whose keys may be in different hash slots.

        The script must loop over its keys and arguments. Outside a Cluster, many calls are joined
        into one run of the script. In a Cluster, each call is a separate run.

        Returns:
            One result for each run, so there may be fewer results than calls.
        """
        results = []
        if isinstance(self.client, RedisCluster):
            for start in range(0, len(calls), _CALLS_AT_ONCE):
                group = calls[start : start + _CALLS_AT_ONCE]
                results += await asyncio.gather(*(self.run(script, *call) for call in group))
        else:
            for start in range(0, len(calls), _CALLS_PER_SCRIPT):
                group = calls[start : start + _CALLS_PER_SCRIPT]
                keys = [key for call_keys, _ in group for key in call_keys]
                args = [arg for _, call_args in group for arg in call_args]
                results.append(await self.run(script, keys, args))
        return results

    async def get_many(self, keys: Sequence[str]) -> list[Any]:
        """Return the value of each string key, or None if it is missing. Hash slots may differ."""
        if not keys:
            return []
        if isinstance(self.client, RedisCluster):
            return await self._guarded(self.client.mget_nonatomic, keys)
        values: list[Any] = await self._guarded(self._send, "MGET", *keys)
        return values

    async def set_many(self, values: dict[str, bytes]) -> None:
        """Write string keys, which may be in different hash slots."""
        if values and isinstance(self.client, RedisCluster):
            await self._guarded(self.client.mset_nonatomic, values)
        elif values:
            await self._guarded(self.client.mset, values)

    async def delete(self, keys: Sequence[str]) -> None:
        """Delete keys, which may be in different hash slots."""
        if keys:
            await self._guarded(self.client.unlink, *keys)

    async def node_info(self) -> list[dict[str, Any]]:
        """Return each master's reply to INFO, or an empty list if Redis refuses that command."""
        try:
            return [await self._guarded(node, "INFO") for node in await self._masters()]
        except StoreError:
            await self.call("PING")  # Raises if Redis is down, and not just refusing INFO.
            return []

    async def scan(self, pattern: str) -> AsyncIterator[list[str]]:
        """Yield pages of the keys that match `pattern`. A key may appear more than once."""
        for node in await self._masters():
            cursor = None
            while cursor != 0:
                cursor, keys = await self._guarded(
                    node, "SCAN", cursor or 0, "MATCH", pattern, "COUNT", 1000
                )
                if isinstance(cursor, dict):  # A Cluster returns {node name: cursor}.
                    [cursor] = cursor.values()
                yield [key.decode() for key in keys]

    async def scan_stream(
        self, key: str, *, after: str = "0-0", until: str = "+"
    ) -> AsyncIterator[tuple[bytes, dict[bytes, bytes]]]:
        """Yield each stream entry's id and fields, from just after id `after` through `until`."""
        while entries := await self.call("XRANGE", key, f"({after}", until, "COUNT", _ENTRIES):
            for entry in entries:
                yield entry
            after = entries[-1][0].decode()
            if len(entries) < _ENTRIES:
                return

    async def scan_hash(self, key: str) -> AsyncIterator[dict[bytes, bytes]]:
        """Yield a hash of any size, a page at a time. A field may appear more than once."""
        cursor = 0
        while True:
            cursor, page = await self.call("HSCAN", key, cursor, "COUNT", 2000)
            yield page
            if not cursor:
                return

    async def _masters(self) -> list[Callable[..., Awaitable[Any]]]:
        """Return, for each master, a function that sends a command to that master."""
        if not isinstance(self.client, RedisCluster):
            return [self.client.execute_command]
        await self._guarded(self.client.initialize)
        nodes = self.client.get_primaries()
        return [partial(self.client.execute_command, target_nodes=node) for node in nodes]

    async def _evaluate(self, script: Script, keys: Sequence[str], args: Sequence[Argument]) -> Any:
        try:
            return await self._send("EVALSHA", script.sha, len(keys), *keys, *args)
        except exceptions.NoScriptError:
            return await self._send("EVAL", script.source, len(keys), *keys, *args)

    async def _send(self, *command: Argument) -> Any:
        """Send a command whose reply needs no parsing, at a lower cost than `execute_command`.

        Most of the saving comes from keeping idle connections here: redis-py's pool checks a
        connection each time it is taken out or put back. A connection closes itself if it fails or
        its call is cancelled, so it is always safe to keep.
        """
        if isinstance(self.client, RedisCluster):
            execute: Callable[..., Awaitable[Any]] = self.client.execute_command
            return await execute(*command)
        pool: Any = self.client.connection_pool
        connection: Any = self._idle.pop() if self._idle else await pool.get_connection()
        try:
            if not connection.is_connected:
                await connection.connect()  # Behind Sentinel, this looks the master up again.
            await connection.send_command(*command)
            return await connection.read_response()
        finally:
            self._idle.append(connection)

    async def _guarded(self, operation: Callable[..., Awaitable[T]], *args: Any) -> T:
        try:
            async with asyncio.timeout(self._timeout_seconds), self._room:
                try:
                    return await operation(*args)
                except exceptions.ConnectionError:
                    # A pooled connection may have died while idle. All our writes are idempotent.
                    return await operation(*args)
        except _FAILURES as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> StoreError:
        redis = f"Redis at {self.address}"
        if isinstance(error, TimeoutError):
            return StoreUnavailableError(
                f"{redis} did not answer within {self._timeout_seconds:g} s."
            )
        if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
            return StoreError(f"{redis} refused the user or password in TEC_REDIS_URL: {error}")
        if isinstance(error, exceptions.OutOfMemoryError):
            return StoreRefusedError(f"{redis} is full. Raise its maxmemory, then send this again.")
        if isinstance(error, exceptions.ReadOnlyError):
            return StoreRefusedError(f"{redis} is read-only. Point TEC_REDIS_URL at the master.")
        if str(error).startswith(("MISCONF", "NOREPLICAS")):
            return StoreRefusedError(f"{redis} refuses writes: {error}")
        if isinstance(error, _REDIRECTS) and not isinstance(self.client, RedisCluster):
            return StoreError(f"{redis} is a Cluster. Start TEC_REDIS_URL with redis+cluster://.")
        if isinstance(error, MasterNotFoundError):  # Its message would reveal connection options.
            return StoreUnavailableError(f"No Sentinel of {redis} knows of a running master.")
        return StoreUnavailableError(f"{redis} is unavailable: {error}")
