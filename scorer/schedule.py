"""Decides when rounds close: one pass over all markets, and the loop that repeats the pass."""

import asyncio
import math
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from pydantic import BaseModel

from scorer.archive_identity import check_archive, claim_archive, note_none_kept
from scorer.archiving import archive_market, compact_archive, tidy_archive
from scorer.closing import close_round
from tec.archive import Archive
from tec.errors import (
    ArchiveError,
    ClockError,
    NotFoundError,
    StoreError,
    StoreFormatError,
    StoreMovingError,
    StoreRefusedError,
    StoreVersionError,
    TecError,
    WrongArchiveError,
)
from tec.schemas import RoundSummary
from tec.settings import Settings
from tec.store import Store, open_store
from tec.store.repositories.heartbeat import CLOCK_SLACK_SECONDS, Heartbeat

log = structlog.get_logger("scorer")

_LONGEST_SLEEP_SECONDS = 5.0
_SECONDS_AFTER_FAILURE = 1.0
_DEAD_SECONDS = 120.0
_COMPACTING_SECONDS = 10.0


class Pass(BaseModel):
    """The outcome of one pass over all markets."""

    closed: list[RoundSummary] = []
    failed: dict[str, str] = {}
    """For each market whose round could not be closed, the reason."""
    unarchived: dict[str, str] = {}
    """For each market whose closed rounds could not be archived, the reason."""


def is_due(opened_at: float, now: float, round_seconds: float) -> bool:
    """Return whether a round that opened at `opened_at` should be closed by `now` (Unix times).

    Rounds end at multiples of their length, hourly ones on the hour, so they never drift. A round
    that opened in the future was opened on a wrong clock, and is due at once.
    """
    return (
        now // round_seconds > opened_at // round_seconds or opened_at > now + CLOCK_SLACK_SECONDS
    )


async def close_markets(
    store: Store, *, round_seconds: float | None, patience_seconds: float = math.inf
) -> Pass:
    """Close every round that is due, then archive the closed rounds and merge some old days.

    A failure in one market is reported in the result, and does not stop the other markets.

    Args:
        store: The store that holds the markets.
        round_seconds: The length of a round. With None, every open round is closed, due or not, and
            no heartbeat is written and nothing is merged.
        patience_seconds: The scorer counts as dead if no further pass starts within this time, or
            within two rounds and five seconds if that is shorter.

    Raises:
        StoreError: The store cannot be used at all, or this machine's clock is wrong.
    """
    await store.check()
    await store.clock_guard.check()
    silence = None
    if round_seconds:
        now, silence = store.clock(), min(2 * round_seconds + 5, patience_seconds)
        await store.heartbeat.write(
            Heartbeat(
                at=now,
                next_by=now + silence,
                round_seconds=round_seconds,
                is_archiving=store.settings.archive,
            )
        )
    outcome, markets = Pass(), await store.markets.names()
    with _going_on("parked events not logged", None, {}), suppress(StoreMovingError):
        await store.event_log.take_in_parked(offerings=store.offerings.write)
    if markets and not store.identity.known:
        with suppress(StoreRefusedError):
            await store.identity.assign()
    for market in markets:
        started = time.monotonic()
        # A market may be deleted during the pass.
        with _going_on("round not closed", market, outcome.failed), suppress(NotFoundError):
            state = await store.markets.read(market)
            opened_at = state.published_at.timestamp()
            if round_seconds and not is_due(opened_at, store.clock(), round_seconds):
                continue
            if summary := await close_round(store, market, state.round):
                outcome.closed.append(summary)
                facts = summary.model_dump(exclude={"opened_at", "closed_at"})
                log.info("round closed", **facts, seconds=round(time.monotonic() - started, 3))

    if outcome.closed:
        with _going_on("offerings not swept", None, {}):
            await store.offerings.sweep()
    if outcome.closed and not await store.heartbeat.is_archiving():
        with _going_on("archive not checked", None, {}):
            await note_none_kept(store)
    try:
        if not await _may_archive(store, silence):
            return outcome
    except ArchiveError as error:
        log.error("archive refused", reason=str(error))
        outcome.unarchived = dict.fromkeys(markets, str(error))
        await _report(store, str(error), silence)
        return outcome
    # Archive after all rounds are closed, so that no market's thresholds wait for the disk.
    for market in markets:
        with _going_on("round not archived", market, outcome.unarchived):
            await archive_market(store, market)
    await _report(store, next(iter(outcome.unarchived.values()), None), silence)
    if outcome.closed and store.settings.archive:
        with _going_on("archive not tidied", None, {}):
            await tidy_archive(store)
    if round_seconds and markets and store.settings.archive:
        until_due = round_seconds - store.clock() % round_seconds
        with _going_on("archive not compacted", None, {}):
            await compact_archive(store, min(until_due / 2, _COMPACTING_SECONDS))
    return outcome


