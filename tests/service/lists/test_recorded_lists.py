"""What the service records about the lists that it serves."""

from tec.archive import Archive
from tec.store.repositories.rounds import served
from tests.support.bodies import close_rounds, ids


def test_the_archive_tells_a_cold_start_from_a_personalized_list(client, settings):
    client.put_worker("known", {"a": 0.5})
    for worker_id in ("known", "new"):
        client.recommendations(worker_id, market="default")
    close_rounds(settings)
    [rows] = Archive(settings.archive_folder).read("impressions", ["default"])
    personalized = {row["worker_id"]: row["personalized"] for row in rows.to_pylist()}
    assert personalized == {"known": True, "new": False}


def test_a_list_that_cannot_be_recorded_is_served_and_counted(client, http, monkeypatch):
    client.put_worker("w", {"a": 0.5})
    monkeypatch.setattr(served, "MAX_LISTS_PER_ROUND", 0)
    assert [ids(client.recommendations("w")) for _ in range(2)] == [["a"], ["a"]]
    assert "tec_exposure_unrecorded_total 2.0" in http.get("/metrics").text
