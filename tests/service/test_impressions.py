"""What the app reports as shown: how it counts, and how it is stored and archived."""

import asyncio
import tarfile
from pathlib import Path

import duckdb
import pytest

from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.archive import Archive
from tec.archive.erasure import erase_workers
from tec.schemas import Impression, MarketSettings
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tec.store.encodings.view_history import ViewHistory
from tec.store.repositories.rounds import served
from tests.support.bodies import close_rounds, put_worker


def row(worker_id, template_ids, **fields):
    return {"worker_id": worker_id, "template_ids": list(template_ids), **fields}


def report(http, *rows):
    return http.post("/impressions", json=rows)


def archived(settings, table, *columns, market="default"):
    files = Archive(settings.archive_folder).read(table, [market], columns=columns)
    return sorted((tuple(r[c] for c in columns) for f in files for r in f.to_pylist()), key=str)


def exposure(settings, market="default"):
    return archived(settings, "templates", "round", "template_id", "exposure", market=market)


@pytest.fixture
def loaded(client):
    client.put_worker("w", {"a": 0.5, "b": 0.4, "c": 0.3})
    client.put_worker("v", {"x": 0.5}, market="north")


@pytest.mark.usefixtures("loaded")
class TestOverHttp:
    def test_a_pair_counts_once_in_each_round_in_which_it_arrives(self, http, settings):
        http.get("/recommendations/w?limit=1")
        for number in range(2):
            assert report(http, row("w", "abab"), row("new", "b")).json() == {
                "accepted": 2,
                "rejected": [],
            }
            http.put("/templates", json=[{"template_id": f"z{number}", "active": bool(number)}])
            http.put("/templates", json=[{"template_id": "c", "active": bool(number)}])
        close_rounds(settings)
        report(http, row("w", "abab"))
        close_rounds(settings)
        assert [each for each in exposure(settings) if each[2]] == [
            *[(0, "a", 1), (0, "b", 2)],
            *[(1, "a", 1), (1, "b", 1)],
        ]
        columns = ("round", "worker_id", "source", "rank", "template_id", "personalized")
        assert archived(settings, "impressions", *columns) == [
            (0, "new", "reported", 1, "b", None),
            (0, "w", "fallback", 1, "a", True),
            (0, "w", "reported", 1, "a", None),
            (0, "w", "reported", 2, "b", None),
            (1, "w", "reported", 1, "a", None),
            (1, "w", "reported", 2, "b", None),
        ]
        assert archived(settings, "rounds", "round", "workers", "fallback_share")[0] == (0, 2, 1)

    def test_each_row_is_judged_by_itself(self, http, settings):
        refused = {
            "2 unknown, such as 'p', 'q'": row("w", "apq"),
            "'x' is in 'north', not 'default'": row("w", "ax"),
            "'a' is in 'default', not 'north'": row("w", "a", market="north"),
            "not 'nowhere'": row("w", "a", market="nowhere"),
            "at most 200": row("w", "a" * 201),
            "template_ids: Input should be a valid list": {"worker_id": "w", "template_ids": "a"},
            "rank: unknown field": row("w", "a", rank=1),
            "must be a JSON object": 7,
        }
        receipt = report(http, row("w", "x"), row("w", ""), row(7, "c"), *refused.values()).json()
        assert receipt["accepted"] == 3
        for index, (words, rejection) in enumerate(zip(refused, receipt["rejected"], strict=True)):
            assert rejection["index"] == index + 3
            assert words in rejection["reason"]
        close_rounds(settings)
        assert exposure(settings) == [(0, "a", 0), (0, "b", 0), (0, "c", 1)]
        assert exposure(settings, "north") == [(0, "x", 1)]
        assert report(http, row("w", "p")).status_code == 422
        metrics = http.get("/metrics").text
        assert 'tec_impressions_total{outcome="accepted"} 3.0' in metrics
        assert 'tec_impressions_total{outcome="rejected"} 9.0' in metrics

    def test_a_retired_template_is_archived_and_gets_no_exposure(self, http, settings):
        http.put("/templates", json=[{"template_id": "a", "active": False}])
        assert report(http, row("w", "ab")).json()["accepted"] == 1
        close_rounds(settings)
        assert exposure(settings) == [(0, "b", 1), (0, "c", 0)]
        assert archived(settings, "impressions", "template_id") == [("a",), ("b",)]

    def test_the_manuals_query_reads_reports_beside_a_released_archive(self, http, settings):
        tests, folder = Path(__file__).parents[1], settings.archive_folder
        with tarfile.open(tests / "fixtures/released/9de7182/archive.tar.xz") as released:
            released.extractall(folder, filter="data")
        files = f"{folder}/**/impressions/*/*/*.parquet"
        [(before,)] = duckdb.execute("select count(*) from read_parquet(?)", [files]).fetchall()
        http.get("/recommendations/w")
        report(http, row("w", "b"))
        close_rounds(settings)
        manual = (tests.parent / "docs/reference/archive.md").read_text()
        query = manual.split('seen = duckdb.sql("""')[1].split('"""')[0]
        seen = duckdb.sql(query.replace("'archive/", f"'{folder}/**/")).df()
        assert len(seen) - 1 == before > 0
        assert seen.query("source == 'reported'")["template_id"].tolist() == ["b"]

    def test_a_large_batch_is_recorded_whole(self, http, settings):
        receipt = report(http, *(row(n, "a") for n in range(700)), row("w", "p")).json()
        assert (receipt["accepted"], receipt["rejected"][0]["index"]) == (700, 700)
        assert close_rounds(settings)[0].exposure == 700

    def test_a_report_that_cannot_be_recorded_fails(self, http, monkeypatch):
        monkeypatch.setattr(served, "MAX_LISTS_PER_ROUND", 0)
        assert report(http, row("w", "a")).status_code == 503

    def test_an_erasure_covers_served_and_reported_rows(self, http, settings):
        http.get("/recommendations/w?limit=1")
        report(http, row("w", "ab"), row("kept", "a"))
        close_rounds(settings)
        archive = Archive(settings.archive_folder)
        assert erase_workers(archive, ["w"], now=0)["impressions"] == 3
        query = "select worker_id, source from read_parquet(?)"
        files = str(archive.folder / "impressions/*/*/*.parquet")
        assert duckdb.execute(query, [files]).fetchall() == [("kept", "reported")]

    def test_lists_of_every_size_in_one_round(self, client, http, settings):
        client.put_worker("w", {f"t{n}": 0.9 - n / 1000 for n in range(250)})
        http.get("/recommendations/w?only=nothing")
        [empty, _] = close_rounds(settings)
        assert (empty.workers, empty.exposure, empty.fallback_share) == (1, 0, 0)
        http.post("/markets/default/reset")
        for query in ("limit=200", "only=nothing", "limit=1", "limit=2&only=t0&only=t249"):
            assert http.get(f"/recommendations/w?{query}").is_success
        [full, _] = close_rounds(settings)
        rows = archived(settings, "impressions", "rank", "source")
        assert (full.workers, full.exposure) == (1, 201)
        assert sorted(rank for rank, _ in rows) == sorted([*range(1, 201), 1, 1, 2])
        assert full.fallback_share == sum(source == "fallback" for _, source in rows) / 203 > 0


@pytest.mark.anyio
async def test_reports_and_tabs_fetched_together_all_reach_the_view_history(settings, clock):
    async with open_store(settings, clock=clock) as store:
        await store.markets.configure("default", MarketSettings(repeat_discount=0.01))
        await put_worker(store, "w", dict.fromkeys("abcde", 0.5))
        recommender = Recommender(store, Metrics())
        await asyncio.gather(
            *(recommender.recommend(ListRequest(worker_id="w", only=[name])) for name in "ab")
        )
        assert await store.identity.stored_format() == 1
        rows = dict(enumerate(Impression(**row("w", shown)) for shown in ("bc", "dd", "bc")))
        await recommender.recorder.record_reported(rows, snapshots=recommender.snapshots)
        assert await store.identity.stored_format() == 2

        clock.now += 86400
        await close_markets(store, round_seconds=None)
        snapshot = await recommender.snapshots.fresh("default")
        [packed] = await store.view_histories.load(["w"])
        history = ViewHistory(packed, snapshot.day, snapshot.catalog)
        assert history.repeats(snapshot.catalog.lookup("abcde")).tolist() == [1, 1, 1, 1, 0]
