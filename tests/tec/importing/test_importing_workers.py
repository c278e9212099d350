"""`tec import workers`, and which templates count as newer than imported candidates."""

from datetime import UTC, datetime, timedelta

import pytest

from tec.errors import InputError
from tec.importing import import_candidates, import_templates, import_workers
from tests.support.bodies import ids, put_worker

pytestmark = pytest.mark.anyio

PAIRS = "worker_id,template_id,probability"


async def profile(store, name):
    own = await store.workers.get(name)
    return own.market, own.lat, own.qualifications, own.blocked_tags


async def test_an_empty_cell_removes_a_value_and_a_missing_column_keeps_it(store, file):
    await put_worker(store, "v", {"a": 0.5}, market="north")
    header = "worker_id,market,lat,lon,qualifications,blocked_tags"
    rows = ["w,,1.23456,2,food|forklift,firm:1", "v,,,,food,", "v,,,,food,", "u,south,,,,"]
    assert await import_workers(store, file(header, *rows)) == {"workers": 3}
    assert await profile(store, "w") == ("default", 1.235, ["food", "forklift"], ["firm:1"])
    assert await profile(store, "v") == ("north", None, ["food"], [])
    await import_workers(store, file("worker_id,qualifications", "w,"), market="south")
    assert await profile(store, "w") == ("south", 1.235, [], ["firm:1"])


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ("v,35,,", "line 3: give both lat and lon"),
        ("w,,,forklift", "line 3: worker 'w' differs from line 2"),
        (f"v,,,{'|'.join(map(str, range(501)))}", "line 3: qualifications.* may have 500"),
    ],
    ids=["half a place", "a row for each licence", "too many"],
)
async def test_a_bad_row_is_named_and_nothing_is_stored(store, file, row, named):
    lines = ["worker_id,lat,lon,qualifications", "w,,,food", row]
    with pytest.raises(InputError, match=named):
        await import_workers(store, file(*lines))
    assert not await store.markets.names()
    assert await import_workers(store, file(*lines, skip_bad_rows=True)) == {"workers": 1}
    assert await profile(store, "w") == ("default", None, ["food"], [])


async def test_a_profile_and_its_favorites_outlive_a_load_and_a_prune(store, file):
    await import_templates(store, file("template_id,requires", "a,food|forklift"))
    assert (await store.templates.get("a")).requires == ["food", "forklift"]
    await put_worker(store, "w", {"a": 0.5}, blocked_tags=["firm:1"], favorites=["a"])
    await import_candidates(store, file(PAIRS, "w,a,0.1", "v,a,0.1"))
    assert (await import_candidates(store, file(PAIRS, "v,a,0.1"), prune=True))[
        "removed_workers"
    ] == 1
    kept = await store.workers.get("w")
    assert (kept.candidates, kept.blocked_tags, kept.favorites) == (None, ["firm:1"], ["a"])


def test_a_template_that_joined_after_the_models_data_was_read_stands_in(client, tec, file):
    client.put_templates([{"template_id": name} for name in ("a", "b", "c", "rejected")])
    read_at = datetime.now(UTC)
    client.put_templates([{"template_id": "new"}])
    path = file(PAIRS, "w,a,0.4", "w,b,0.2", "w,c,0.1", "v,a,0.5", "v,first_seen,0.1").path
    assert (
        "newer than these candidates: 1"
        in tec("import", "candidates", path, "--as-of", read_at).stderr
    )
    assert ids(client.recommendations("w")) == [*"abc"]
    client.put_market("default", show_new_templates=True)
    assert ids(client.recommendations("w")) == ["a", "b", "new", "c"]
    assert [slot.probability for slot in client.recommendations("v").templates] == [0.5, 0.3, 0.1]
    assert "their median probability" in client.explanation("w", template_id="new").template.detail
    client.put_worker("nothing", {})
    client.put_templates(
        [{"template_id": "newer"}, {"template_id": "new", "default_probability": 0.9}]
    )
    assert ids(client.recommendations("nothing")) == []
    assert ids(client.recommendations("w")) == ["new", "a", "b", "newer", "c"]
    tec("import", "candidates", path)
    assert ids(client.recommendations("w")) == [*"abc"]
    ahead = ("--as-of", read_at + timedelta(hours=9))
    assert "in the future" in tec("import", "candidates", path, *ahead, status=1).stderr
    assert "applies to candidates" in tec("import", "workers", path, *ahead, status=2).stderr
