"""Runs a simulated rollout through the real API, Redis, scorer and archive, on a fake clock."""

import math
import shutil
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from lab.living import LivingMarket
from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
from lab.worlds.living_driver import LivingDriver
from lab.worlds.stack import FakeClockStack
from tec.archive import Archive
from tec.errors import InputError
from tec.locations import local_path

NAME = "simulated"

_MARK = ".simulated"
_FIRST_MARKETS = ("north", "south", "east", "west")
_ZONE = ZoneInfo("Asia/Tokyo")
_START = datetime(2026, 1, 12, tzinfo=_ZONE)
_DAY = timedelta(1)


def run_trial(
    folder: Path,
    before_days: int,
    days: int,
    workers: int,
    seed: int,
    progress: Callable[[str, float], None],
    *,
    markets: int = 2,
    treated: int | None = None,
) -> Archive:
    """Simulate a rollout in markets that have settled under Greedy, with one round a day.

    The markets follow the living scenario and send offerings, but their templates never stop.

    Args:
        folder: Where to write the archive. The archive of an earlier trial there is replaced.
        before_days: The number of days before the treatment starts.
        days: The number of days of treatment.
        workers: The number of workers in each market.
        seed: The seed for the markets, their rounds and the choice of the treated markets.
        progress: Called after each day, with the name of the stage and the share that is done.
        markets: The number of markets.
        treated: How many of them to treat. The default is half, rounded down.

    Returns:
        The archive, which holds a rollout named `NAME`.

    Raises:
        InputError: An arm would be empty, or `folder` exists and is not from an earlier trial.
        TecError: A round could not be closed or archived.
    """
    if not 0 < (treated := markets // 2 if treated is None else treated) < markets:
        raise InputError(
            "A rollout needs at least one treated market and one control, "
            f"not {treated} treated of {markets}."
        )
    names = [*_FIRST_MARKETS, *(f"market-{n + 1}" for n in range(4, markets))][:markets]
    _clear(local_path(folder))
    # One more day comes first, so that shifts start on every day of the rollout.
    all_days, first = 1 + before_days + days, _START - (1 + before_days) * _DAY
    with FakeClockStack(first, archive_dir=folder, timezone=_ZONE) as stack:
        drivers = []
        for number, name in enumerate(names):
            drivers.append(_load(stack, name, workers, (seed, number)))
            progress("Markets", len(drivers) / markets)
        stack.run(
            stack.store.rollouts.create(
                NAME,
                names,
                start=_START,
                end=_START + days * _DAY,
                treated=treated,
                before_days=before_days,
                seed=seed,
            )
        )
        for day in range(1, all_days + 1):
            stack.play_round(drivers, hours=24)
            progress("Days", day / all_days)
    return Archive(folder)


def _load(stack: FakeClockStack, name: str, workers: int, seed: tuple[int, int]) -> LivingDriver:
    market = stand_in_market(seed, templates=TEMPLATES * workers // WORKERS, workers=workers)
    stack.client.put_market(name, policy="greedy")
    driver = LivingDriver(
        stack.client,
        # Templates that come and go would be in every worker's candidates, and triple the time.
        LivingMarket.of(market.with_top_candidates(ENOUGH_CANDIDATES), lifetime_days=math.inf),
        round_hours=24,
        clock=stack.clock,
        name=name,
        prefix=f"{name}-",
        seed=seed,
        fresh_ids=True,
    )
    driver.settle()
    driver.load()
    return driver


def _clear(folder: Path) -> None:
    """Create an empty `folder`. An existing one is deleted only if an earlier trial made it."""
    if (folder / _MARK).exists():
        shutil.rmtree(folder)
    elif folder.exists():
        raise InputError(f"{folder} exists, and is not from a simulation. Choose another --report.")
    folder.mkdir()
    (folder / _MARK).touch()
