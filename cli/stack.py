"""Runs several `tec` commands as child processes that start in order and stop together."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cli.orphans import PARENT_VARIABLE
from service.server import check_address
from tec.client import Client
from tec.embedded import redis_url
from tec.errors import StoreError, TecError
from tec.settings import Settings
from tec.store import Store, with_store

_POLL_SECONDS = 0.05
_SCORER_SECONDS = 10.0


class Stack:
    """Child `tec` processes that share one set of settings. `url` is the API's address."""

    def __init__(self, settings: Settings) -> None:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{settings.port}"
        self._settings = settings
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, command: str, *args: str) -> None:
        """Start `tec COMMAND ARGS...` as a child process, without waiting for it."""
        environment = self._settings.as_environment() | {PARENT_VARIABLE: str(os.getpid())}
        # -P: a folder named `cli` or `service` in the working directory must not shadow ours.
        self._children[command] = subprocess.Popen(
            [sys.executable, "-P", "-m", "cli", command, *args],
            env=os.environ | environment,
            process_group=0,  # Ctrl-C reaches only the parent, which stops children in order.
        )

    def start_scorer(self) -> None:
        """Start the scorer, and wait for its first heartbeat, so that `tec status` finds it.

        The wait is limited, because a Redis that is down or read-only takes no heartbeat.
        """
        started = time.time()
        self.start("score")

        def has_reported() -> bool:
            with suppress(StoreError):
                beat = with_store(self._settings, lambda store: store.heartbeat.read())
                return beat is not None and beat.at >= started
            return False

        self.wait_until(lambda: has_reported() or time.time() > started + _SCORER_SECONDS)

    def start_sync(self, path: Path, every: str) -> list[str]:
        """Start sync, and wait until lists follow its data. If its run fails, return why."""
        from tec.sync.file import read_sync_file
        from tec.sync.schedule import feed_of

        feeds, started = list(map(feed_of, read_sync_file(path).sections)), time.time()
        causes: list[str] = []
        self.start("sync", str(path.absolute()), "--every", every)

        async def is_over(store: Store) -> bool:
            runs = [run for feed, run in (await store.runs.all()).items() if feed in feeds]
            if failed := [run for run in runs if run.failures and run.at >= started]:
                causes.extend(failed[0].errors or ["Its log has the cause."])
                return True
            if len(runs) < len(feeds) or not all(run.succeeded_at for run in runs):
                return False
            # Sync closes the first round of each new market just after its run.
            rounds = [state.round async for state in store.markets.read_all()]
            return all(rounds) or time.time() > max(run.at for run in runs) + _SCORER_SECONDS

        def has_synced() -> bool:
            time.sleep(4 * _POLL_SECONDS)
            with suppress(StoreError):
                return with_store(self._settings, is_over)
            return True

        self.wait_until(has_synced)
        return causes

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait until `condition` returns True. Raise `TecError` if a child exits first."""
        while not condition():
            for command, child in self._children.items():
                if child.poll() is not None:
                    raise TecError(f"`tec {command}` stopped with status {child.returncode}.")
            time.sleep(_POLL_SECONDS)

    def wait(self) -> None:
        """Wait until interrupted. Raise `TecError` if a child exits first."""
        self.wait_until(lambda: False)

    def stop(self) -> None:
        """Stop the children, the last started first, and kill any that does not exit in time."""
        for child in reversed(self._children.values()):
            child.terminate()
            try:
                child.wait(self._settings.shutdown_seconds + 5)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


@contextmanager
def running_api(settings: Settings) -> Iterator[Stack]:
    """Start the API, and the embedded Redis if it is used, and yield the `Stack`.

    Ctrl-C, SIGTERM or SIGHUP ends the block. All children are stopped when the block ends.
    """
    check_address(settings)
    _handle_stop_signals(signal.default_int_handler)
    stack = Stack(settings)
    with suppress(KeyboardInterrupt), redis_url(settings):
        try:
            stack.start("serve")
            with Client(stack.url) as client:
                stack.wait_until(client.is_alive)
            yield stack
        finally:
            _handle_stop_signals(signal.SIG_IGN)
            stack.stop()


def _handle_stop_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, handler)
