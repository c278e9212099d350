"""The only way to Redis. Every call has a deadline, and fails with a `StoreError`.

With `TEC_WAIT_REPLICAS`, a write returns only once that many replicas hold it. Each method's
`wait` argument overrides that: False for a write that may be lost, and True for a read whose result
must not be lost, because a later write or an acknowledgement rests on it.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha1
from pathlib import Path
from typing import Any, TypeVar

from redis import exceptions

from tec.errors import StoreError, StoreMovingError, StoreRefusedError, StoreUnavailableError
from tec.store.redis.deadline import Deadline
from tec.store.redis.failures import FAILURES, explain
from tec.store.redis.node import ROLE, Argument, Command, Node, ReplacedError
from tec.store.redis.topologies import ClusterTopology
from tec.store.redis.urls import make_topology, without_secrets

__all__ = ["Argument", "Call", "Connection", "Script", "in_chunks", "raise_any"]

T = TypeVar("T")
Call = tuple[Sequence[str], Sequence[Argument]]
"""The keys and the arguments of a script."""

MOST_ARGUMENTS = 3999
"""ElastiCache Serverless refuses a command that has more."""

_KEYS_PER_COMMAND = 1000
_CALLS_PER_SCRIPT = 500
_BYTES_PER_SCRIPT = 250_000
_SECONDS_BETWEEN_TRIES = 0.02
_READS = frozenset({
    *("EXISTS", "GET", "HEXISTS", "HGET", "HGETALL", "HKEYS", "HLEN", "HMGET", "HVALS", "LLEN"),
    *("LRANGE", "SISMEMBER", "SMEMBERS", "TYPE", "XLEN", "XRANGE", "ZCARD", "ZRANGE"),
})  # fmt: skip


class Script:
    """A Lua script under tec/store/scripts. Its keys, arguments and result are at its top.

    A line `-- include NAME` stands for the text of that other file. With `when_full`, a script
    that has no flags also runs on a full Redis, for a use of it that is part of freeing memory.
    """

    def __init__(self, name: str, *, when_full: bool = False) -> None:
        self.source = _read_script(name)
        if when_full:
            self.source = self.source.replace(b"#!lua\n", b"#!lua flags=allow-oom\n", 1)
        self.sha = sha1(self.source, usedforsecurity=False).hexdigest()
        self.writes = b"no-writes" not in self.source.partition(b"\n")[0]


def _read_script(name: str) -> bytes:
    [path] = Path(__file__).parents[1].glob(f"scripts/*/{name}.lua")
    source = path.read_bytes()
    return re.sub(rb"-- include (\w+)\n", lambda line: _read_script(line[1].decode()), source)


_TOUCH = Script("touch")
_MEASURE = Script("measure_strings")
_SET_WHEN_FULL = Script("set_when_full")


@dataclass(slots=True)
class _Request:
    key: str
    """Decides which master gets the command."""
    command: Command
    script: Script | None = None
    outlasts_move: bool = True
    """Whether to keep trying while the keys' hash slot is split between two masters."""
    asked: Node | None = None
    """The master to which an `ASK` reply sent the request."""
    has_reconnected: bool = False
    reply: Any = None


