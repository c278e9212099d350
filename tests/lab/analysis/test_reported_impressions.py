"""Served lists and the app's reports together, through the store and the archive."""

from datetime import datetime

import pytest

from lab.analysis import analyze_rollout
from lab.analysis.archived.logs import load_logs
from lab.analysis.archived.panels import impression_panel
from lab.analysis.reporting.summary import describe_rollout
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive
from tec.schemas import Impression, MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio


async def test_reports_replace_served_lists_and_nothing_counts_twice(settings, clock):
    def at(time):
        return datetime.fromisoformat(f"2026-01-0{time}Z")

    async with open_store(settings, clock=clock) as store:
        for market in "ab":
            await store.markets.configure(market, MarketSettings(policy="greedy"))
        for name in ("app", "old-app", "late"):
            await put_worker(store, name, {"x": 0.5, "y": 0.4}, market="a")
        await store.rollouts.create("r", ["a", "b"], start=at("4T00:00"), end=at("9T00:00"))
        for time, step, worker_id in [
            ("2T09:00", "report", "app"),
            ("2T12:00", "serve", "app"),  # Replaced by the morning's report.
            ("2T12:00", "serve", "old-app"),
            ("2T12:05", "favorite", "app"),
            ("2T23:59", "serve", "late"),  # Replaced by the report after midnight.
            ("3T00:00", "close", None),
            ("3T00:01", "report", "late"),
            ("3T12:00", "serve", "app"),  # Stays, as this worker has no report today.
            ("3T23:59", "report", "old-app"),
            ("4T00:00", "close", None),
            ("4T00:01", "report", "old-app"),  # A resend.
            ("4T08:00", "report", "late"),
            ("5T00:00", "close", None),
        ]:
            clock.now = at(time).timestamp()
            recommender = Recommender(store, Metrics())
            if step == "serve":
                await recommender.recommend(ListRequest(worker_id=worker_id))
            elif step == "report":
                rows = {0: Impression(worker_id=worker_id, template_ids=["y"])}
                await recommender.recorder.record_reported(rows, snapshots=recommender.snapshots)
            elif step == "favorite":
                await send(store, event("favorited", "y", worker_id))
            else:
                await close_markets(store, round_seconds=None)

    archive = Archive(settings.archive_folder)
    panel = impression_panel(load_logs(archive, rollout := archive.rollout("r")))
    panel["day"] = panel["day"].dt.day
    columns = ["day", "worker_id", "template_id", "rank", "reported", "favorited"]
    assert panel[columns].values.tolist() == [
        [2, "app", "y", 1, True, True],
        [2, "old-app", "x", 1, False, False],
        [2, "old-app", "y", 2, False, False],
        [3, "late", "y", 1, True, False],
        [3, "app", "x", 1, False, False],
        [3, "old-app", "y", 1, True, False],
        [4, "late", "y", 1, True, False],
    ]
    arm = "treated" if "a" in rollout.treated else "control"
    results = analyze_rollout(archive, "r")
    assert f"reported: {arm} before 50%, {arm} after 100%." in describe_rollout(results)
    assert results.as_json()["reported"] == {f"{arm}_before": 0.5, f"{arm}_after": 1}