async def _may_archive(store: Store, silence: float | None) -> bool:
    """Return whether this process archives the closed rounds, or leaves them to another scorer.

    Args:
        store: The store, whose settings name this process's archive.
        silence: The seconds until a scheduled scorer's next pass at the latest, or else None.

    Raises:
        ArchiveError: The archive is not the store's, or cannot be used.
    """
    archive, beat = Archive(store.settings.archive_folder), await store.heartbeat.read()
    if not store.settings.archive:  # It only finishes what an earlier setting left waiting.
        return not (beat and beat.is_archiving)
    if not silence:
        if beat and beat.is_current(store.clock()):
            with suppress(WrongArchiveError):
                return await check_archive(store, archive)
            return False
        await check_archive(store, archive)
        return True
    if not await check_archive(store, archive):
        with archive.locked(wait=False) as ours:
            if ours:
                await claim_archive(store, archive)
    return True


async def _report(store: Store, cause: str | None, silence: float | None) -> None:
    """Leave the cause of a scheduled scorer's failure to archive as a finding, or end its own."""
    if not silence:
        return
    scorer = f"The scorer on {socket.gethostname()} cannot archive to "
    scorer += f"{store.settings.archive_folder}."
    if cause:
        await store.identity.note_archive_problem(f"{scorer} {cause}", silence)
    elif (await store.identity.archive_problem()).startswith(scorer):
        await store.identity.note_archive_problem(None)


@contextmanager
def _going_on(event: str, market: str | None, reasons: dict[str, str]) -> Iterator[None]:
    """Log any error as `event`, note its reason under the market, and let the caller continue."""
    try:
        yield
    except Exception as error:
        reasons[str(market)] = reason = str(error) or type(error).__name__
        log.error(event, market=market, reason=reason, exc_info=not isinstance(error, TecError))


async def run_scorer(store: Store, *, round_seconds: float, stop: asyncio.Event) -> None:
    """Close rounds as they fall due, until `stop` is set. Failures are retried on the next pass.

    Raises:
        StoreFormatError: The store was written by a newer release.
        StoreVersionError: Redis is too old.
    """
    log.info("scorer started", round_seconds=round_seconds, redis=store.redis.address)
    while not stop.is_set():
        longest_sleep = _SECONDS_AFTER_FAILURE
        try:
            outcome = await close_markets(
                store, round_seconds=round_seconds, patience_seconds=_DEAD_SECONDS
            )
            if not outcome.failed:
                longest_sleep = _LONGEST_SLEEP_SECONDS
        except (StoreFormatError, StoreVersionError):
            raise
        except ClockError as error:
            log.error("wrong clock", reason=str(error))
            longest_sleep = _LONGEST_SLEEP_SECONDS
        except StoreError as error:
            log.warning("waiting for Redis", reason=str(error))
        until_due = round_seconds - store.clock() % round_seconds + 0.002
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), min(until_due, longest_sleep))
    log.info("scorer stopped")


def run_forever(settings: Settings) -> None:
    """Run the scorer until SIGINT or SIGTERM. A pass that is under way is finished first."""

    async def run() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with open_store(settings) as store:
            await run_scorer(store, round_seconds=settings.round_seconds, stop=stop)

    asyncio.run(run())
