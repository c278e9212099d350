"""`tec sync`, `tec up --sync`, and what they and `tec import` leave in the status."""

import json
import shutil
import sqlite3
from pathlib import Path

import psutil
import pytest

from load_tests.rig.processes import eventually, free_port
from tec.client import Client
from tests.support.bodies import ids
from tests.support.commands import is_running

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def file(tmp_path):
    return shutil.copytree(EXAMPLES, tmp_path / "in", copy_function=shutil.copy) / "sync.toml"


def feeds(client):
    return {each.feed: each for each in client.status().feeds}


def test_up_with_the_example_gives_personal_lists_that_follow_demand_at_once(tec, file, tmp_path):
    tec.environment |= {"TEC_REDIS_URL": "", "TEC_ROUND_SECONDS": "1e9"}
    up = tec.start_api("up", "--sync", file, "--every", "7m")
    eventually(lambda: "Serving at" in up.log.read_text() or up.poll() is not None)
    with Client(up.url) as client:
        first, second = client.recommendations("w1"), client.recommendations("w2")
        status = client.status()
    assert ids(first) != ids(second)
    assert (first.round, first.ranked_by) == (1, "profile")
    assert status.markets[0].last_round.open_capacity > 0
    assert [each.period_seconds for each in status.feeds] == [420] * 4
    assert status.findings == []
    children = [child.pid for child in psutil.Process(up.pid).children(recursive=True)]
    up.terminate()
    assert up.wait(60) == 0
    eventually(lambda: not any(map(is_running, children)))
    assert "Traceback" not in up.log.read_text()


def test_a_dry_run_shows_examples_and_leaves_nothing(tec, file, client):
    assert "added, such as: bakery" in tec("sync", file, "--dry-run").stdout
    (file.parent / "favorites.csv").unlink()
    assert "favorites.csv" in tec("sync", file, "--dry-run", status=1).stderr
    tec("import", "favorites", "missing.csv", "--prune", "--dry-run", status=1)
    assert client.status().markets == client.status().feeds == []


def test_only_force_and_a_failure_in_the_status(tec, file, client):
    assert tec.json("sync", file, "--only", "templates")["templates"]["counts"] == {"added": 25}
    assert list(feeds(client)) == ["sync:templates"]
    (file.parent / "templates.csv").write_text("template_id\nbakery\n")
    assert "--force" in tec("sync", file, "--only", "templates", status=1).stderr
    assert "23 of 25 would be removed" in tec("status", status=1).stdout
    assert "removed 23" in tec("sync", file, "--only", "templates", "--force").stdout
    assert "removed 23" in tec("status").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["sync", "in/sync.toml", "--only", "blocks"], "blocks"),
        (["sync", "in/sync.toml", "--every", "5"], "unit"),
        (["sync", "in/sync.toml", "--every", "5m", "--dry-run"], "not both"),
        (["up", "--every", "5m"], "--sync"),
    ],
)
def test_flags_that_do_not_fit_are_refused(tec, file, words, cause):
    assert cause in tec(*words, status=2).stderr


def test_every_outlasts_a_missing_database_and_stops_in_the_middle_of_a_query(
    tec, client, tmp_path
):
    (tmp_path / "sync.toml").write_text(
        'database = "sqlite:///app.db"\n[templates]\nquery = "SELECT * FROM jobs"'
    )
    sync = tec.start("sync", "sync.toml", "--every", "0.2s", "--json")
    eventually(lambda: any(each.failures > 1 for each in feeds(client).values()))
    database = sqlite3.connect(tmp_path / "app.db", isolation_level=None, timeout=60)
    database.execute("CREATE VIEW jobs AS SELECT 'cafe' AS template_id")
    eventually(lambda: feeds(client)["sync:templates"].rows == 1)
    database.executescript(
        "DROP VIEW jobs; CREATE VIEW jobs AS WITH RECURSIVE n(i) AS "
        "(SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) AS template_id FROM n"
    )
    database.close()
    eventually(lambda: feeds(client)["sync:templates"].age_seconds > 1)
    assert "feed_overdue" in [each.code for each in client.status().findings]
    sync.terminate()
    assert sync.wait(30) == 0
    events = {json.loads(line)["event"] for line in sync.log.read_text().splitlines()}
    assert {"sync failed", "synced"} <= events


def test_every_waits_for_redis(tec, file):
    nowhere = f"redis://:hunter2@127.0.0.1:{free_port()}"
    sync = tec.start("sync", file, "--every", "1s", "--redis-url", nowhere)
    eventually(lambda: sync.log.read_text().count("waiting for Redis") > 1)
    sync.terminate()
    assert sync.wait(30) == 0
    assert "hunter2" not in sync.log.read_text()


def test_an_import_that_skips_most_rows_is_red_until_it_is_forgotten(tec, client, http, tmp_path):
    rows = ["w1,40.8,140.7", "anna,140.7051,40.8031", "bo,40803100,140705100", "cy,40°48'11N,1"]
    (tmp_path / "users.csv").write_text("\n".join(["worker_id,lat,lon", *rows, "a,1,2,3,4"]))
    assert "140.7051" in tec("import", "workers", "users.csv", "--skip-bad-rows").stderr
    assert "skipped 4 of its 5 rows" in tec("status", status=1).stdout
    errors = feeds(client)["import:workers"].errors
    assert errors[0].startswith("line 3: lat")
    assert not [part for part in ("7051", "8031", "48") if part in str(errors)]
    metrics = http.get("/metrics").text
    assert 'tec_feed_finding{code="feed_rejected",feed="import:workers",level="error"} 1' in metrics
    assert 'tec_feed_rejected_rows{feed="import:workers"} 4.0' in metrics
    assert 'tec_feed_success_age_seconds{feed="import:workers"}' in metrics

    http.delete("/workers/anna")
    assert feeds(client)["import:workers"].errors == []
    tec("import", "workers", "missing.csv", "--market", "north", status=1)
    assert "missing.csv" in feeds(client)["import:workers:north"].errors[0]
    assert "no feed" in tec("status", "--forget", "workers", status=1).stderr
    forget = ["--forget", "import:workers", "--forget", "import:workers:north"]
    assert tec.json("status", *forget)["feeds"] == []


def test_up_ends_with_the_cause_if_the_first_sync_fails(tec, tmp_path):
    (file := tmp_path / "sync.toml").write_text('[templates]\npath = "absent.csv"')
    up = tec.start_api("up", "--sync", file)
    eventually(lambda: "Sync failed" in up.log.read_text() or up.poll() is not None)
    assert "absent.csv" in up.log.read_text().partition("Sync failed, so lists lack its data")[2]
