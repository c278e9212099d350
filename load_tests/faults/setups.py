"""Redis set-ups in which every master has one replica, and the ways to change their masters."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from load_tests.faults.proxy import Proxy
from load_tests.rig.processes import Process, start_redis
from load_tests.rig.topologies import QUICK_SYNC, BehindSentinel, Cluster, until

# With `appendfsync no`, Redis hands each write to the system before it answers, so a killed process
# loses nothing. With `everysec`, Redis may hold writes back while the disk is busy.
_FLAGS = ("--appendfsync", "no", "--logfile", "redis.log")
_TIMEOUT_MS = 600


class Setup(ExitStack, ABC):
    """Redis servers that the product reaches at `url`, whichever of `nodes` are the masters."""

    url: str
    nodes: list[Process]

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options: dict[str, Any] = {"protocol": 2, "retry": Retry(NoBackoff(), 0), **options}
        self._clients: dict[int, Any] = {}

    @abstractmethod
    def master_of(self, key: str) -> Process:
        """Return the node that the set-up names as the key's master at this moment."""

    @abstractmethod
    def fail_over(self, master: Process, replica: Process) -> None:
        """Ask for a planned failover. It may finish later, or fail."""

    @abstractmethod
    def change_addresses(self) -> None:
        """Kill every node, and start it again on a new port. `url` stays the same."""

    @abstractmethod
    def _is_settled(self) -> bool: ...

    def replace(self, master: Process, replica: Process) -> None:
        """React to a master that is hung or dead. Sentinel and a Cluster do so by themselves."""

    def ask(self, node: Process, *command: object) -> Any:
        """Send one command to a node, with no retry, and return the reply."""
        if node.port not in self._clients:
            client = Redis("127.0.0.1", node.port, socket_timeout=10, **self._options)
            self._clients[node.port] = self.enter_context(client)
        return self._clients[node.port].execute_command(*command)

    def settle(self) -> None:
        """Wait until every master feeds its replica, and a further failover is possible."""
        until(self._is_settled)

    def is_up(self) -> bool:
        """Return whether every node has loaded its data and takes commands."""
        return all(self.ask(node, "PING") for node in self.nodes)

    def flush(self) -> None:
        """Send FLUSHALL to every master."""
        for master in self.masters():
            self.ask(master, "FLUSHALL")

    def masters(self) -> list[Process]:
        """Return the nodes that call themselves masters."""
        return [node for node in self.nodes if self.ask(node, "ROLE")[0] == b"master"]

    def pair_of(self, key: str) -> tuple[Process, Process]:
        """Return the key's master and that master's replica."""

        def pair() -> Any:
            master = self.master_of(key)
            port = self.ask(master, "INFO", "replication").get("slave0", {}).get("port")
            return next(((master, node) for node in self.nodes if node.port == port), None)

        found: tuple[Process, Process] = until(pair)
        return found

    def _node_at(self, port: int) -> Process:
        for node in self.nodes:
            if node.port == port:
                return node
        raise RedisError(f"No node has the port {port}.")

    def _restart_on_new_ports(self) -> None:
        for node in self.nodes:
            node.kill()
        for node in self.nodes:
            node.start_on_new_port()

    def _are_fed(self, masters: Iterable[Process]) -> bool:
        """Return whether each master's replica takes writes, and every node could be restarted."""
        for master in masters:
            self.ask(master, "FUNCTION", "FLUSH")  # A write that belongs to no hash slot.
            if not self.ask(master, "WAIT", 1, 50):
                return False
        # After a full sync, the append-only file is out of date until it has been rewritten.
        infos = [self.ask(node, "INFO", "persistence") for node in self.nodes]
        return not any(i["aof_rewrite_in_progress"] or i["aof_rewrite_scheduled"] for i in infos)

    def _make_follow(self, master: Process, roles: list[Any]) -> bool:
        """Make the other node a replica of `master`, and return whether writes reach it yet."""
        for node, role in zip(self.nodes, roles, strict=True):
            if node is master and role[0] != b"master":
                self.ask(node, "REPLICAOF", "NO", "ONE")
            elif node is not master and role[2] != master.port:
                self.ask(node, "REPLICAOF", "127.0.0.1", master.port)
        return self._are_fed([master])


class EndpointSetup(Setup):
    """A master and its replica. As in a managed Redis, one stable address leads to the master."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.nodes = [self.enter_context(start_redis(folder, *_FLAGS, *QUICK_SYNC)) for _ in "ab"]
        self._master = self.nodes[0]
        self._endpoint = self.enter_context(Proxy(self._master.port))
        self.url = self._endpoint.url

    def master_of(self, key: str) -> Process:
        """Return the node that the endpoint leads to."""
        return self._master

    def fail_over(self, master: Process, replica: Process) -> None:
        """Promote the replica, and switch the endpoint to it."""
        self.ask(replica, "REPLICAOF", "NO", "ONE")
        self._master = replica
        self._endpoint.switch(replica.port)

    def replace(self, master: Process, replica: Process) -> None:
        """Fail over after the time that Sentinel would take to notice."""
        time.sleep(_TIMEOUT_MS / 1000)
        self.fail_over(master, replica)

    def change_addresses(self) -> None:
        """Restart both nodes on new ports, and switch the endpoint to the master's."""
        self._restart_on_new_ports()
        self._endpoint.switch(self._master.port)

    def _is_settled(self) -> bool:
        return self._make_follow(self._master, [self.ask(node, "ROLE") for node in self.nodes])


