"""Which server holds a key: the only one, the master that Sentinel names, or a Cluster's shard.

redis-py's own clients for Sentinel and Cluster look for a new master only after a connection
fails, which a planned failover or a hung master never causes. They also cannot send `WAIT` over
the connection of a write. So these classes poll for the masters, over redis-py's connections.
"""

import asyncio
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS as HASH_SLOTS
from redis.crc import key_slot
from redis.exceptions import ResponseError

from tec.store.redis.deadline import Deadline
from tec.store.redis.failures import FAILURES
from tec.store.redis.node import Command, Node

Address = tuple[str, int]

_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 0.5
_FIRST_ANSWER_SECONDS = 5.0
_STALE_SECONDS = 1.5


class Topology:
    """One server, at a fixed address."""

    def __init__(self, masters: list[Node]) -> None:
        self.masters = masters

    async def ready(self, deadline: Deadline) -> None:
        """Make sure that `masters` is filled in and recent, or raise."""

    async def refresh(self) -> None:
        """Look the masters up again."""

    def node_for(self, key: str) -> Node:
        """Return the master that holds the key."""
        return self.masters[0]

    def tag_on(self, node: Node) -> str:
        """Return a hash tag whose keys that master holds."""
        return "0"

    async def close(self) -> None:
        """Close all connections."""
        for node in self.masters:
            await node.abandon()


class _Polled(Topology, ABC):
    """Masters that a background task looks up twice a second."""

    def __init__(self, options: dict[str, Any]) -> None:
        super().__init__([])
        self._options = options
        self._nodes: dict[Address, Node] = {}
        self._polling: asyncio.Task[None] | None = None
        self._refreshing = asyncio.Lock()
        self._refreshed_at = 0.0
        self._seeds: list[Node] = []
        self._answer_seconds = _ANSWER_SECONDS

    async def ready(self, deadline: Deadline) -> None:
        self._polling = self._polling or asyncio.create_task(self._poll())
        # A command that computes between its calls keeps the background task from running.
        is_stale = time.monotonic() > self._refreshed_at + _STALE_SECONDS
        if not self.masters or (is_stale and not self._refreshing.locked()):
            async with deadline.enforced():
                await self.refresh()

    async def refresh(self) -> None:
        asked_at = time.monotonic()
        async with self._refreshing:
            if self.masters and self._refreshed_at > asked_at:
                return
            self._refreshed_at = time.monotonic()
            try:
                if not self.masters:
                    await self._measure_distance()
                masters = await self._look_up()
            except FAILURES:
                if not self.masters:
                    raise
                return  # The masters may well be up while those that name them are not.
            finally:
                self._refreshed_at = time.monotonic()
            replaced, self.masters = set(self.masters).difference(masters), masters
            for node in replaced:
                await node.abandon()

    def node_at(self, address: Address) -> Node:
        if address not in self._nodes:
            self._nodes[address] = Node(self._options | {"host": address[0], "port": address[1]})
        return self._nodes[address]

    async def close(self) -> None:
        if self._polling:
            self._polling.cancel()
            await asyncio.wait([self._polling])
        for node in list(self._nodes.values()):
            await node.abandon()

    @abstractmethod
    async def _look_up(self) -> list[Node]:
        """Return the current masters."""

    async def _measure_distance(self) -> None:
        """Allow each question twice the time that the quickest seed needs to connect and answer.

        A fixed limit would either shut out a distant Redis, or be slow to pass over a hung node.
        """
        started, deadline = time.monotonic(), Deadline(_FIRST_ANSWER_SECONDS)
        pings = [asyncio.create_task(s.send([("PING",)], deadline=deadline)) for s in self._seeds]
        try:
            for ping in asyncio.as_completed(pings):
                with suppress(*FAILURES):
                    await ping
                    self._answer_seconds = max(_ANSWER_SECONDS, 2 * (time.monotonic() - started))
                    return
        finally:
            for task in pings:
                task.cancel()
            await asyncio.gather(*pings, return_exceptions=True)

    async def _ask(self, node: Node, *commands: Command) -> list[Any]:
        replies = await node.send(commands, deadline=Deadline(self._answer_seconds))
        for reply in replies:
            if isinstance(reply, ResponseError):
                raise reply
        return replies

    async def _ask_each(self, nodes: Iterable[Node], *commands: Command) -> list[Any]:
        asks = (self._ask(node, *commands) for node in nodes)
        return list(await asyncio.gather(*asks, return_exceptions=True))

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            with suppress(*FAILURES):
                await self.refresh()


