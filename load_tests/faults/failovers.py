"""Faults in Redis with replicas: failovers, lag, resharding, new addresses, a flush and clocks."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import structlog

from load_tests.faults import audit
from load_tests.faults.backups import IDLE_WORKERS, Backups, load_idle_workers
from load_tests.faults.shifts import State
from load_tests.faults.stack import KEYS, MARKET, Stack
from load_tests.faults.traffic import TEMPLATES, WORKERS
from load_tests.rig.processes import Process, eventually
from load_tests.rig.topologies.cluster import Cluster
from load_tests.rig.topologies.node import OneNode, until
from load_tests.rig.topologies.replicated import BehindEndpoint, Replicated
from load_tests.rig.topologies.sentinel import BehindSentinel
from scorer.schedule import close_markets
from tec.client import Client
from tec.errors import ApiError, ServiceUnreachableError, StoreError
from tec.store import with_store

SETUPS: dict[str, Callable[..., Replicated]] = {
    "node": BehindEndpoint,
    "sentinel": BehindSentinel,
    "cluster": partial(Cluster, replicas=True, proxied=True),
}

# With `appendfsync no`, Redis hands each write to the system before it answers, so a killed process
# loses nothing. With `everysec`, Redis may hold writes back while the disk is busy.
_FLAGS = (
    *("--appendfsync", "no", "--logfile", "redis.log"),
    # A server that is not in a Cluster ignores these.
    *("--cluster-require-full-coverage", "no", "--cluster-replica-validity-factor", "0"),
    *("--cluster-allow-replica-migration", "no"),
)
# In a Cluster, each kind of fault takes the masters of these keys in turn.
_TARGETS = [KEYS.event_batches, KEYS.state(MARKET), KEYS.templates, KEYS.favorites(WORKERS[0])]
_CLOCK_JUMP_SECONDS = 3 * 3600


class FailoverStack(Stack):
    """The product on the set-up named `setup`, with TEC_WAIT_REPLICAS covering the one replica.

    A backup is taken during each fault.
    """

    def __init__(self, folder: Path, source: Path, seed: int, *, setup: str) -> None:
        super().__init__(folder, source, seed)
        self._setup_name = setup
        # Event ids expire, so that backups do not grow, but outlast the traffic's resending.
        self.settings = self.settings.model_copy(
            update={"round_seconds": 0.5, "wait_replicas": 1, "dedupe_seconds": 120}
        )
        self._turns: Counter[str] = Counter()
        self._slowest: dict[str, tuple[float, str]] = {}
        self._probe_ids = (f"probe{number}" for number in count())
        # The numbers of events and of states that were sent before the latest flush.
        self._first_event = self._first_state = 0

    def start(self) -> None:
        """Start Redis and the product, load the workers, and take a first backup."""
        structlog.configure(logger_factory=structlog.PrintLoggerFactory(self._log))
        start_servers = SETUPS[self._setup_name]
        self.setup = self.enter_context(start_servers(self.folder, *_FLAGS, timeout_ms=600))
        self.settings = self._settings_at(self.setup.url)
        self._start_apis(self.setup.url, varied=True)
        load_idle_workers(self.settings)
        spare = self.enter_context(OneNode(self.folder, "--appendonly", "no"))
        self._backups = Backups(self.settings, self.folder / "backups", spare)
        for _ in range(2):
            self._tec(self.setup.url, "score")
        self.wait_for_rounds(1)

    def faults(self) -> dict[str, Callable[[], None]]:
        """Return, by name, a function that injects each fault and then restores the processes."""
        faults: dict[str, Callable[[str], None]] = {
            "hang a master": self._hang_master,
            "kill a master": self._kill_master,
            "fail over as planned": self._fail_over,
            "let a replica lag": self._lag,
            "let a replica lag and kill its master": self._lag_and_kill,
            "change the addresses": self._change_addresses,
            "close on a clock that is ahead": self._close_ahead,
            "move the log's ids ahead": self._move_ids_ahead,
        }
        if self._setup_name == "cluster":
            faults["reshard"] = self._reshard
        if self._setup_name == "node":
            faults["leave connections on a demoted master"] = self._demote
        injections = {kind: partial(self._inject, kind, fault) for kind, fault in faults.items()}
        return {**injections, "flush the store": self._flush}

    def figures(self) -> list[str]:
        """Return lines about the backups, the flushes and the longest times to recover."""
        totals = self.totals
        return [
            f"{totals['whole']} backups restored to every worker, and {totals['refused']} were "
            "refused and left the earlier file.",
            f"Flushes took {totals['flushed']:,} events and {totals['flushed states']:,} states of "
            "offerings that were not yet archived.",
            *(
                f"Longest time {what}: {seconds:.2f} s, in {fault}."
                for what, (seconds, fault) in self._slowest.items()
            ),
        ]

    def _audit(self) -> Iterator[str]:
        events = self.traffic.events[self._first_event :]
        yield from audit.favorite_violations(events, self.traffic)
        yield from audit.list_violations(self.traffic)
        with self.archive.locked(wait=True):
            yield from self._audit_archive(events, self.traffic.states[self._first_state :])

    def _audit_archive(self, events: list[dict[str, Any]], states: list[State]) -> Iterator[str]:
        self.totals["rounds"] += len(audit.rows(self.archive, "rounds", "round"))
        return audit.demand_violations(events, states, self.traffic.parked, self.archive)

    def _read(self, command: str, key: str, *args: str) -> Any:
        return self.setup.ask(self.setup.master_of(key), command, key, *args)

    def _before_fault(self) -> None:
        self.setup.settle()

    def _inject(self, kind: str, fault: Callable[[str], None]) -> None:
        key = _TARGETS[self._turns[kind] % len(_TARGETS)]
        self._turns[kind] += 1
        self._note(f"the target is the master of {key}")
        with self._backing_up():
            fault(key)
            self._recover()

    @contextmanager
    def _backing_up(self) -> Iterator[None]:
        """Start the block at a random moment of a backup, and check the backup after the block."""
        with ThreadPoolExecutor(1) as thread:
            started = threading.Event()
            backup = thread.submit(self._backups.take, started)
            started.wait()
            time.sleep(self._rng.uniform(0, self._backups.shortest_seconds))
            yield
        if refusal := backup.result():
            self._note(f"the backup was refused: {refusal}")
        if problem := self._backups.problem(refused=bool(refusal)):
            self.problems.append(f"During {self._fault}, {problem}")
        else:
            self.totals["refused" if refusal else "whole"] += 1

    def _recover(self) -> None:
        """Wait until the set-up is whole, each API has acknowledged a write, and a round closed."""
        self.setup.settle()
        self._note("every master has its replica")
        since = time.monotonic()
        with ThreadPoolExecutor(1) as thread:
            writes = thread.submit(self._wait_for_writes, since)
            self.wait_for_rounds(1)
            self._record("from replicas in sync to a closed round", since)
        writes.result()

    def _wait_for_writes(self, since: float) -> None:
        eventually(lambda: min(self.traffic.written_at) > since)
        self._record("from replicas in sync to a write through each API", since)

    def _wait_for_reads(self, key: str) -> None:
        """Wait until each API serves a worker that only the key's present master was given."""
        since, setup = time.monotonic(), self.setup
        self._note("the set-up names the new master")
        candidates = until(lambda: self._read("GET", KEYS.candidates(IDLE_WORKERS[0])))

        def serves_a_new_worker(client: Client) -> bool:
            master = setup.master_of(key)
            name = next(n for n in self._probe_ids if setup.master_of(KEYS.candidates(n)) is master)
            setup.ask(master, "SET", KEYS.candidates(name), candidates, "EX", 10)
            with suppress(ApiError, ServiceUnreachableError):
                return bool(client.recommendations(name))
            return False

        for client in self.traffic.clients:
            until(partial(serves_a_new_worker, client))
        self._record("from a new master to a list from each API", since)

    def _record(self, what: str, since: float) -> None:
        seconds = time.monotonic() - since
        self._note(f"{seconds:.2f} s {what}")
        self._slowest[what] = max(self._slowest.get(what, (0, "")), (seconds, self._fault))

    def _wait_for_takeover(self, key: str, master: Process, replica: Process) -> None:
        self.setup.replace(master, replica)
        until(lambda: self.setup.master_of(key) is replica)
        self._wait_for_reads(key)

    def _hang_master(self, key: str) -> None:
        master, replica = self.setup.pair_of(key)
        master.pause()
        self._wait_for_takeover(key, master, replica)
        master.resume()

    def _kill_master(self, key: str) -> None:
        master, replica = self.setup.pair_of(key)
        master.kill()
        self._wait_for_takeover(key, master, replica)
        master.start()

    def _fail_over(self, key: str) -> None:
        master, replica = self.setup.pair_of(key)

        def is_done() -> bool:
            if self.setup.master_of(key) is master:
                self.setup.fail_over(master, replica)
            with suppress(TimeoutError):  # The failover was given up, so ask again.
                return until(lambda: self.setup.master_of(key) is replica, 6)
            return False

        until(is_done)
        self._wait_for_reads(key)

    def _demote(self, key: str) -> None:
        assert isinstance(self.setup, BehindEndpoint)
        self.setup.demote(*self.setup.pair_of(key))
        self._wait_for_reads(key)

    def _lag(self, key: str) -> None:
        _, replica = self.setup.pair_of(key)
        replica.pause()
        self._wait_for_attempts()
        replica.resume()

    def _lag_and_kill(self, key: str) -> None:
        master, replica = self.setup.pair_of(key)
        replica.pause()
        # Otherwise the writes would wait in the replica's socket, and outlive the master.
        self.setup.ask(master, "CLIENT", "KILL", "TYPE", "replica")
        self._wait_for_attempts()
        master.kill()
        replica.resume()
        self._wait_for_takeover(key, master, replica)
        master.start()

    def _wait_for_attempts(self) -> None:
        """Wait until each writer has ended two attempts. The second is usually a resend."""

        def ended() -> tuple[int, int]:
            attempts = self.traffic.attempts
            return attempts["events"] + attempts["workers"], attempts["offerings"]

        before = ended()
        eventually(lambda: all(now >= n + 2 for now, n in zip(ended(), before, strict=True)))

    def _change_addresses(self, key: str) -> None:
        self.setup.change_addresses()
        until(self.setup.is_up)
        self._wait_for_reads(key)

    def _reshard(self, _: str) -> None:
        assert isinstance(self.setup, Cluster)
        workers = self._rng.sample([*WORKERS[:10], *IDLE_WORKERS[:30]], 40)
        groups = [list(map(KEYS.candidates, workers)), *([key] for key in _TARGETS[:3])]
        self.setup.reshard(groups, seconds=0.25)

    def _close_ahead(self, _: str) -> None:
        def has_closed() -> bool:
            close = partial(close_markets, round_seconds=self.settings.round_seconds)
            with suppress(StoreError):
                return bool(with_store(self.settings, close, clock=_clock_ahead).closed)
            return False

        eventually(has_closed)

    def _move_ids_ahead(self, _: str) -> None:
        """Leave the log as a master would whose clock was ahead when a round was cut."""
        log = KEYS.event_log(MARKET)

        def add_marker() -> Any:
            last = self._read("XINFO STREAM", log)["last-generated-id"]
            ahead = max(int(last.partition(b"-")[0]), int(time.time() * 1000))
            return self._read("XADD", log, f"{ahead + 1000 * _CLOCK_JUMP_SECONDS}-0", "mark", "1")

        until(add_marker)

    def _flush(self) -> None:
        """Empty the store, audit what came before, and load the workers again.

        No replica can save what a flush takes. The audit excuses only the writes that were sent
        after this method began, since it first lets the earlier ones reach the archive.
        """
        traffic = self.traffic
        safe_events, safe_states = len(traffic.events), len(traffic.states)
        self.wait_until_counted(rounds=2)
        with traffic.without_writes():
            self.problems += audit.favorite_violations(traffic.events[self._first_event :], traffic)
            traffic.store_is_empty = True
            with self.archive.locked(wait=True):
                with self._backing_up():
                    self.setup.flush()
                self._audit_before_flush(safe_events, safe_states)
            for client in traffic.clients:
                self._expect_emptied(client)
            # In a new order, each template gets an index that a cache may hold for another.
            shuffled = [{"template_id": t} for t in self._rng.sample(TEMPLATES, len(TEMPLATES))]
            traffic.ask(partial(Client.put_templates, templates=shuffled))
            traffic.load()
            load_idle_workers(self.settings)
            traffic.store_is_empty = False
        self._recover()
        self._backups.start_new_file()

    def _audit_before_flush(self, safe_events: int, safe_states: int) -> None:
        """Audit the archive, and set its tables aside because round numbers will start again."""
        events, states = self.traffic.events, self.traffic.states
        archived = {event_id for (event_id,) in audit.rows(self.archive, "events", "event_id")}
        kept = events[self._first_event : safe_events]
        kept += [event for event in events[safe_events:] if event["event_id"] in archived]
        self.totals["flushed"] += len(events) - self._first_event - len(kept)
        archived_states = set(audit.archived_states(self.archive))
        kept_states = states[self._first_state : safe_states]
        kept_states += [state for state in states[safe_states:] if state in archived_states]
        self.totals["flushed states"] += len(states) - self._first_state - len(kept_states)
        problems = self._audit_archive(kept, kept_states)
        self.problems += (f"Before {self._fault}: {text}" for text in problems)
        self._first_event, self._first_state = len(events), len(states)
        (aside := self.folder / f"archive-before-event-{len(events)}").mkdir()
        for table in self.archive.folder.glob("[a-z]*"):
            table.rename(aside / table.name)

    def _expect_emptied(self, client: Client) -> None:
        def is_reported() -> bool:
            with suppress(ApiError, ServiceUnreachableError):
                findings = client.status().findings
                return any((f.code, f.level) == ("store_emptied", "error") for f in findings)
            return False

        try:
            eventually(is_reported, 15)
        except TimeoutError:
            self.problems.append(f"After {self._fault}, /status lacked the error store_emptied.")


def _clock_ahead() -> float:
    return time.time() + _CLOCK_JUMP_SECONDS
