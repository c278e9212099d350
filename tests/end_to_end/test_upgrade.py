"""The steps of docs/how-to/upgrading.md, with a release and this build on one Redis."""

import time

import httpx
import pandas as pd
import pytest

from load_tests.rig.releases import unpack
from tec.client import Client
from tec.errors import ApiError
from tests.support.bodies import event, ids
from tests.support.commands import Commands


@pytest.fixture
def released_source(release, tmp_path_factory):
    try:
        return unpack(release, tmp_path_factory.mktemp("released"))
    except LookupError as error:
        pytest.skip(str(error))


@pytest.fixture
def released(released_source, settings, tmp_path):
    """The `tec` command of the release, on the test's store."""
    (folder := tmp_path / "released").mkdir()
    environment = settings.as_environment() | {"PYTHONPATH": str(released_source)}
    with Commands(environment, cwd=folder) as commands:
        yield commands


@pytest.fixture
def old_url(released, release):
    url = released.start_api("serve").url
    paths = httpx.get(f"{url}/openapi.json", trust_env=False).json()["paths"]
    assert ("/offerings" in paths) == (release != "9de7182")
    return url


@pytest.fixture
def old(old_url):
    with Client(old_url, retries=0, timeout_seconds=30) as client:
        yield client


def tally(receipt):
    assert not receipt.rejected
    return receipt.accepted, receipt.duplicates


@pytest.mark.parametrize("release", ["9de7182", "d2da369"])
def test_a_release_serves_beside_this_build_while_it_knows_the_format(
    release, released, old, old_url, tec, client, settings, tmp_path
):
    new, chances = client, {"a": 0.5, "b": 0.25, "c": 0.125, "d": 0.0625}
    old.put_market("default", list_size=2)
    old.put_worker("early", chances, favorites=["a"])
    old.send_events([event("posted", "d", 9)])
    released("score", "--now")
    old.send_events([event("posted", "d", 5)])

    # Steps 1 and 2: a backup, then the new scorer under the old API.
    released("backup", tmp_path / "before.backup")
    [first] = tec.json("score", "--now")["closed"]
    assert (first["round"], first["posted"]) == (1, 5)

    # Step 3: both APIs. Each reads the other's candidates, and 0.1.0 stores no time.
    started = int(time.time())
    new.put_worker("late", chances, favorites=["a"])
    for worker in ("early", "late"):
        stored = old.worker(worker)
        assert {c.template_id: c.probability for c in stored.candidates} == pytest.approx(
            chances, rel=1e-3
        )
        untimed = {"loaded_at": None} if release == "9de7182" else {}
        assert new.worker(worker).model_copy(update=untimed) == stored
        assert stored.favorites == ["a"]
    assert (new.worker("early").loaded_at is None) == (release == "9de7182")
    assert started <= new.worker("late").loaded_at.timestamp() <= time.time()

    # An event counts once, whichever API takes it first, and each sees the other's favorites.
    sent = []
    for taker, other, worker in ((old, new, "late"), (new, old, "early"), (old, new, "late")):
        events = [event("posted", "d", 10), event("unfilled", "d", 4)]
        events += [event("favorited", "b", worker), event("unfavorited", "a", worker)]
        assert tally(taker.send_events(events)) == (4, 0)
        assert tally(other.send_events(events)) == (0, 4)
        assert taker.worker(worker).favorites == other.worker(worker).favorites == ["b"]
        sent += events
    for changer, worker in ((old, "early"), (new, "late")):
        changer.send_events([event("unfavorited", "b", worker), event("favorited", "c", worker)])
        assert old.worker(worker).favorites == new.worker(worker).favorites == ["c"]
    for worker in ("early", "late"):
        assert ids(old.recommendations(worker)) == ids(new.recommendations(worker))
        assert len(ids(old.recommendations(worker))) == 2

    [second] = tec.json("score", "--now")["closed"]
    counts = [second[name] for name in ("round", "posted", "unfilled", "workers", "exposure")]
    assert counts == [2, 30, 12, 2, 4]
    archived = pd.read_parquet(settings.archive_folder / "events")["event_id"]
    assert archived.is_unique
    assert {each["event_id"] for each in sent} < set(archived)
    rows = new.thresholds("default").templates  # Neither release has `appeal`, which defaults to 1.
    assert old.thresholds("default").templates == [r.model_copy(update={"appeal": 1}) for r in rows]
    for api in (old, new):
        assert api.recommendations("early").round == 3
        assert "d" in ids(api.recommendations("early"))
    tec("backup", tmp_path / "after.backup")

    # A block moves the store to format 2. It changes no table, and 0.1.0 would show the template.
    assert "d" in ids(old.recommendations("early"))
    new.send_events([event("blocked", "d", "early")])
    with httpx.Client(base_url=old_url, trust_env=False, timeout=30) as http:
        answers = [
            http.get("/recommendations/early"),
            http.get("/readyz"),
            http.get("/workers/early"),
            http.post("/events", json=event("posted", "a", 1)),
            http.put("/workers/late", json={"candidates": []}),
        ]
    if release == "9de7182":
        assert [answer.status_code for answer in answers] == [503] * 5
        assert all("format 2" in answer.text for answer in answers)
    else:
        assert all(answer.is_success for answer in answers)
        assert [slot["template_id"] for slot in answers[0].json()["templates"]] == ["a", "b"]
        assert old.worker("early").blocked == ["d"]
    assert ids(new.recommendations("early")) == ["a", "b"]

    # A blocked tag moves it to format 3, as neither release would obey it.
    new.put_worker("early", blocked_tags=["firm:1"])
    with pytest.raises(ApiError, match=r"503.*format 3"):
        old.recommendations("early")

    # Going back: the release restores the first backup over a store of a newer format.
    released("restore", tmp_path / "before.backup", "--force")
    assert old.worker("early").favorites == ["a"]
    assert old.recommendations("early").round == 1
