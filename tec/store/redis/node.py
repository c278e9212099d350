"""One Redis server, and this process's connections to it."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import hiredis
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ReadOnlyError, ResponseError

from tec.store.redis.deadline import Deadline
from tec.store.redis.failures import FAILURES

Argument = bytes | str | int | float
Command = Sequence[Argument]

ROLE = ("HELLO",)
"""Asks for the server's role, which needs no permission. A replica gives a `ReadOnlyError`."""

_CONNECTIONS = 32
_ROLE_SECONDS = 1.0


class ReplacedError(ConnectionError):
    """A call was abandoned because its server is no longer the master."""


class Node:
    """Sends commands to one server. `options` are those of redis-py's `ConnectionPool`."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.host: str = options.get("host", "")
        self.failure: BaseException | None = None
        """Why the last call failed, until the server next answers. Only a Cluster sets it."""
        unlimited: dict[str, Any] = options | {"max_connections": 2**16}  # `_room` is the limit.
        self.pool: Any = ConnectionPool(**unlimited)
        # This checks the options, and does not connect.
        self.pool.make_connection()  # type: ignore[no-untyped-call]
        # Calls that wait for replicas have their own limit, so that they never hold up a list.
        self._room = {waits: asyncio.Semaphore(_CONNECTIONS) for waits in (False, True)}
        self._calls: set[asyncio.Timeout] = set()
        self._role_due: dict[AbstractConnection, float] = {}
        self._suspects: set[AbstractConnection] = set()
        self._suspected_at = -_ROLE_SECONDS

    async def send(
        self,
        commands: Sequence[Command],
        *,
        deadline: Deadline,
        waits: bool = False,
        over: AbstractConnection | None = None,
    ) -> list[Any]:
        """Send the commands over one connection, and return their replies, errors included.

        Args:
            commands: What to send, in order.
            deadline: When to raise `TimeoutError`.
            waits: Whether the commands end in a wait for replicas.
            over: A connection from `pool`. By default, any idle one is used.
        """
        try:
            async with deadline.enforced() as timeout:
                self._calls.add(timeout)
                async with self._room[waits]:
                    if over:
                        return await _exchange(over, commands)
                    connection = await self.pool.get_connection()
                    try:
                        return await self._exchange_with_master(connection, commands)
                    finally:
                        await self.pool.release(connection)
        except TimeoutError:
            if timeout not in self._calls:
                raise ReplacedError("another server has become the master") from None
            raise
        finally:
            self._calls.discard(timeout)

    async def _exchange_with_master(
        self, connection: AbstractConnection, commands: Sequence[Command]
    ) -> list[Any]:
        """Exchange the commands, and have every connection reopened if a replica answered.

        After a planned failover, the address leads to the new master, but open connections stay
        with the old one. Reads do not show that, so each connection also asks for the role.
        """
        if connection in self._suspects:
            self._suspects.remove(connection)
            await connection.disconnect(nowait=True)
        now, sent = time.monotonic(), commands
        if now >= self._role_due.setdefault(connection, now + _ROLE_SECONDS):
            self._role_due[connection], sent = now + _ROLE_SECONDS, [*commands, ROLE]
        replies = await _exchange(connection, sent)
        # The address itself may lead to a replica. That must not cost a connection for each call.
        if now >= self._suspected_at + _ROLE_SECONDS and ReadOnlyError in map(type, replies):
            self._suspects, self._suspected_at = set(self._role_due), now
        return replies[: len(commands)]

    async def abandon(self) -> None:
        """Make the calls under way raise `ReplacedError`, and close the idle connections."""
        calls, self._calls = self._calls, set()
        for timeout in calls:
            if not timeout.expired():
                timeout.reschedule(0)
        with suppress(*FAILURES):
            await self.pool.disconnect(inuse_connections=False)


async def _exchange(connection: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    # redis-py first encodes each argument in Python, which is a quarter of the cost of an event.
    packed = b"".join(map(hiredis.pack_command, map(tuple, commands)))  # type: ignore[arg-type]
    replies = []
    try:
        await connection.send_packed_command(packed)
        for command in commands:
            try:
                reply = await connection.read_response()
                is_replica = command is ROLE and b"replica" in reply
                replies.append(ReadOnlyError("this is a replica") if is_replica else reply)
            except ResponseError as error:
                replies.append(error)
    except BaseException:
        await connection.disconnect(nowait=True)  # Unread replies would reach the next caller.
        raise
    return replies
