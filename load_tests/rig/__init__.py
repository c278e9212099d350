"""The processes of a benchmark, on loopback. Each stops when its `with` block ends."""

import os
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
from pydantic import SecretStr
from redis import Redis

from load_tests.rig.processes import Process, eventually, free_port, start_redis
from load_tests.rig.releases import unpack
from scorer.schedule import close_markets
from tec.logs import configure_logs
from tec.settings import Settings
from tec.store import Store, with_store
from tec.store.keys import Keys

ROOT = Path(__file__).parents[2]
SERVER_CORE, OTHER_CORE = 0, 1
TEC = (sys.executable, "-m", "cli")


def pinned(core: int | None) -> Any:
    """Return a `preexec_fn` that pins a child process to the available core numbered `core`.

    Return None if `core` is None, or if the system cannot pin processes.
    """
    if core is None or not hasattr(os, "sched_setaffinity"):
        return None
    cores = sorted(os.sched_getaffinity(0))
    return lambda: os.sched_setaffinity(0, {cores[core % len(cores)]})


def cpu_seconds(process: Process) -> float:
    """Return the user and system CPU time that the process has used."""
    return float(sum(psutil.Process(process.child.pid).cpu_times()[:2]))


def resident_bytes(process: Process) -> int:
    """Return the process's resident memory, without that of its children."""
    return int(psutil.Process(process.child.pid).memory_info().rss)


class Rig(ExitStack):
    """A temporary Redis, with an append-only file as in production, and servers that use it.

    Args:
        pin: Pin the HTTP servers to one core and Redis to another.
        commit: The commit whose `tec` the servers and jobs run. By default, the working tree's.
        **settings: Values for fields of `Settings`.
    """

    def __init__(self, *, pin: bool = True, commit: str | None = None, **settings: Any) -> None:
        super().__init__()
        self._pin = pin
        self.folder = Path(self.enter_context(TemporaryDirectory(prefix="tec-rig-")))
        self.source = unpack(commit, self.folder) if commit else ROOT
        self.redis_server = self.enter_context(
            start_redis(self.folder, preexec_fn=pinned(OTHER_CORE if pin else None))
        )
        port = self.redis_server.port
        self.settings = Settings.model_construct(
            redis_url=SecretStr(f"redis://127.0.0.1:{port}"),
            data_dir=self.folder,
            log_level="warning",
            **settings,
        )
        configure_logs(self.settings)
        self.redis: Any = self.enter_context(Redis(port=port, host="127.0.0.1", socket_timeout=120))

    def environment(self, **settings: Any) -> dict[str, str]:
        """Return the environment for a child process: the rig's settings, with these overrides."""
        return os.environ | self.settings.model_copy(update=settings).as_environment()

    def used_memory(self) -> int:
        """Return the bytes that Redis holds for data: keys, values and their tables."""
        memory = self.redis.info("memory")
        return int(memory["used_memory"] - memory["mem_aof_buffer"] - memory["mem_clients_normal"])

    def growth(self, work: Callable[[Store], Awaitable[object]]) -> int:
        """Run `work` on the store, and return the bytes by which Redis's data grew."""
        before = self.used_memory()
        with_store(self.settings, work)
        return self.settled_memory() - before

    def settled_memory(self) -> int:
        """Return `used_memory` once Redis has finished rewriting its append-only file."""
        time.sleep(0.3)
        while self.redis.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(0.1)
        return self.used_memory()

    def reset_slow_log(self) -> None:
        """Make Redis forget its slow commands, and record each one over a millisecond."""
        self.redis.config_set("slowlog-log-slower-than", 1000)
        self.redis.config_set("slowlog-max-len", 100_000)
        self.redis.slowlog_reset()

    def slowest_command_ms(self) -> float:
        """Return the longest that a command has taken since `reset_slow_log`, or 0 if under 1."""
        durations = (entry["duration"] for entry in self.redis.slowlog_get(-1))
        return float(max(durations, default=0) / 1000)

    def close_rounds(self) -> None:
        """Do what `tec score --now` does, without waiting for a new process to start."""
        outcome = with_store(self.settings, partial(close_markets, round_seconds=None))
        if outcome.failed:
            raise RuntimeError(f"Rounds did not close: {outcome.failed}")

    def open_round(self, market: str) -> int:
        """Return the number of the market's open round."""
        return int(self.redis.hget(Keys(self.settings.key_prefix).state(market), "round"))

    def start_api(self, **settings: Any) -> Process:
        """Start `tec serve` on a free port. `settings` override the rig's."""
        api = self._start([*TEC, "serve", "--port"], settings, self.source)
        if self._pin:  # The process falls idle once it has loaded its kernel.
            eventually(lambda: psutil.Process(api.child.pid).cpu_percent(0.3) < 5)
        return api

    def start_baseline(self, kind: str) -> Process:
        """Start the baseline server `route` or `bare` on a free port."""
        return self._start([sys.executable, "-m", "load_tests.rig.baseline", kind], {})

    def _start(
        self, command: Sequence[object], settings: dict[str, Any], cwd: Path = ROOT
    ) -> Process:
        port, core = free_port(), SERVER_CORE if self._pin else None
        environment = self.environment(**settings)
        return self.enter_context(
            Process([*command, port], port=port, preexec_fn=pinned(core), env=environment, cwd=cwd)
        )
