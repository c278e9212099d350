"""One Redis server, and this process's connections to it."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ResponseError

Argument = bytes | str | int | float
Command = Sequence[Argument]

_CONNECTIONS = 32


class ReplacedError(ConnectionError):
    """A call was abandoned because its server is no longer the master."""


class Node:
    """Sends commands to one server. `options` are those of redis-py's `ConnectionPool`.

    Idle connections are kept in a plain list, because redis-py's pool checks each one on the way
    out and on the way in. docs/performance.md gives what that costs.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self.host: str = options.get("host", "")
        self.down = False
        """True from a failed call until the server next answers. Only a Cluster sets it."""
        pool: Any = ConnectionPool(**options)
        self._connect: Callable[[], AbstractConnection] = pool.make_connection
        self._idle: list[AbstractConnection] = [self._connect()]  # This also checks the options.
        # Calls that wait for replicas have their own limit, so that they never hold up a list.
        self._room = {waits: asyncio.Semaphore(_CONNECTIONS) for waits in (False, True)}
        self._calls: set[asyncio.Timeout] = set()

    def take(self) -> AbstractConnection:
        """Return a connection for the caller's sole use, until it calls `give_back`."""
        return self._idle.pop() if self._idle else self._connect()

    def give_back(self, connection: AbstractConnection) -> None:
        """Make a connection from `take` available again."""
        self._idle.append(connection)

    async def send(
        self,
        commands: Sequence[Command],
        *,
        deadline: float,
        waits: bool = False,
        over: AbstractConnection | None = None,
    ) -> list[Any]:
        """Send the commands over one connection, and return their replies, errors included.

        Args:
            commands: What to send, in order.
            deadline: When to raise `TimeoutError`, by the event loop's clock.
            waits: Whether the commands end in a wait for replicas.
            over: A connection from `take`. By default, any idle one is used.
        """
        timeout = asyncio.timeout_at(deadline)
        self._calls.add(timeout)
        try:
            async with timeout, self._room[waits]:
                connection = over or self.take()
                try:
                    return await _exchange(connection, commands)
                finally:
                    if not over:
                        self.give_back(connection)
        except TimeoutError:
            if timeout not in self._calls:
                raise ReplacedError("another server has become the master") from None
            raise
        finally:
            self._calls.discard(timeout)

    async def abandon(self) -> None:
        """Make the calls under way raise `ReplacedError`, and close the idle connections."""
        calls, self._calls = self._calls, set()
        for timeout in calls:
            if not timeout.expired():
                timeout.reschedule(0)
        idle, self._idle = self._idle, []
        for connection in idle:
            await connection.disconnect(nowait=True)


async def _exchange(connection: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    replies = []
    try:
        await connection.send_packed_command(connection.pack_commands(commands))
        for _ in commands:
            try:
                replies.append(await connection.read_response())
            except ResponseError as error:
                replies.append(error)
    except BaseException:
        await connection.disconnect(nowait=True)  # Unread replies would reach the next caller.
        raise
    return replies