class SentinelSetup(Setup):
    """A master and its replica behind Sentinel."""

    def __init__(self, folder: Path) -> None:
        super().__init__(password=BehindSentinel.password, db=BehindSentinel.database)
        self._servers = self.enter_context(BehindSentinel(folder, *_FLAGS, timeout_ms=_TIMEOUT_MS))
        self.url, self.nodes = self._servers.url, self._servers.nodes
        # By default, Sentinel looks for replicas every 10 s, and rests for 30 s after a stall. It
        # reconnects once a second, so with a shorter timeout it would depose each new master.
        periods = ("info-period", 200, "tilt-period", 1000, "ping-period", 250)
        self._servers.ask_sentinel("DEBUG", *periods)

    def master_of(self, key: str) -> Process:
        """Return the node that Sentinel names to clients."""
        return self._node_at(int(self._state()["port"]))

    def fail_over(self, master: Process, replica: Process) -> None:
        """Send SENTINEL FAILOVER. The old master takes writes until `settle` demotes it."""
        self._servers.ask_sentinel("FAILOVER", "main")

    def change_addresses(self) -> None:
        """Restart both nodes on new ports, and give Sentinel the master's."""
        master = self.master_of("")
        self._servers.ask_sentinel("REMOVE", "main")
        self._restart_on_new_ports()
        self._servers.monitor(master)

    def _state(self) -> dict[str, str]:
        return _fields(self._servers.ask_sentinel("MASTER", "main"))

    def _is_settled(self) -> bool:
        # The roles are read first, so that a replica that Sentinel is promoting is left alone.
        roles, state = [self.ask(node, "ROLE") for node in self.nodes], self._state()
        if "failover_in_progress" in state["flags"]:
            return False
        if not self._make_follow(self._node_at(int(state["port"])), roles):
            return False
        replicas = map(_fields, self._servers.ask_sentinel("REPLICAS", "main"))
        return state["flags"] == "master" and any(
            (replica["flags"], replica["master-link-status"]) == ("slave", "ok")
            for replica in replicas
        )


class ClusterSetup(Setup):
    """Three masters and their replicas. `url` names two stable seeds that forward to nodes."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        flags = [*_FLAGS, "--cluster-require-full-coverage", "no"]
        flags += ["--cluster-replica-validity-factor", "0"]
        flags += ["--cluster-allow-replica-migration", "no"]
        self._cluster = Cluster(folder, *flags, replicas=True, timeout_ms=_TIMEOUT_MS)
        self.nodes = self.enter_context(self._cluster).nodes
        self._seeds = [self.enter_context(Proxy(node.port)) for node in self.nodes[:2]]
        self.url = "redis+cluster://" + ",".join(seed.address for seed in self._seeds)

    def master_of(self, key: str) -> Process:
        """Return the key's master, according to the first node that is running."""
        slot = key_slot(key.encode())
        for port, _, _, ranges in self._view(next(n for n in self.nodes if n.is_running)):
            for bounds in (text.split("-") for text in ranges):
                if int(bounds[0]) <= slot <= int(bounds[-1]):
                    return self._node_at(port)
        raise RedisError(f"No node serves the hash slot {slot}.")

    def fail_over(self, master: Process, replica: Process) -> None:
        """Send CLUSTER FAILOVER to the replica."""
        self.ask(replica, "CLUSTER", "FAILOVER")

    def change_addresses(self) -> None:
        """Restart the nodes on new ports. They find each other by their unchanged bus ports."""
        self._restart_on_new_ports()
        for seed, node in zip(self._seeds, self.nodes, strict=False):
            seed.switch(node.port)

    def is_up(self) -> bool:
        """Return whether the nodes agree on three masters and their replicas, and are healthy."""
        view = self._view(self.nodes[0])
        return (
            sorted(flags for _, flags, *_ in view) == ["master"] * 3 + ["slave"] * 3
            and all(self._view(node) == view for node in self.nodes[1:])
            and all(b"cluster_state:ok" in self.ask(n, "CLUSTER", "INFO") for n in self.nodes)
        )

    def reshard(self, groups: Iterable[list[str]], *, seconds: float) -> None:
        """For each group of keys, move the hash slots that share a master with the first key.

        They move one after another, and stay half moved for `seconds` in all.
        """
        # Redis itself can lose keys if a master is replaced while its hash slots move.
        self._configure("cluster-replica-no-failover", "yes")
        for keys in groups:
            self.settle()
            source, masters = self.master_of(keys[0]), self.masters()
            own = [key for key in keys if self.master_of(key) is source]
            target, hold = masters[masters.index(source) - 1], seconds / len(own)
            for key in own:
                self._cluster.move(key, source, target, meanwhile=partial(time.sleep, hold))
        self._configure("cluster-replica-no-failover", "no")

    def _configure(self, name: str, value: str) -> None:
        for node in self.nodes:
            self.ask(node, "CONFIG", "SET", name, value)

    def _view(self, node: Process) -> list[tuple[int, str, str, list[str]]]:
        """Return each node's port, flags, epoch or master, and hash slots, as `node` sees them."""
        view = []
        for line in self.ask(node, "CLUSTER", "NODES").decode().splitlines():
            _, address, flags, master, _, _, epoch, _, *ranges = line.split()
            port = int(address.partition("@")[0].rpartition(":")[2])
            own = [text for text in ranges if not text.startswith("[")]
            flags = flags.removeprefix("myself,").removesuffix(",nofailover")
            view.append((port, flags, epoch if own else master, own))
        return sorted(view)

    def _is_settled(self) -> bool:
        return self.is_up() and self._are_fed(self.masters())


SETUPS: dict[str, Callable[[Path], Setup]] = {
    "node": EndpointSetup,
    "sentinel": SentinelSetup,
    "cluster": ClusterSetup,
}


def _fields(flat: list[bytes]) -> dict[str, str]:
    return {name.decode(): text.decode() for name, text in zip(flat[::2], flat[1::2], strict=True)}
