"""Runs a simulated rollout through the real API, Redis, scorer and archive, on a fake clock."""

import shutil
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from lab.driver import Driver
from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
from scorer.schedule import close_markets
from service.app import create_app
from service.server import serving_in_thread
from tec.archive import Archive
from tec.client import Client
from tec.embedded import redis_url
from tec.errors import InputError, TecError
from tec.logs import configure_logs
from tec.settings import Settings
from tec.store import with_store

NAME = "simulated"

_MARK = ".simulated"
_MARKETS = ("north", "south")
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
) -> Archive:
    """Simulate a rollout in two markets that have settled under Greedy, with one round a day.

    Args:
        folder: Where to write the archive. The archive of an earlier trial there is replaced.
        before_days: The number of days before the treatment starts.
        days: The number of days of treatment.
        workers: The number of workers in each market.
        seed: The seed for the markets, their rounds and the choice of the treated market.
        progress: Called after each day, with the name of the stage and the share that is done.

    Returns:
        The archive, which holds a rollout named `NAME`.

    Raises:
        InputError: `folder` exists, and was not made by an earlier trial.
        TecError: A round could not be closed or archived.
    """
    _clear(folder)
    now = _START - before_days * _DAY

    def clock() -> float:
        return now.timestamp()

    with TemporaryDirectory(prefix="tec-trial-") as scratch:
        settings = Settings.model_construct(
            data_dir=Path(scratch),
            archive_dir=folder,
            timezone=_ZONE,
            redis_timeout_ms=10_000,
            log_level="warning",
        )
        configure_logs(settings)
        run = partial(with_store, settings, clock=clock)
        with (
            redis_url(settings),
            serving_in_thread(create_app(settings, clock=clock)) as url,
            Client(url, timeout_seconds=60) as client,
        ):
            drivers = [_load(client, name, workers, seed) for name in _MARKETS]
            end = _START + days * _DAY
            run(
                lambda store: store.rollouts.create(
                    NAME, _MARKETS, start=_START, end=end, before_days=before_days, seed=seed
                )
            )
            for day in range(1, before_days + days + 1):
                now += _DAY / 2
                for driver in drivers:
                    driver.play()
                now += _DAY / 2
                outcome = run(partial(close_markets, round_seconds=None))
                for reason in (outcome.failed | outcome.unarchived).values():
                    raise TecError(reason)
                progress("Days", day / (before_days + days))
    return Archive(folder)


def _load(client: Client, name: str, workers: int, seed: int) -> Driver:
    own_seed = (seed, _MARKETS.index(name))
    market = stand_in_market(own_seed, templates=TEMPLATES * workers // WORKERS, workers=workers)
    market = market.with_top_candidates(ENOUGH_CANDIDATES)
    client.put_market(name, policy="greedy")
    driver = Driver(client, market, name=name, prefix=f"{name}-", seed=own_seed, fresh_ids=True)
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
