"""What the set-ups with replicas share, and the simplest of them: a pair behind one address."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from load_tests.rig.processes import Process, start_redis
from load_tests.rig.proxy import Proxy
from load_tests.rig.topologies.node import until

QUICK_SYNC = ("--repl-diskless-sync-delay", 0)


class Replicated(ExitStack, ABC):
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

    def kill_master_of(self, key: str) -> None:
        """Kill the key's master, once a replica is ready to replace it."""
        self.settle()
        self.master_of(key).kill()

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


class BehindEndpoint(Replicated):
    """A master and its replica. As in a managed Redis, one stable address leads to the master."""

    def __init__(self, folder: Path, *arguments: object, timeout_ms: int = 2000) -> None:
        super().__init__()
        self._timeout_ms, flags = timeout_ms, (*QUICK_SYNC, *arguments)
        self.nodes = [self.enter_context(start_redis(folder, *flags)) for _ in range(2)]
        self._master = self.nodes[0]
        self._endpoint = self.enter_context(Proxy(self._master.port))
        self.url = self._endpoint.url
        self.settle()

    def master_of(self, key: str) -> Process:
        """Return the node that the endpoint leads to."""
        return self._master

    def fail_over(self, master: Process, replica: Process) -> None:
        """Promote the replica, and switch the endpoint to it."""
        self.ask(replica, "REPLICAOF", "NO", "ONE")
        self._master = replica
        self._endpoint.switch(replica.port)

    def demote(self, master: Process, replica: Process) -> None:
        """Swap the roles, and leave the open connections with the former master."""
        self.ask(master, "FAILOVER", "TO", "127.0.0.1", replica.port)
        until(lambda: self.ask(master, "INFO")["master_failover_state"] == "no-failover")
        self._master = replica
        self._endpoint.switch(replica.port, cut=False)

    def replace(self, master: Process, replica: Process) -> None:
        """Fail over after `timeout_ms`, the time that Sentinel would take to notice."""
        time.sleep(self._timeout_ms / 1000)
        self.fail_over(master, replica)

    def change_addresses(self) -> None:
        """Restart both nodes on new ports, and switch the endpoint to the master's."""
        self._restart_on_new_ports()
        self._endpoint.switch(self._master.port)

    def _is_settled(self) -> bool:
        return self._make_follow(self._master, [self.ask(node, "ROLE") for node in self.nodes])