class SentinelTopology(_Polled):
    """The master of one service, as its Sentinels name it."""

    def __init__(self, sentinels: list[Node], service: str, options: dict[str, Any]) -> None:
        super().__init__(options)
        self._seeds = sentinels
        self._service = service

    async def close(self) -> None:
        """Close all connections, also those to the Sentinels."""
        await super().close()
        for sentinel in self._seeds:
            await sentinel.abandon()

    async def _look_up(self) -> list[Node]:
        # During a failover, MASTER still gives the old address, but it has the new epoch.
        questions = [("SENTINEL", q, self._service) for q in ("MASTER", "GET-MASTER-ADDR-BY-NAME")]
        answers = await self._ask_each(self._seeds, *questions)
        named = [
            (int(state[state.index(b"config-epoch") + 1]), address)
            for state, address in (a for a in answers if not isinstance(a, BaseException))
        ]
        if not named:
            raise ConnectionError(f"No Sentinel names a master of {self._service!r}: {answers[-1]}")
        _, (host, port) = max(named)  # Sentinels learn of a failover up to 2 s apart.
        return [self.node_at((host.decode(), int(port)))]


class ClusterTopology(_Polled):
    """The masters of a Cluster. The seed addresses are never forgotten."""

    def __init__(self, seeds: list[Address], options: dict[str, Any]) -> None:
        super().__init__(options)
        self._seeds = self._members = [self.node_at(seed) for seed in seeds]
        self._owners: list[Node | None] = [None] * HASH_SLOTS

    def node_for(self, key: str) -> Node:
        """Return the master of the key's hash slot. If that is unknown, any master redirects."""
        return self._owners[key_slot(key.encode())] or self.masters[0]

    def moved(self, hash_slot: int, owner: Node) -> None:
        """Note a hash slot's new owner, as a `MOVED` reply gave it."""
        self._owners[hash_slot] = owner

    def tag_on(self, node: Node) -> str:
        """Return a random hash tag of that master, which is unlikely to be on the move."""
        start = random.randrange(10**6)
        tags = map(str, range(start, start + 20 * HASH_SLOTS))
        return next((tag for tag in tags if self.node_for(tag) is node), "0")

    async def _look_up(self) -> list[Node]:
        await self._probe()
        failure: Exception = ConnectionError("no node of the Cluster has any hash slots")
        known = {*self._seeds, *self._members}
        for node in sorted(known, key=lambda node: (bool(node.failure), random.random())):
            try:
                [ranges] = await self._ask(node, ("CLUSTER", "SLOTS"))
            except FAILURES as error:
                failure = error
                continue
            if ranges:
                return self._adopt(ranges, node.host)
        raise failure

    async def _probe(self) -> None:
        """Put the nodes that were down back into use, once they answer."""
        down = [node for node in {*self.masters, *self._owners} if node and node.failure]
        for node, answer in zip(down, await self._ask_each(down, ("PING",)), strict=True):
            node.failure = answer if isinstance(answer, BaseException) else None

    def _adopt(self, ranges: list[Any], asked_host: str) -> list[Node]:
        members: set[Node] = set()
        masters: set[Node] = set()
        for first, last, *servers in ranges:
            nodes = [
                self.node_at((host.decode() if host else asked_host, port))
                for host, port, *_ in servers
            ]
            self._owners[first : last + 1] = [nodes[0]] * (last + 1 - first)
            masters.add(nodes[0])
            members.update(nodes)
        self._members = list(members)
        return list(masters)
