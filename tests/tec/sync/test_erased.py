"""Sync and imports say so when their rows name an erased worker."""

import pytest

from tests.support.platforms import Platform, in_hours

pytestmark = pytest.mark.anyio

FILES = {
    "workers": "worker_id\nann\nbo\n",
    "candidates": "worker_id,template_id,probability\nann,a,0.5\nann,b,0.5\nbo,a,0.5\n",
    "favorites": "worker_id,template_id\nann,a\nbo,a\n",
    "events": "event_id,type,template_id,worker_id\n1,matched,a,ann\n2,matched,a,bo\n",
}


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
async def test_each_section_counts_and_names_them(database, store, tmp_path):
    platform = Platform(database, store, tmp_path)
    platform.insert("jobs", ("j1", "north", None, "live"), ("j2", "north", None, "live"))
    for name in ("ann", "bo"):
        platform.insert("people", (name, "north", None, None, None))
        platform.insert("stars", (name, "j1"))
        platform.insert("bans", (name, "j2"))
        platform.insert("scores", (name, "j1", 0.5))
        platform.insert("hires", (name, name, "j1", in_hours(-2)))
    assert "erased" not in str(await platform.sync())
    await store.workers.erase("ann")
    counts = await platform.sync(dry_run=True)
    for kind in ("workers", "favorites", "blocks", "candidates", "bookings"):
        assert counts[kind]["erased_workers"] == 1
        assert "were erased: 'ann'." in platform.outcomes[kind].notes[-1]


@pytest.mark.parametrize("kind", FILES)
async def test_an_import_counts_and_names_them(kind, store, tec, tmp_path):
    await store.workers.erase("ann")
    (path := tmp_path / "rows.csv").write_text(FILES[kind])
    done = tec("import", kind, path, "--market", "m")
    assert "erased workers 1," in done.stdout
    assert "were erased: 'ann'." in done.stderr
