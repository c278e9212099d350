"""Faults of the archive: a command or the object store dies between two of the command's writes."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from redis import Redis

from load_tests.faults import audit
from load_tests.faults.stack import KEYS, MARKET, Stack
from load_tests.rig import object_store
from load_tests.rig.processes import eventually, start_redis
from tec.archive import Archive
from tec.buckets import data_path

_FEWEST_WRITES = 7


class ArchiveStack(Stack):
    """One Redis and no standing scorer. Late events give each command old days to work on."""

    entry = "load_tests.faults.fatal_write"

    def __init__(self, folder: Path, source: Path, seed: int, *, in_bucket: bool) -> None:
        super().__init__(folder, source, seed)
        self._in_bucket = in_bucket
        self._late: list[dict[str, Any]] = []
        self._erased: set[str] = set()

    def start(self) -> None:
        """Start Redis, the object store if there is one, and the APIs."""
        if self._in_bucket:
            self._store = self.enter_context(object_store.ObjectStore(self.folder / "objects"))
            for name in [name for name in os.environ if name.startswith("AWS_")]:
                del os.environ[name]
            os.environ.update(object_store.variables(self._store.port))
            self.settings.archive_dir = data_path(f"s3://{object_store.BUCKET}/archive")
            self.archive = Archive(self.settings.archive_folder)
        port = self.enter_context(start_redis(self.folder)).port
        self.redis = self.enter_context(Redis("127.0.0.1", port))
        self._direct_url = f"redis://127.0.0.1:{port}"
        self._start_apis(self._direct_url)

    def faults(self) -> dict[str, Callable[[], None]]:
        """Return, by name, a function that injects each fault and then finishes the work."""
        victims = ["the command", "the object store"] if self._in_bucket else ["the command"]
        return {
            f"kill {victim} during {work}": partial(self._interrupt, work, victim == "the command")
            for victim in victims
            for work in ("archiving", "compaction", "erasure")
        }

    def wait_for_rounds(self, count: int) -> None:
        """Close this many rounds, and archive all that wait."""

        def has_archived_all() -> bool:
            has_failed = self._run(["score", "--now"])
            return not has_failed and not self._read("EXISTS", KEYS.backlog(MARKET))

        for _ in range(count):
            eventually(has_archived_all)

    def _before_fault(self) -> None:
        self._send_late_events()
        self.wait_for_rounds(1)
        self._send_late_events()

    def _interrupt(self, work: str, is_own_death: bool) -> None:
        leaver, compact = f"leaver{len(self._erased)}", ["archive", "compact"]
        commands = {"archiving": ["score", "--now"], "compaction": compact}
        if work != "archiving":
            self.wait_for_rounds(1)
        before = self._events()
        victim = 0 if is_own_death else self._store.child.pid
        fatal = f"{self._rng.randint(1, _FEWEST_WRITES)} {victim}"
        if not self._run(commands.get(work, ["erase", leaver]), FATAL_WRITE=fatal):
            self.problems.append(f"In {self._fault}, the command reported success.")
        if not is_own_death:
            self._store.kill()
            self._store.start()
        after = self._events()
        if max(after.values()) > 1 or any(worker != leaver for _, worker in before - after):
            self.problems.append(f"Right after {self._fault}, events were lost or doubled.")
        # Whatever was left half done now meets the other two kinds of work, in any order.
        self._erased.add(leaver)
        for command in self._rng.sample([*commands.values(), ["erase", leaver]], 3):
            eventually(lambda: not self._run(command))  # noqa: B023

    def _send_late_events(self) -> None:
        events = [
            {"event_id": f"late{len(self._late)}-{worker}-{days}", "type": "matched"}
            | {"worker_id": worker, "template_id": "t00"}
            | {"occurred_at": (datetime.now(UTC) - timedelta(days)).isoformat()}
            for worker in ("stayer", f"leaver{len(self._erased)}")
            for days in (3, 4, 5)
        ]
        self.traffic.ask(lambda client: client.send_events(events))
        self._late += events

    def _events(self) -> Counter[tuple[Any, ...]]:
        return Counter(audit.rows(self.archive, "events", "event_id", "worker_id"))

    def _audit(self) -> Iterator[str]:
        self.totals["rounds"] += len(audit.rows(self.archive, "rounds", "round"))
        self.traffic.events += [e for e in self._late if e["worker_id"] not in self._erased]
        yield from audit.archive_violations(self.traffic, self.archive)
        for key in self.archive.find("events", "*", "*", "*.parquet"):
            if self._erased.intersection(self.archive.read_file(key)["worker_id"].to_pylist()):
                yield f"An erased worker is in {key}."

    def _read(self, command: str, key: str, *args: str) -> Any:
        return self.redis.execute_command(command, key, *args)
