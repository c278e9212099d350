"""Shifts that are posted days ahead, worked out by hand through the store and the archive."""

import shutil
from datetime import datetime

import pytest

from lab.analysis import analyze_rollout
from lab.analysis.archived.logs import load_logs
from lab.analysis.archived.panels import impression_panel
from lab.analysis.history import market_days
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive
from tec.errors import InputError
from tec.schemas import MarketSettings, Offering
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, put_worker, send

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


async def test_matches_have_one_source_in_all_markets(settings, clock):
    async def one_sends_matches(store, market, day):
        await send_offerings(store, market, day)
        if market == "a":
            await send(store, event("matched", "a-t", "a"))

    archive = await play(settings, clock, one_sends_matches)
    results = analyze_rollout(archive, "r")
    assert results.market_days["matches"].tolist() == [0, 2, 3, 0, 2, 1] * 2
    assert results.did["matches"].treated_mean_before == pytest.approx(5 / 3)
    assert "filled slots" in results.matches_source
    assert market_days(archive, ["a"])["matches"].tolist() == [1] * 6


@pytest.mark.parametrize("settled_by", ["matched", "unfilled"])
@pytest.mark.parametrize("days_ahead", [0, 1])
async def test_events_give_a_fill_rate_only_if_slots_settle_on_their_day(
    settings, clock, days_ahead, settled_by
):
    async def every_other_day(store, market, day):
        if day % 2 == 0:
            await send(store, event("posted", f"{market}-t", 4))
        if day % 2 == days_ahead:
            await send(
                store, event(settled_by, f"{market}-t", {"unfilled": 3}.get(settled_by, market))
            )

    archive = await play(settings, clock, every_other_day)
    results = analyze_rollout(archive, "r")
    rates = results.market_days["fill_rate"].fillna(-1).tolist()
    open_slots = impression_panel(load_logs(archive, results.rollout))["open_slot"]
    if days_ahead:
        assert (rates, open_slots.any()) == ([-1] * 12, False)
        for name in ("did.fill_rate", "impression_models.favorited_with_open_slot"):
            assert "Send offerings" in results.skipped[name]
    else:
        assert (rates, open_slots.tolist()) == ([0.25, -1] * 6, [1, 1, 0, 0] * 3)
    if settled_by == "unfilled":
        assert results.decision.finding == "The archive has no matches on these days."


async def test_a_market_that_sends_no_matches_is_no_control(settings, clock):
    async def only_one(store, market, day):
        if market == "a":
            await send(store, *(event("matched", "a-t", "a") for _ in range(day)))

    decision = analyze_rollout(await play(settings, clock, only_one), "r").decision
    assert decision.verdict == "unclear"
    assert "no matches in B 2" in decision.finding
