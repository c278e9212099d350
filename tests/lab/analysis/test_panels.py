"""A rollout small enough to work out by hand, through the store and the archive."""

import shutil
from datetime import datetime, timedelta

import pytest

from lab.analysis.archived.logs import load_logs
from lab.analysis.archived.panels import impression_panel, market_panel, template_panel
from load_tests.studies.placebo_archive import NAME, placebo_plan, write_placebo
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive
from tec.errors import InputError
from tec.schemas import MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio


async def test_panels_by_hand(settings, clock):
    archive, at = Archive(settings.archive_folder), datetime.fromisoformat
    async with open_store(settings, clock=clock) as store:
        for market in "ab":
            await store.markets.configure(market, MarketSettings(policy="greedy"))
            await put_worker(store, market, {f"{market}1": 0.5, f"{market}2": 0.4}, market=market)
        start, end = at("2026-01-04T06:00Z"), at("2026-01-09T00:00Z")
        rollout = await store.rollouts.create("r", ["a", "b"], start=start, end=end)
        days = [
            [event("posted", "a2", 4), event("matched", "a2", "a")],
            [event("favorited", "a1", "a"), event("favorited", "a1", "never-shown")],
            [event("favorited", "b1", "b")],
            [event("matched", "a1", "a"), event("matched", "b1", "b")],
        ]
        for number, events in enumerate(days):
            clock.now += 43200
            await Recommender(store, Metrics()).recommend(ListRequest(worker_id="a"))
            await send(store, *events)
            clock.now += 43200
            await close_markets(store, round_seconds=None)
            if number == 2:
                with pytest.raises(InputError, match="no whole day of all markets since"):
                    load_logs(archive, archive.rollout("r"))

    logs = load_logs(archive, rollout)
    assert logs.days.day.tolist() == [2, 3, 5]
    shown = impression_panel(logs)
    columns = ["template_id", "favorited", "matched", "open_slot", "repeat_views"]
    assert shown[columns].values.tolist() == [
        ["a1", False, False, False, 0],
        ["a2", False, False, False, 0],
        ["a1", True, True, False, 1],
        ["a2", False, False, False, 1],
        ["a2", False, False, False, 2],
    ]
    days = market_panel(logs, template_panel(shown), ["a", "b"]).drop(columns=["market", "day"])
    # Some matches have no posting on their day, so these events give no fill rate or open slot.
    assert days.fillna(-1).values.tolist() == [
        [0, 1, 1, 0, -1, 2],
        [2, 0, 1, 0.5, -1, 2],
        [0, 1, 1, 0, -1, 1],
        *[[0, 0, -1, -1, -1, 0]] * 2,
        [0, 1, -1, -1, -1, 0],
    ]


def test_rows_that_a_restore_brought_back_count_once(tmp_path, monkeypatch):
    monkeypatch.setattr("lab.living.DAYS", 30)  # The markets settle for half of these.
    plan = placebo_plan(["a"], ["b"], before_days=2)
    plan = plan.model_copy(update={"end": plan.start + timedelta(4)})
    archive = write_placebo(tmp_path / "archive", workers=100, seed=0, plan=plan)
    once = load_logs(archive, archive.rollout(NAME))
    restored = list(archive.folder.glob("*/a/2026-01-13/*.parquet"))
    assert {"impressions", "events"} <= {path.parts[-4] for path in restored}
    for path in restored:
        shutil.copy(path, path.with_stem("again"))
    twice = load_logs(archive, archive.rollout(NAME))
    assert (len(twice.impressions), len(twice.events)) == (len(once.impressions), len(once.events))
    assert len(twice.days) == 6
