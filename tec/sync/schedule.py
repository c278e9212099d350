"""Running sync once or on a schedule, and leaving a record of each run in the store."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import structlog

from tec.errors import StoreFormatError, StoreVersionError, TecError
from tec.files.reading import Progress
from tec.store import Store
from tec.store.repositories.feeding.runs import Run
from tec.store.repositories.heartbeat import CLOCK_SLACK_SECONDS
from tec.sync.file import Kind, SyncFile
from tec.sync.outcome import Outcome
from tec.sync.run import sync_once

log = structlog.get_logger("sync")

_LONGEST_SLEEP_SECONDS = 5.0
_RETRY_SECONDS = 60.0


def feed_of(kind: Kind) -> str:
    """Return the name under which a section's runs are reported."""
    return f"sync:{kind}"


async def sync_and_record(
    store: Store, file: SyncFile, kinds: Collection[Kind], *, force: bool, progress: Progress
) -> dict[str, Outcome]:
    """Sync these sections in one run, and record its outcome or its failure under each."""
    try:
        outcomes = await sync_once(store, file, only=kinds, force=force, progress=progress)
    except Exception as error:
        for kind in kinds:
            await store.runs.failed(feed_of(kind), error)
        raise
    for kind in kinds:
        done = outcomes[kind]
        await store.runs.succeeded(
            feed_of(kind), rows=done.rows, counts=done.counts, errors=done.errors, as_of=done.as_of
        )
    return outcomes


@dataclass
class Schedule:
    """Repeats sync. A period runs from the end of one run to the start of the next.

    The sections with no `every` of their own share one run. Each of the others runs alone, so that
    a missing nightly file does not hold back the shifts.

    Attributes:
        every: The period of the sections that have none of their own, in seconds.
        force: Allow any removal in each section's first run.
        progress: Gives the function that shows one run's progress.
    """

    store: Store
    file: SyncFile
    kinds: Collection[Kind]
    every: float
    force: bool
    progress: Callable[[], AbstractContextManager[Progress]]
    _ended: dict[Kind, float] = field(default_factory=dict, init=False)
    """When this process last ran each section."""

    async def run_forever(self, after_success: Callable[[Store], Awaitable[None]]) -> None:
        """Run sections as they fall due, until cancelled. Failures are logged and retried.

        Raises:
            StoreFormatError: The store was written by a newer release.
            StoreVersionError: Redis is too old.
        """
        log.info("sync started", every_seconds=self.every, redis=self.store.redis.address)
        shortest = min(self.file.sections[kind].every or self.every for kind in self.kinds)
        while True:
            try:
                if await self.run_due():
                    await after_success(self.store)
            except (StoreFormatError, StoreVersionError):
                raise
            except TecError as error:
                log.warning("waiting for Redis", reason=str(error))
            await asyncio.sleep(min(shortest / 10, _LONGEST_SLEEP_SECONDS))

    async def run_due(self) -> bool:
        """Run the sections that are due. Return whether any was, and all of those succeeded."""
        await self.store.check()
        groups: dict[Kind | None, list[Kind]] = {}
        due: set[Kind] = set()
        for kind in self.kinds:
            section = self.file.sections[kind]
            groups.setdefault(kind if section.every else None, []).append(kind)
            last = await self.store.runs.expect(
                feed_of(kind), section.every or self.every, from_file=section.path is not None
            )
            if self._is_due(kind, last):
                due.add(kind)
        results = [await self._run(kinds) for kinds in groups.values() if due.intersection(kinds)]
        return bool(results) and all(results)

    def _is_due(self, kind: Kind, last: Run) -> bool:
        own, is_good = self.file.sections[kind].every, last.succeeded_at and not last.failures
        # A start may follow a change to the file, so only a section's own period outlasts it.
        if kind not in self._ended and (self.force or not (own and is_good)):
            return True
        wait = own or self.every
        if not is_good:
            wait = min(wait, self.every if own else _RETRY_SECONDS)
        age = self.store.clock() - max(last.at, self._ended.get(kind, 0))
        is_lost = last.succeeded_at is None and not last.failures  # Redis was emptied or restored.
        return is_lost or not -CLOCK_SLACK_SECONDS < age < wait

    async def _run(self, kinds: list[Kind]) -> bool:
        started, force = time.monotonic(), self.force and kinds[0] not in self._ended
        try:
            with self.progress() as progress:
                outcomes = await sync_and_record(
                    self.store, self.file, kinds, force=force, progress=progress
                )
        except Exception as error:
            is_bug = not isinstance(error, TecError | OSError)
            log.error("sync failed", sections=kinds, reason=str(error), exc_info=is_bug)
            return False
        finally:
            self._ended |= dict.fromkeys(kinds, self.store.clock())
        seconds = round(time.monotonic() - started, 3)
        for name, done in outcomes.items():
            remarks = {"errors": done.errors, "notes": done.notes}
            facts = {**done.counts, **{key: lines for key, lines in remarks.items() if lines}}
            write = log.warning if done.errors else log.info
            write("synced", section=name, rows=done.rows, **facts, seconds=seconds)
        return True
