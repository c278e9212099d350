"""Redis as a Cluster."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from redis import RedisError
from redis.crc import key_slot

from load_tests.rig.processes import Process, eventually, free_port, start_redis
from load_tests.rig.proxy import Proxy
from load_tests.rig.topologies.node import ask
from load_tests.rig.topologies.replicated import QUICK_SYNC, Replicated

_SLOTS_PER_MASTER = 5462


class Cluster(Replicated):
    """A Cluster of three masters, which start as the first three of `nodes`.

    Args:
        folder: Where the servers keep their files.
        *arguments: More command-line arguments for every node.
        replicas: Give each master a replica.
        proxied: Put two proxies into `url`, so that it still works after `change_addresses`.
        timeout_ms: How long a node may be silent before the others count it as failed.
    """

    def __init__(
        self,
        folder: Path,
        *arguments: object,
        replicas: bool = False,
        proxied: bool = False,
        timeout_ms: int = 2000,
    ) -> None:
        super().__init__()
        flags = ("--cluster-enabled", "yes", "--cluster-node-timeout", timeout_ms, *QUICK_SYNC)
        self.nodes = []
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
        if replicas:
            self.settle()
        self._seeds = [self.enter_context(Proxy(node.port)) for node in nodes[:2] if proxied]
        seeds = self._seeds or nodes[:2]
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{seed.port}" for seed in seeds)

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

    def migrate(self, key: str, *, meanwhile: Callable[[], object]) -> None:
        """Move the key's slot to the next master. Call `meanwhile` when only `key` is there."""
        source, masters = self.master_of(key), self.masters()
        target = masters[(masters.index(source) + 1) % len(masters)]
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

    def reshard(self, groups: Iterable[list[str]], *, seconds: float) -> None:
        """For each group of keys, move the hash slots that share a master with the first key.

        They move one after another, and stay half moved for `seconds` in all.
        """
        # Redis itself can lose keys if a master is replaced while its hash slots move.
        self._configure("cluster-replica-no-failover", "yes")
        for keys in groups:
            self.settle()
            source = self.master_of(keys[0])
            own = [key for key in keys if self.master_of(key) is source]
            for key in own:
                self.migrate(key, meanwhile=partial(time.sleep, seconds / len(own)))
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
