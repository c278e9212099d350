"""Shifts that are posted days ahead, worked out by hand through the store and the archive."""

import shutil
from datetime import datetime

import pytest

from lab.analysis.history import market_days
from lab.analysis.logs import load_logs
from lab.analysis.panels import impression_panel
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive
from tec.errors import InputError
from tec.schemas import MarketSettings, Offering
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import put_worker

pytestmark = pytest.mark.anyio

MARKETS = ("a", "B 2")


def at(day, hour=0):
    return datetime.fromisoformat(f"2026-01-0{day}T{hour:02}:00Z")


async def play(settings, clock, on_morning):
    """Run the 2nd to the 7th. Data arrives at 09:00, and each market's worker looks at noon."""
    async with open_store(settings, clock=clock) as store:
        for market in MARKETS:
            await store.markets.configure(market, MarketSettings(policy="greedy"))
            await put_worker(store, market, {f"{market}-t": 0.5}, market=market)
        await store.rollouts.create("r", MARKETS, start=at(5), end=at(8))
        for day in range(2, 8):
            for market in MARKETS:
                clock.now = at(day, 9).timestamp()
                await on_morning(store, market, day)
            clock.now = at(day, 12).timestamp()
            for market in MARKETS:
                await Recommender(store, Metrics()).recommend(ListRequest(worker_id=market))
            clock.now = at(day + 1).timestamp()
            await close_markets(store, round_seconds=None)
    return Archive(settings.archive_folder)


async def send_offerings(store, market, day):
    states = {  # The name, the start, the capacity, the filled slots, and whether it is cancelled.
        2: [("x", at(4, 18), 4, 0, False), ("early", at(3, 8), 2, 1, False)],
        3: [("x", at(4, 18), 4, 4, False)],
        4: [("x", at(4, 18), 4, 3, False), ("off", at(6, 18), 9, 1, False)],
        5: [("off", at(6, 18), 9, 1, True), ("over", at(6, 18), 2, 3, False)],
        6: [("moved", at(6, 20), 5, 1, False)],
        7: [("moved", at(7, 10), 5, 1, False), ("early", at(3, 8), 2, 2, False)],
    }[day]
    fields = ("starts_at", "capacity", "filled", "cancelled")
    offerings = [
        Offering(
            offering_id=market + name,
            template_id=f"{market}-t",
            **dict(zip(fields, rest, strict=True)),
        )
        for name, *rest in states
    ]
    await store.offerings.put(dict(enumerate(offerings)))


async def test_offerings_give_the_fill_rate_open_slots_and_matches(settings, clock):
    archive = await play(settings, clock, send_offerings)
    history = market_days(archive)
    assert history["market"].unique().tolist() == sorted(MARKETS)
    own = history[history["market"] == "a"]
    assert own["day"].dt.day.tolist() == [2, 3, 4, 5, 6, 7]
    assert own["matches"].tolist() == [0, 2, 3, 0, 2, 1]
    assert own["fill_rate"].fillna(-1).tolist() == [-1, 1, 0.75, -1, 1, 0.2]
    shown = impression_panel(load_logs(archive, archive.rollout("r")))
    assert shown.loc[shown["market"] == "a", "open_slot"].tolist() == [1, 0, 1, 0, 1, 0]

    shutil.rmtree(archive.folder / "impressions")
    shutil.rmtree(archive.day_folder("rounds", "a", at(6).date()))
    recent = market_days(archive, ["a"], days=4)
    assert (recent["day"].dt.day.tolist(), recent["matches"].tolist()) == ([4, 5, 7], [3, 0, 1])
    tokyo = market_days(archive, ["B 2"], timezone="Asia/Tokyo")
    assert (tokyo["day"].dt.day.tolist(), tokyo["matches"].tolist()) == (
        [3, 4, 5, 6, 7],
        [2, 0, 3, 0, 3],
    )
    with pytest.raises(InputError, match="no whole day of 'typo'"):
        market_days(archive, ["a", "typo"])


def test_an_empty_archive_has_no_history(tmp_path):
    with pytest.raises(InputError, match="no whole day of any market"):
        market_days(Archive(tmp_path), days=28)
