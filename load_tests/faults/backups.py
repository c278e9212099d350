"""Backups taken during faults. Each must restore to every worker, or leave the earlier file."""

import math
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import SecretStr

from load_tests.faults.stack import KEYS, MARKET
from load_tests.faults.traffic import TEMPLATES, WORKERS
from load_tests.rig.processes import eventually
from load_tests.rig.topologies.node import OneNode, ask
from tec.errors import StoreError, TecError
from tec.settings import Settings
from tec.store import Store, with_store
from tec.store.backup import back_up, restore
from tec.store.encodings.workers import Candidates

IDLE_WORKERS = [f"idle{number}" for number in range(3500)]
"""Workers who get no traffic. They make a scan take several pages, even on a Cluster's node."""


def load_idle_workers(settings: Settings) -> None:
    """Give each of `IDLE_WORKERS` the same two candidates, and finish as an import does."""

    async def load(store: Store) -> bool:
        catalog = await store.templates.catalog()
        templates = catalog.lookup(TEMPLATES[:2])
        candidates = Candidates.ranked(MARKET, catalog.version, templates, np.array([0.5, 0.25]))
        await store.workers.put_candidates(dict.fromkeys(IDLE_WORKERS, candidates), catalog)
        await store.identity.note_load(is_whole=False)
        return True

    def is_loaded() -> bool:
        with suppress(StoreError):
            return with_store(settings, load)
        return False

    eventually(is_loaded)


class Backups:
    """Backs a store up, again and again, to one file in `folder`, and restores it into `spare`."""

    def __init__(self, settings: Settings, folder: Path, spare: OneNode) -> None:
        self._settings, self._spare = settings, spare
        self._path = folder / "tec.backup"
        self.shortest_seconds = math.inf
        """The shortest time that a successful backup has taken."""
        self.start_new_file()

    def start_new_file(self) -> None:
        """Take a first good backup. The product refuses to replace one from before a flush."""
        self._path.unlink(missing_ok=True)
        eventually(lambda: not self.take(threading.Event()))
        self._earlier = self._path.read_bytes()

    def take(self, started: threading.Event) -> TecError | None:
        """Take a backup, and return the error if it was refused. Set `started` once connected."""

        async def take(store: Store) -> None:
            await store.check()
            started.set()
            since = time.monotonic()
            await back_up(store, self._path)
            self.shortest_seconds = min(self.shortest_seconds, time.monotonic() - since)

        try:
            with_store(self._settings, take)
        except TecError as error:
            return error
        finally:
            started.set()
        return None

    def problem(self, *, refused: bool) -> str | None:
        """Return what is wrong with the file that the latest `take` left, or None."""
        earlier, self._earlier = self._earlier, self._path.read_bytes()
        if refused:
            return (
                None if self._earlier == earlier else "a refused backup changed the earlier file."
            )
        ask(self._spare.server, "FLUSHALL")
        spare = {"redis_url": SecretStr(self._spare.url), "wait_replicas": 0}
        try:
            with_store(self._settings.model_copy(update=spare), lambda s: restore(s, self._path))
        except TecError as error:
            return f"a backup succeeded, but could not be restored: {error}"
        keys = [KEYS.candidates(worker_id) for worker_id in (*WORKERS, *IDLE_WORKERS)]
        if missing := len(keys) - ask(self._spare.server, "EXISTS", *keys):
            return f"a backup succeeded without {missing:,} of the {len(keys):,} workers."
        return None
