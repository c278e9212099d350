"""The product's processes under traffic. Subclasses add Redis, the faults and the audit."""

import os
import random
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from load_tests.faults.traffic import Traffic
from load_tests.rig import ROOT
from load_tests.rig.forked import Forked
from load_tests.rig.processes import ForkedCommand, Process, fork_server, free_port
from load_tests.rig.topologies.node import until
from tec.archive import Archive
from tec.client import Client
from tec.settings import Settings
from tec.store.keys import Keys

MARKET = "default"
KEYS = Keys("tec")


class Stack(ExitStack, ABC):
    """Two API processes and two scorers, which run the code in `source` and log into `folder`."""

    entry = "cli.main"
    """The module whose `main` runs each command."""
    _direct_url: str
    """The Redis for `_run`. A subclass that calls it sets this in `start`."""

    def __init__(self, folder: Path, source: Path, seed: int) -> None:
        super().__init__()
        self.folder, self._source, self._seed = folder, source, seed
        self._rng = random.Random(seed)
        self.settings = Settings.model_construct(round_seconds=0.2, data_dir=folder)
        self.archive = Archive(self.settings.archive_folder)
        self.totals: Counter[str] = Counter()
        self.problems: list[str] = []

    @abstractmethod
    def start(self) -> None:
        """Start Redis and the product, and load the workers."""

    @abstractmethod
    def faults(self) -> dict[str, Callable[[], None]]:
        """Return, by name, a function that injects each fault and then restores the processes."""

    @abstractmethod
    def _audit(self) -> Iterator[str]: ...

    @abstractmethod
    def _read(self, command: str, key: str, *args: str) -> Any: ...

    def figures(self) -> list[str]:
        """Return lines that give what the run measured, apart from `totals`."""
        return []

    def run(self, plan: Sequence[str], *, after_each: Callable[[], object]) -> None:
        """Inject the faults named in `plan` under traffic, and audit. This fills `problems`."""
        self.folder.mkdir(parents=True)
        self._log = self.enter_context((self.folder / "tec.log").open("a", buffering=1))
        # Each API would otherwise spend a second on loading the kernel for itself.
        modules = ("scorer.schedule", "service.server", "service.kernel", self.entry)
        environment = os.environ | {"PYTHONPATH": f"{self._source}{os.pathsep}{ROOT}"}
        self._server = self.enter_context(fork_server(*modules, env=environment))
        self.start()
        self._fault = "the start"
        try:
            with self.traffic.running():
                for number, kind in enumerate(plan, 1):
                    self._before_fault()
                    self._fault = f"fault {number} ({kind})"
                    self._note(f"{self._fault} begins, after {len(self.traffic.events)} events")
                    self.faults()[kind]()
                    self.totals["faults"] += 1
                    after_each()
            self.wait_until_counted(rounds=3)
            self.problems += self._audit()
        except TimeoutError as error:
            self.problems.append(f"The run did not recover from {self._fault}. {error}")
        traffic = self.traffic
        self.problems += dict.fromkeys(traffic.problems)
        self.totals.update(
            events=len(traffic.events),
            states=len(traffic.states),
            lists=len(traffic.answers),
            resends=traffic.resends,
        )
        if "Traceback" in (log := (self.folder / "tec.log").read_text()):
            self.problems.append(
                f"A process logged a traceback: {log[log.index('Traceback') :][:2000]}"
            )

    def wait_for_rounds(self, count: int) -> None:
        """Wait until `count` more rounds have closed."""

        def open_round() -> int:
            return int(self._read("HGET", KEYS.state(MARKET), "round") or 0) + 1

        first = until(open_round)
        until(lambda: open_round() >= first + count)

    def wait_until_counted(self, *, rounds: int) -> None:
        """Wait for this many rounds, at least 2, and for the archive to catch up.

        Before the last two rounds, every shift so far has started, apart from the distant ones. So
        the audit need not know which of them a scorer whose clock was ahead counted early.
        """
        all_started_at = self.traffic.shifts.all_started_at
        self.wait_for_rounds(rounds - 2)
        time.sleep(max(all_started_at - time.time(), 0))
        self.wait_for_rounds(2)
        self.wait_for_archive()

    def wait_for_archive(self) -> None:
        """Wait up to 25 rounds for the archive to catch up. The audit reports any gap left."""
        for _ in range(25):
            with suppress(TimeoutError):
                until(lambda: not self._read("EXISTS", KEYS.backlog(MARKET)), 0.3)
                return
            self.wait_for_rounds(1)

    def _before_fault(self) -> None:
        self.wait_for_rounds(1)

    def _note(self, text: str) -> None:
        print(f"{datetime.now(UTC):%H:%M:%S.%f} fault run: {text}", file=self._log)

    def _start_apis(self, redis_url: str, *, varied: bool = False) -> None:
        self.apis = []
        for _ in range(2):
            port = free_port()
            self.apis.append(self._tec(redis_url, "serve", "--port", port, port=port))
        clients = [self.enter_context(Client(api.url, retries=0)) for api in self.apis]
        self.traffic = Traffic(clients, self._seed, varied=varied)
        self.traffic.load()

    def _tec(self, redis_url: str, *args: object, port: int = 0) -> Process:
        options = {"env": self._environment(redis_url), "server": self._server, "stdout": self._log}
        return self.enter_context(ForkedCommand(args, port=port, **options))

    def _run(self, command: Sequence[str], **variables: str) -> int:
        """Run one `tec` command to its end, with more variables, and return its exit status."""
        log, variables = self._log.fileno(), self._environment(self._direct_url) | variables
        return Forked(self._server, command, variables, [0, log, log]).wait(90)

    def _environment(self, redis_url: str) -> dict[str, str]:
        return os.environ | self._settings_at(redis_url).as_environment()

    def _settings_at(self, redis_url: str) -> Settings:
        return self.settings.model_copy(update={"redis_url": SecretStr(redis_url)})