class Connection:
    """Sends commands to one node, to Sentinel's master, or to the masters of a Cluster.

    Args:
        url: A form of `TEC_REDIS_URL`.
        timeout_seconds: The limit for each call, including any wait for replicas.
        wait_replicas: How many replicas must hold a write before it returns.
        prefix: The store's key prefix.
    """

    def __init__(
        self, url: str, *, timeout_seconds: float, wait_replicas: int = 0, prefix: str = "tec"
    ) -> None:
        self.topology = make_topology(url)
        self.address = without_secrets(url)
        self.guard: Callable[[], Awaitable[None]] | None = None
        """Awaited before each call that must not be lost. Serving a list makes no such call."""
        self._cluster = self.topology if isinstance(self.topology, ClusterTopology) else None
        self._timeout_seconds = timeout_seconds
        self._wait_replicas = wait_replicas
        self._prefix = prefix

    @property
    def waits(self) -> bool:
        """Whether writes wait for replicas."""
        return self._wait_replicas > 0

    @property
    def is_cluster(self) -> bool:
        """Whether the keys are spread over several masters."""
        return self._cluster is not None

    def deadline(self) -> Deadline:
        """Return the time limit of a call that starts now."""
        return Deadline(self._timeout_seconds)

    def explain(self, error: BaseException) -> StoreError:
        """Return the `StoreError` that stands for a failure of this Redis."""
        return explain(error, self.address, self._timeout_seconds)

    async def close(self) -> None:
        """Close all connections."""
        await self.topology.close()

    def spare_keys(self) -> list[str]:
        """Return, for each master, a key of its own that holds no data."""
        return [self._spare_key(self.topology.tag_on(node)) for node in self.topology.masters]

    async def is_partly_up(self) -> bool:
        """Return whether this is a Cluster in which some master answers."""
        keys = self.spare_keys() if self._cluster else []
        replies = await self._execute([_Request(key, ("EXISTS", key)) for key in keys], False)
        return 0 in replies

    async def check_master(self) -> None:
        """Raise `StoreRefusedError` if the address leads to a replica. A Cluster redirects."""
        if not self._cluster:
            [reply] = await self._execute([_Request("", ROLE)], False)
            if isinstance(reply, StoreRefusedError):
                raise reply

    async def call(self, name: str, key: str, *args: Argument, wait: bool | None = None) -> Any:
        """Run a command whose first argument is a key, and return Redis's reply as it came."""
        request = _Request(key, (name, key, *args))
        return (await self._replies([request], name not in _READS if wait is None else wait))[0]

    async def locate(self, key: str) -> tuple[Node, bool]:
        """Return the master that has the key, and whether it needs `ASKING` before each command."""
        await self._replies([request := _Request(key, ("EXISTS", key))], False)
        return request.asked or self.topology.node_for(key), request.asked is not None

    async def run(
        self,
        script: Script,
        keys: Sequence[str],
        args: Sequence[Argument] = (),
        *,
        wait: bool | None = None,
        outlasts_move: bool = True,
    ) -> Any:
        """Run a script whose keys share a hash slot, and return its result.

        While that hash slot is moving between masters, the call keeps trying. With `outlasts_move`
        off, it raises `StoreMovingError` at once.
        """
        request = _script_request(script, keys, args)
        request.outlasts_move = outlasts_move
        return (await self._replies([request], script.writes if wait is None else wait))[0]

    async def run_each(
        self, script: Script, calls: Sequence[Call], *, wait: bool = True, measure: bool = False
    ) -> list[Any]:
        """Run a script that loops over many calls, whose keys may be in different hash slots.

        One node takes many calls in each run, and a Cluster takes one. Return each run's result.
        Set `measure` if the script works through its keys, which must be strings: their lengths are
        then read first, so that Redis gets only a few long ones at a time.
        """
        stored = [0] * len(calls)
        if measure and len(calls) > 1:
            runs = await self.run_each(_MEASURE, [(k, [len(k)]) for k, _ in calls], wait=False)
            stored = [length for run in runs for length in run]
        results = []
        for group in _in_groups(calls, stored):
            if not self._cluster:
                keys = [key for own, _ in group for key in own]
                group = [(keys, [arg for _, own in group for arg in own])]
            results += await self._replies([_script_request(script, *call) for call in group], wait)
        return results

    async def get_many(self, keys: Sequence[str], *, wait: bool = False) -> list[Any]:
        """Read string keys that may be in any hash slot."""
        return raise_any(await self.get_each(keys, wait=wait))

    async def get_each(
        self, keys: Sequence[str], *, wait: bool = False, per_command: int = _KEYS_PER_COMMAND
    ) -> list[Any]:
        """Read string keys. In a Cluster, a key whose master failed gives a `StoreError`."""
        if not self._cluster:
            chunks = [_Request(c[0], ("MGET", *c)) for c in in_chunks(keys, per_command)]
            return [value for values in await self._replies(chunks, wait) for value in values]
        if len(keys) > 1 and len({_tag_of(key) for key in keys}) == 1:
            chunks = [
                _Request(c[0], ("MGET", *c), outlasts_move=False)
                for c in in_chunks(keys, per_command)
            ]
            replies = await self._execute(chunks, wait)
            # While a hash slot moves, only commands with a single key find their way.
            if not any(isinstance(reply, StoreMovingError) for reply in replies):
                return [value for values in raise_any(replies) for value in values]
        return await self._execute([_Request(key, ("GET", key)) for key in keys], wait)

    async def set_many(self, values: dict[str, bytes]) -> None:
        """Write string keys that may be in any hash slot."""
        chunks = in_chunks(list(values.items()), 1 if self._cluster else _KEYS_PER_COMMAND)
        commands = (("MSET", *(part for pair in chunk for part in pair)) for chunk in chunks)
        await self._replies([_Request(str(command[1]), command) for command in commands], True)

    async def set_when_full(self, values: dict[str, Argument], *, wait: bool = True) -> None:
        """Write short strings that share a hash slot, even if Redis is full."""
        await self.run(_SET_WHEN_FULL, list(values), list(values.values()), wait=wait)

    async def delete(self, keys: Sequence[str]) -> None:
        """Delete keys that may be in any hash slot."""
        chunks = in_chunks(keys, 1 if self._cluster else _KEYS_PER_COMMAND)
        await self._replies([_Request(chunk[0], ("UNLINK", *chunk)) for chunk in chunks], True)

    def _spare_key(self, tag: str) -> str:
        return f"{self._prefix}:{{{tag}}}:touch"

    async def _replies(self, requests: list[_Request], wait: bool) -> list[Any]:
        return raise_any(await self._execute(requests, wait))

    async def _execute(self, requests: list[_Request], wait: bool) -> list[Any]:
        """Return each request's reply or `StoreError`, after following redirects."""
        if not requests:
            return []
        if wait and self.guard:
            await self.guard()
        deadline, wait, pending = self.deadline(), wait and self.waits, requests
        try:
            await self.topology.ready(deadline)
        except FAILURES as error:
            raise self.explain(error) from None
        while pending:
            groups: defaultdict[Node, list[_Request]] = defaultdict(list)
            for request in pending:
                groups[request.asked or self.topology.node_for(request.key)].append(request)
            sends = [self._send(node, group, wait, deadline) for node, group in groups.items()]
            await (sends[0] if len(sends) == 1 else asyncio.gather(*sends))
            pending = [r for r in pending if isinstance(r.reply, FAILURES) and self._again(r)]
            if any(isinstance(request.reply, exceptions.TryAgainError) for request in pending):
                await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
            # Stop just short of the deadline, or a healthy master would seem to have timed out.
            if pending and deadline.seconds_left() < self._timeout_seconds / 5:
                break
        return [
            self.explain(r.reply) if isinstance(r.reply, FAILURES) else r.reply for r in requests
        ]

    async def _send(
        self, node: Node, group: list[_Request], wait: bool, deadline: Deadline
    ) -> None:
        """Send one master its requests, and store each one's reply or failure in the request."""
        commands: list[Command] = []
        positions = []
        for request in group:
            if len(request.command) > MOST_ARGUMENTS:
                raise ValueError(f"A command has {len(request.command):,} arguments. Split it.")
            if request.asked:
                commands.append(("ASKING",))
            positions.append(len(commands))
            commands.append(request.command)
        if wait:
            commands += self._waiting_commands(node, group, deadline)
        try:
            if node.failure:
                raise StoreUnavailableError(
                    f"The master at {node.host} failed its last call. {self.explain(node.failure)}"
                )
            replies = await node.send(commands, deadline=deadline, waits=wait)
        except (*FAILURES, StoreError) as error:
            # A call that waits for replicas may time out on a healthy master.
            timed_out = isinstance(error, TimeoutError) and not wait
            is_final = timed_out or any(r.has_reconnected for r in group)
            if self.is_cluster and is_final and not isinstance(error, ReplacedError):
                node.failure = node.failure or error
            replies, wait = [error] * len(commands), False
        failure = self._unreplicated(*replies[-3:]) if wait else None
        for request, position in zip(group, positions, strict=True):
            reply = replies[position]
            request.reply = reply if failure is None or isinstance(reply, Exception) else failure

    def _waiting_commands(
        self, node: Node, group: list[_Request], deadline: Deadline
    ) -> list[Command]:
        """Return the commands that wait until replicas hold all that the master has done so far.

        `WAIT` covers only what precedes its own connection's last write, and the requests may have
        written nothing. So a write that leaves no trace comes first.
        """
        asked = next((request for request in group if request.asked), None)
        tag = _tag_of(asked.key) if asked else self.topology.tag_on(node)
        wait_ms = max(int(750 * deadline.seconds_left()), 1)
        return [
            *[("ASKING",)] * bool(asked),
            ("EVAL", _TOUCH.source, 1, self._spare_key(tag)),
            ("WAIT", self._wait_replicas, wait_ms),
            ROLE,
        ]

    def _unreplicated(self, touched: object, held: Any, role: object) -> Exception | None:
        """Return why the replies to `_waiting_commands` do not confirm a write, if they do not."""
        if isinstance(touched, exceptions.AskError):  # The trace's own hash slot is moving.
            return exceptions.TryAgainError(str(touched))
        if isinstance(touched, Exception):
            return touched
        if isinstance(role, exceptions.ReadOnlyError):
            return role
        if isinstance(held, Exception):
            return StoreUnavailableError(
                f"Redis at {self.address} refused WAIT: {held}. Allow the command, or unset "
                "TEC_WAIT_REPLICAS where there is none, as on ElastiCache Serverless."
            )
        if held < self._wait_replicas:
            return StoreUnavailableError(
                f"Only {held} of the {self._wait_replicas} replicas that TEC_WAIT_REPLICAS asks "
                f"for confirmed the write to Redis at {self.address} in time. Send it again."
            )
        return None

    def _again(self, request: _Request) -> bool:
        """Prepare a failed request for another try, and return whether one could help."""
        error = request.reply
        if isinstance(error, exceptions.NoScriptError) and request.script:
            request.command = ("EVAL", request.script.source, *request.command[2:])
            return True
        request.asked = None
        if isinstance(error, exceptions.AskError) and self._cluster:
            host = error.host or self._cluster.node_for(request.key).host
            node = self._cluster.node_at((host, error.port))
            if isinstance(error, exceptions.MovedError):
                self._cluster.moved(error.slot_id, node)
            else:
                request.asked = node
            return True
        is_lost = isinstance(error, exceptions.ConnectionError | exceptions.ReadOnlyError)
        if is_lost and not request.has_reconnected:
            # The connection may have died while it was idle, or have stayed with a demoted master.
            # All our writes are safe to repeat.
            request.has_reconnected = True
            return True
        moving = isinstance(error, exceptions.TryAgainError) and request.outlasts_move
        return moving or isinstance(error, ReplacedError)


