"""Redis behind Sentinel."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from load_tests.rig.processes import Process, free_port, start_redis
from load_tests.rig.topologies.node import ask
from load_tests.rig.topologies.replicated import QUICK_SYNC, Replicated
from tec.embedded import find_server


class BehindSentinel(Replicated):
    """A master, its replica and one Sentinel, all with passwords. Database 2 is used.

    Args:
        folder: Where the servers keep their files.
        *arguments: More command-line arguments for the master and the replica.
        timeout_ms: How long the master may be silent before Sentinel replaces it.
    """

    password = "p@ss/word"
    database = 2

    def __init__(self, folder: Path, *arguments: object, timeout_ms: int = 2000) -> None:
        super().__init__(password=self.password, db=self.database)
        self._timeout_ms = timeout_ms
        flags = ("--requirepass", self.password, "--masterauth", self.password, *QUICK_SYNC)
        self.nodes = [self.enter_context(start_redis(folder, *flags, *arguments)) for _ in range(2)]
        port, config = free_port(), folder / f"sentinel-{self.nodes[0].port}.conf"
        config.write_text(f"port {port}\nbind 127.0.0.1\nrequirepass watch\n")
        command = [find_server(), config, "--sentinel", "--logfile", config.with_suffix(".log")]
        self.sentinel = self.enter_context(Process(command, port=port))
        # By default, Sentinel looks for replicas every 10 s, and rests for 30 s after a stall. It
        # reconnects once a second, so with a shorter timeout it would depose each new master.
        periods = ("info-period", 200, "tilt-period", 1000, "ping-period", 250)
        self.ask_sentinel("DEBUG", *periods)
        self.monitor(self.nodes[0])
        self.settle()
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

    def master_of(self, key: str) -> Process:
        """Return the node that Sentinel names to clients."""
        return self._node_at(int(self._state()["port"]))

    def fail_over(self, master: Process, replica: Process) -> None:
        """Send SENTINEL FAILOVER. The old master takes writes until `settle` demotes it."""
        self.ask_sentinel("FAILOVER", "main")

    def change_addresses(self) -> None:
        """Restart both nodes on new ports, and give Sentinel the master's."""
        master = self.master_of("")
        self.ask_sentinel("REMOVE", "main")
        self._restart_on_new_ports()
        self.monitor(master)

    def _state(self) -> dict[str, str]:
        return _fields(self.ask_sentinel("MASTER", "main"))

    def _is_settled(self) -> bool:
        # The roles are read first, so that a replica that Sentinel is promoting is left alone.
        roles, state = [self.ask(node, "ROLE") for node in self.nodes], self._state()
        if "failover_in_progress" in state["flags"]:
            return False
        if not self._make_follow(self._node_at(int(state["port"])), roles):
            return False
        replicas = map(_fields, self.ask_sentinel("REPLICAS", "main"))
        return state["flags"] == "master" and any(
            (replica["flags"], replica["master-link-status"]) == ("slave", "ok")
            for replica in replicas
        )


def _fields(flat: list[bytes]) -> dict[str, str]:
    return {name.decode(): text.decode() for name, text in zip(flat[::2], flat[1::2], strict=True)}
