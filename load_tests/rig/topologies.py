"""Redis as one node, behind Sentinel and as a Cluster: real servers on loopback."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from redis import Redis, RedisError
from redis.crc import key_slot

from load_tests.rig.processes import Process, eventually, free_port, start_redis
from tec.embedded import find_server

T = TypeVar("T")

QUICK_SYNC = ("--repl-diskless-sync-delay", 0)

_SLOTS_PER_MASTER = 5462


def ask(server: Process, *command: object, **options: Any) -> Any:
    """Send one command on a new connection, and return the reply. `options` go to `Redis`."""
    with Redis("127.0.0.1", server.port, protocol=2, **options) as redis:
        return redis.execute_command(*command)


def until(condition: Callable[[], T], seconds: float = 90) -> T:
    """Wait as `eventually` does. An error from Redis means that the condition does not hold yet."""

    def attempt() -> Any:
        with suppress(RedisError):
            if result := condition():
                return result
        time.sleep(0.03)  # Asking Redis costs more than the conditions that `eventually` suits.
        return None

    result: T = eventually(attempt, seconds)
    return result


def feeds_a_replica(master: Process, **options: Any) -> bool:
    """Return whether writes reach a replica. A link can be up for a second before they do."""
    ask(master, "FUNCTION", "FLUSH", **options)  # A write that belongs to no hash slot.
    info = ask(master, "INFO", "replication", **options)
    return "slave0" in info and info["slave0"]["offset"] > 0


class OneNode(ExitStack):
    """One server, started with the command-line `arguments`."""

    binary: str | None = None

    def __init__(self, folder: Path, *arguments: object) -> None:
        super().__init__()
        self.server = self.enter_context(start_redis(folder, *arguments, binary=self.binary))
        self.url = f"redis://127.0.0.1:{self.server.port}"


class BehindSentinel(ExitStack):
    """A master, its replica and one Sentinel, all with passwords. Database 2 is used.

    Args:
        folder: Where the servers keep their files.
        *arguments: More command-line arguments for the master and the replica.
        timeout_ms: How long the master may be silent before Sentinel replaces it.
    """

    password = "p@ss/word"
    database = 2

    def __init__(self, folder: Path, *arguments: object, timeout_ms: int = 2000) -> None:
        super().__init__()
        self._timeout_ms = timeout_ms
        flags = ("--requirepass", self.password, "--masterauth", self.password, *QUICK_SYNC)
        self.nodes = [self.enter_context(start_redis(folder, *flags, *arguments)) for _ in range(2)]
        self.master, replica = self.nodes
        ask(replica, "REPLICAOF", "127.0.0.1", self.master.port, password=self.password)
        eventually(lambda: feeds_a_replica(self.master, password=self.password))
        port, config = free_port(), folder / f"sentinel-{self.master.port}.conf"
        config.write_text(f"port {port}\nbind 127.0.0.1\nrequirepass watch\n")
        command = [find_server(), config, "--sentinel", "--logfile", config.with_suffix(".log")]
        self.sentinel = self.enter_context(Process(command, port=port))
        self.monitor(self.master)
        # Nothing listens at the first address, as when a Sentinel is down.
        hosts = f"127.0.0.1:1,127.0.0.1:{port}"
        self.url = (
            f"redis+sentinel://:{quote(self.password, safe='')}@{hosts}/main/{self.database}"
            "?sentinel_password=watch"
        )

    def ask_sentinel(self, *command: object) -> Any:
        """Send a subcommand of SENTINEL, and return the reply."""
        return ask(self.sentinel, "SENTINEL", *command, password="watch")

    def monitor(self, master: Process) -> None:
        """Have Sentinel watch `master` under the name `main`."""
        self.ask_sentinel("MONITOR", "main", "127.0.0.1", master.port, 1)
        self.ask_sentinel(
            *("SET", "main", "auth-pass", self.password),
            *("down-after-milliseconds", self._timeout_ms),
            *("failover-timeout", 2 * self._timeout_ms),
        )

    def kill_master_of(self, key: str) -> None:
        """Kill the first master, once Sentinel knows of a replica that can replace it."""
        eventually(lambda: any(b"ok" in known for known in self.ask_sentinel("REPLICAS", "main")))
        self.master.kill()


class Cluster(ExitStack):
    """A Cluster of three masters, which are the first three of `nodes`.

    Args:
        folder: Where the servers keep their files.
        *arguments: More command-line arguments for every node.
        replicas: Give each master a replica.
        timeout_ms: How long a node may be silent before the others count it as failed.
    """

    def __init__(
        self, folder: Path, *arguments: object, replicas: bool = False, timeout_ms: int = 2000
    ) -> None:
        super().__init__()
        flags = ("--cluster-enabled", "yes", "--cluster-node-timeout", timeout_ms, *QUICK_SYNC)
        self.nodes: list[Process] = []
        nodes, buses = self.nodes, []
        for _ in range(6 if replicas else 3):
            buses.append(bus := free_port())
            node = start_redis(folder, *flags, "--cluster-port", bus, *arguments)
            nodes.append(self.enter_context(node))
        self.ids = [ask(node, "CLUSTER", "MYID") for node in nodes]
        for number, node in enumerate(nodes):
            ask(node, "CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for number, node in enumerate(nodes[:3]):
            first = _SLOTS_PER_MASTER * number
            ask(node, "CLUSTER", "ADDSLOTSRANGE", first, min(first + _SLOTS_PER_MASTER - 1, 16383))
        for node in nodes:
            for other, bus in zip(nodes, buses, strict=True):
                ask(node, "CLUSTER", "MEET", "127.0.0.1", other.port, bus)

        def is_formed(node: Process) -> bool:
            info = ask(node, "CLUSTER", "INFO")
            return b"cluster_state:ok" in info and b"cluster_slots_ok:16384" in info

        eventually(lambda: all(map(is_formed, nodes)))
        for replica, master in zip(nodes[3:], self.ids, strict=False):
            ask(replica, "CLUSTER", "REPLICATE", master)
        eventually(lambda: not replicas or all(map(feeds_a_replica, nodes[:3])))
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in nodes[:2])

    def kill_master_of(self, key: str) -> None:
        """Kill the key's first master, once every node knows of the replicas."""
        eventually(lambda: all(ask(n, "CLUSTER", "NODES").count(b"slave") == 3 for n in self.nodes))
        self.nodes[key_slot(key.encode()) // _SLOTS_PER_MASTER].kill()

    def migrate(self, key: str, *, meanwhile: Callable[[], object]) -> None:
        """Move the key's hash slot from its first master to the next master, as `move` does."""
        old = key_slot(key.encode()) // _SLOTS_PER_MASTER
        self.move(key, self.nodes[old], self.nodes[(old + 1) % 3], meanwhile=meanwhile)

    def move(
        self, key: str, source: Process, target: Process, *, meanwhile: Callable[[], object]
    ) -> None:
        """Move the key's hash slot, and call `meanwhile` when only that one key has moved."""
        source_id, target_id = (self.ids[self.nodes.index(node)] for node in (source, target))
        migrate = ("MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "KEYS")
        slot = key_slot(key.encode())
        ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        ask(source, *migrate, key)
        meanwhile()
        while rest := ask(source, "CLUSTER", "GETKEYSINSLOT", slot, 1000):
            ask(source, *migrate, *rest)
        ask(target, "CLUSTER", "SETSLOT", slot, "NODE", target_id)
        for node in (source, *(n for n in self.nodes if n not in (source, target))):
            with suppress(RedisError):  # A replica refuses, and learns from the masters.
                ask(node, "CLUSTER", "SETSLOT", slot, "NODE", target_id)