def in_chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """Yield the items in order, `size` at a time."""
    return (items[start : start + size] for start in range(0, len(items), size))


def _in_groups(calls: Sequence[Call], stored_bytes: Sequence[int]) -> Iterator[list[Call]]:
    """Split calls into groups that fit into one command, and do not block Redis for long."""
    group: list[Call] = []
    size = weight = 0
    for (keys, args), stored in zip(calls, stored_bytes, strict=True):
        size += (own_size := len(keys) + len(args))
        weight += (own_weight := stored + sum(len(arg) for arg in args if isinstance(arg, bytes)))
        is_over = size > MOST_ARGUMENTS - 3 or weight > _BYTES_PER_SCRIPT
        if group and (is_over or len(group) == _CALLS_PER_SCRIPT):
            yield group
            group, size, weight = [], own_size, own_weight
        group.append((keys, args))
    if group:
        yield group


def _script_request(script: Script, keys: Sequence[str], args: Sequence[Argument]) -> _Request:
    return _Request(keys[0], ("EVALSHA", script.sha, len(keys), *keys, *args), script)


def _tag_of(key: str) -> str:
    return key.partition("{")[2].partition("}")[0]


def raise_any(replies: list[Any]) -> list[Any]:
    """Return the replies, unless one is a `StoreError`, which is then raised."""
    for reply in replies:
        if isinstance(reply, StoreError):
            raise reply
    return replies
