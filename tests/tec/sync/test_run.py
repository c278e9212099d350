"""The rules of one run of sync, each by itself."""

import os
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from tec.errors import InputError, NotFoundError
from tec.schemas import MarketSettings, Template, WorkerUpdate
from tec.store.backup import back_up, restore
from tec.store.redis.scanning import scan_keys
from tec.sync import databases, run
from tests.support.bodies import event, offer, offering, put_worker, send
from tests.support.platforms import QUERIES, TOKYO, Platform, in_hours

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("database", ["sqlite"], indirect=True)]

JOBS = [f"j{n}" for n in range(10)]
SHIFT = "offering_id,template_id,starts_at,capacity"


@pytest.fixture
def platform(database, store, tmp_path):
    own = Platform(database, store, tmp_path)
    own.insert("jobs", *((name, "north", None, "live") for name in JOBS))
    own.insert("people", ("ann", "north", 35.5, 139.5, "food"), ("bo", "north", None, None, None))
    own.insert(
        "shifts", ("s1", "j1", in_hours(5), 3, 1, "live"), ("s2", "j2", in_hours(9), 4, 0, "live")
    )
    own.insert("stars", ("ann", "j1"), ("bo", "j2"))
    own.insert("bans", ("ann", "j3"))
    own.insert("scores", ("ann", "j4", 0.5), ("ann", "j5", 0.25))
    own.insert("hires", ("h1", "ann", "j1", in_hours(-2)))
    return own


async def everything(store):
    keys = [key async for page in scan_keys(store.redis, store.keys.everything) for key in page]
    passing = (":clock", ":feeds", ":begun", ":finished")
    return {
        k: await store.redis.call("DUMP", k, wait=False) for k in keys if not k.endswith(passing)
    }


def meanwhile(monkeypatch, write):
    """Run `write` after the next run has read the database, and before it compares."""
    read = run._read

    async def late(*args):
        monkeypatch.setattr(run, "_read", read)
        found = await read(*args)
        await write()
        return found

    monkeypatch.setattr(run, "_read", late)


async def test_a_first_load_a_dry_run_and_a_run_with_nothing_to_do(platform, store):
    added = {
        "templates": 10,
        "workers": 2,
        "offerings": 2,
        "favorites": 2,
        "blocks": 1,
        "candidates": 1,
        "bookings": 1,
    }
    expected = {kind: {"added": count} for kind, count in added.items()}
    expected["markets"] = {"changed": 1}  # It takes the file's zone.
    assert await platform.sync(dry_run=True) == expected
    assert platform.outcomes["favorites"].examples == {"added": ["ann j1", "bo j2"]}
    assert not await everything(store)
    assert await platform.sync() == expected
    ann = await store.workers.get("ann")
    assert (ann.market, ann.lat, ann.favorites, ann.blocked) == ("north", 35.5, ["j1"], ["j3"])
    assert [each.template_id for each in ann.candidates] == ["j4", "j5"]
    assert f"{(await store.offerings.get('s1')).starts_at.astimezone(TOKYO):%F %T}" == in_hours(5)
    before = await everything(store)
    assert await platform.sync() == {}
    assert await everything(store) == before
    assert await platform.events() == [("matched", "ann", "j1")]


async def test_what_has_gone_is_ended_and_what_the_app_put_there_stays(platform, store, tmp_path):
    await platform.sync()
    await store.templates.upsert([Template(template_id="own", market="north")])
    await offer(store, offering("own", "own", 4e9, 1))
    await put_worker(store, "cy", {"own": 0.5}, market="north", blocked_tags=["x"])
    await send(store, event("favorited", "own", "ann"), event("blocked", "j9", "ann"))
    await store.workers.put("bo", WorkerUpdate(blocked_tags=["firm:1"]))
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    platform.run("DELETE FROM jobs WHERE id = 'j2'")
    platform.run("DELETE FROM people WHERE id = 'bo'")
    for table in ("stars", "bans", "scores", "hires", "shifts"):
        platform.run(f"DELETE FROM {table}")
    removed = {
        "templates": 1,
        "workers": 1,
        "offerings": 2,
        "favorites": 2,
        "blocks": 1,
        "candidates": 1,
    }
    assert await platform.sync() == {kind: {"removed": count} for kind, count in removed.items()}
    assert [(await store.templates.get(name)).active for name in ("j2", "own")] == [False, True]
    assert [(await store.offerings.get(name)).cancelled for name in ("s1", "own")] == [True, False]
    ann, cy = await store.workers.get("ann"), await store.workers.get("cy")
    assert (ann.candidates, ann.favorites, ann.blocked, len(cy.candidates)) == (
        None,
        ["own"],
        ["j9"],
        1,
    )
    with pytest.raises(NotFoundError):
        await store.workers.get("bo")
    assert (await store.workers.load(["bo"]))[0].profile.blocked_tags == ("firm:1",)
    assert None not in await store.profiles.sampled("north")
    assert await store.samples.worker_ids("north") == ["cy"]
    assert await platform.sync() == {}


async def test_an_empty_cell_removes_a_value_and_a_missing_column_keeps_it(platform, store):
    platform.run("UPDATE jobs SET licence = 'food' WHERE id = 'j1'")
    await platform.sync()
    await store.templates.upsert([Template(template_id="j1", tags=["own"])])
    platform.run("UPDATE jobs SET licence = NULL")
    platform.run("UPDATE people SET licence = NULL, lat = NULL, lon = NULL")
    assert await platform.sync() == {"templates": {"changed": 1}, "workers": {"changed": 1}}
    job, ann = await store.templates.get("j1"), await store.workers.get("ann")
    assert (job.requires, job.tags, ann.qualifications, ann.lat) == ([], ["own"], [], None)


async def test_writes_that_are_newer_than_the_snapshot_are_not_undone(platform, store, monkeypatch):
    await platform.sync()
    platform.run("UPDATE jobs SET licence = 'old' WHERE id = 'j1'")
    platform.run("UPDATE people SET licence = 'old' WHERE id = 'ann'")
    platform.run("DELETE FROM people WHERE id = 'bo'")
    platform.run("UPDATE shifts SET slots = 7 WHERE id = 's1'")
    platform.run("UPDATE scores SET chance = 0.1")
    platform.run("DELETE FROM bans")

    async def write():
        await store.templates.upsert([Template(template_id="j1", requires=["new"])])
        await put_worker(store, "ann", {"j6": 0.9}, qualifications=["new"])
        await store.workers.put("bo", WorkerUpdate(lat=1.0, lon=1.0))
        await offer(store, offering("s1", "j1", 4e9, 9))
        await send(store, event("unfavorited", "j1", "ann"), event("blocked", "j3", "ann"))

    meanwhile(monkeypatch, write)
    newer = {
        "templates": 1,
        "workers": 2,
        "offerings": 1,
        "favorites": 1,
        "blocks": 1,
        "candidates": 1,
    }
    assert await platform.sync() == {kind: {"newer": count} for kind, count in newer.items()}
    ann = await store.workers.get("ann")
    assert (ann.qualifications, ann.favorites, ann.blocked) == (["new"], [], ["j3"])
    assert (await store.templates.get("j1")).requires == ["new"]
    assert (await store.offerings.get("s1")).capacity == 9

    # The database has not followed the app, so in time it wins.
    assert (await platform.sync())["favorites"] == {"newer": 1}
    monkeypatch.setattr("tec.sync.outcome._SETTLING_SECONDS", 0)
    await platform.sync()
    ann = await store.workers.get("ann")
    assert (ann.qualifications, ann.favorites, ann.blocked) == (["old"], ["j1"], [])
    assert (await store.offerings.get("s1")).capacity == 7


async def test_a_write_between_the_plan_and_its_writing_is_not_undone(platform, store, monkeypatch):
    await platform.sync()
    platform.run("UPDATE jobs SET licence = 'old' WHERE id = 'j1'")
    platform.run("UPDATE people SET licence = 'old' WHERE id = 'ann'")
    upsert, swap = store.templates.upsert, store.synced.write

    async def late_upsert(*args, **options):
        await upsert([Template(template_id="j1", requires=["new"])])
        return await upsert(*args, **options)

    async def late_swap(edits):
        monkeypatch.setattr(store.synced, "write", swap)
        await store.workers.put("ann", WorkerUpdate(qualifications=["new"]))
        return await swap(edits)

    monkeypatch.setattr(store.templates, "upsert", late_upsert)
    monkeypatch.setattr(store.synced, "write", late_swap)
    await platform.sync()
    assert (await store.templates.get("j1")).requires == ["new"]
    assert (await store.workers.get("ann")).qualifications == ["new"]


async def test_a_favorite_counts_once_whoever_reports_it_first(platform, store):
    await platform.sync()
    platform.insert("stars", ("ann", "j6"), ("ann", "j7"))
    await send(store, event("favorited", "j6", "ann"))
    await platform.sync()
    assert (await send(store, event("favorited", "j7", "ann"))).duplicates == 1
    platform.run("DELETE FROM stars WHERE job = 'j7'")
    await platform.sync()
    assert (await send(store, event("unfavorited", "j7", "ann"))).duplicates == 1
    platform.insert("stars", ("ann", "j7"))
    assert (await send(store, event("favorited", "j7", "ann"))).accepted == 1
    assert await platform.sync() == {}
    assert [(kind, job) for kind, _, job in await platform.events() if kind != "matched"] == [
        *(("favorited", "j6"), ("favorited", "j7"), ("favorited", "j7"), ("unfavorited", "j7"))
    ]


async def test_a_booking_counts_once_after_its_event_id_is_forgotten(platform, store):
    await platform.sync()
    await store.redis.call("DEL", store.keys.seen_event("booking:h1"))
    await platform.sync()
    assert await platform.events() == [("matched", "ann", "j1")]


async def test_an_older_snapshot_changes_nothing(platform, store, monkeypatch):
    async def overtake():
        platform.run("DELETE FROM people WHERE id = 'bo'")
        platform.run("UPDATE shifts SET slots = 8")
        platform.insert("stars", ("ann", "j8"))
        await platform.sync()

    await platform.sync()
    meanwhile(monkeypatch, overtake)
    await platform.sync()
    assert (await store.offerings.get("s1")).capacity == 8
    assert (await store.workers.get("ann")).favorites == ["j1", "j8"]
    await platform.sync()

    platform.run("UPDATE shifts SET slots = 1")
    opened = databases.open_snapshot

    @contextmanager
    def lagging(*args, **options):
        with opened(*args, **options) as snapshot:
            snapshot.age_seconds = 60
            yield snapshot

    monkeypatch.setattr(run, "open_snapshot", lagging)
    before = await everything(store)
    assert await platform.sync() == {}
    assert "newer rows" in platform.outcomes["offerings"].notes[0]
    assert await everything(store) == before


async def test_rows_wait_for_their_template_and_a_move_counts_its_shifts_anew(platform, store):
    platform.run("UPDATE jobs SET state = 'draft' WHERE id = 'j1'")
    counts = await platform.sync()
    assert [counts[kind]["ignored"] for kind in ("offerings", "favorites", "bookings")] == [1, 1, 1]
    assert "j1" not in (await store.templates.catalog()).indexes
    platform.run("UPDATE jobs SET state = 'live'")
    assert set(await platform.sync()) == {"templates", "offerings", "favorites", "bookings"}
    assert [each.open_capacity for each in await platform.close()] == [6]
    platform.run("UPDATE jobs SET region = 'south' WHERE id = 'j2'")
    await platform.sync()
    assert [each.open_capacity for each in await platform.close()] == [2, 4]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("DELETE FROM jobs WHERE id > 'j3'", r"templates: 6 of 10 would be removed.*--force"),
        (
            "UPDATE shifts SET slots = -1 WHERE id = 's1'",
            r"(?s)offerings: 1 of 2 rows.*1%.*capacity",
        ),
        ("UPDATE people SET lon = NULL", r"(?s)workers: 1 of 2 rows.*give both lat and lon"),
        ("INSERT INTO jobs VALUES ('j1', 'south', NULL, 'live')", "'j1' has another row"),
        ("DROP TABLE hires", "bookings.*hires"),
        (
            "INSERT INTO shifts SELECT id, 'x' || id, '2099-01-01', 1, 0, 'live' FROM jobs",
            "10 of 12 rows name a template",
        ),
    ],
)
async def test_a_failed_check_changes_nothing(platform, store, change, named):
    await platform.sync()
    platform.insert("stars", ("ann", "j8"))
    platform.run(change)
    before = await everything(store)
    with pytest.raises(InputError, match=named):
        await platform.sync()
    assert await everything(store) == before


async def test_the_limits_can_be_raised_and_a_bad_row_has_not_gone(platform, store):
    platform.write_file(top="")
    with pytest.raises(InputError, match="offerings: starts_at has times with no zone"):
        await platform.sync()
    platform.write_file('timezone = "Asia/Tokyo"\nmax_rejected = "50%"\nmax_removed = "65%"')
    await platform.sync()
    platform.run("UPDATE shifts SET slots = -1 WHERE id = 's1'")
    platform.run("DELETE FROM jobs WHERE id > 'j2'")
    with pytest.raises(InputError, match="7 of 10"):
        await platform.sync()
    assert (await platform.sync(force=True, only=["templates"])) == {"templates": {"removed": 7}}
    assert await platform.sync() == {"offerings": {"rejected": 1}}
    assert not (await store.offerings.get("s1")).cancelled


async def test_markets_get_the_files_settings_but_a_rollout_keeps_its_policy(platform, store):
    top = 'timezone = "UTC"\n[markets."*"]\npolicy = "price"\nlist_size = 4'
    top += "\n[markets.south]\nlist_size = 8"
    platform.write_file(top)
    assert (await platform.sync())["markets"] == {"changed": 2}
    await store.markets.configure("south", MarketSettings(travel_km=9))
    await store.rollouts.create("r", ["north", "south"], end=datetime(2099, 1, 1, tzinfo=UTC))
    await platform.close()
    assert await platform.sync() == {}
    states = [state.settings async for state in store.markets.read_all()]
    assert [(each.list_size, each.travel_km) for each in states] == [(4, 5), (8, 9)]
    assert {each.policy for each in states} == {"price", "tec"}


async def test_a_market_with_no_zone_takes_the_files(platform, store):
    await store.markets.configure("south", MarketSettings(timezone="Asia/Seoul"))
    platform.write_file('timezone = "Asia/Tokyo"')
    await platform.sync()
    zones = {state.market: state.timezone.key async for state in store.markets.read_all()}
    assert zones == {"north": "Asia/Tokyo", "south": "Asia/Seoul"}


async def test_files_count_as_of_their_writing_and_may_create_templates(platform, store, tmp_path):
    (scores := tmp_path / "scores.csv").write_text("worker_id,template_id,probability\nann,new,0.5")
    platform.write_file(**dict.fromkeys(QUERIES.keys() - {"workers", "offerings"}))
    platform.path.write_text(platform.path.read_text() + '\n[candidates]\npath = "scores.csv"')
    await platform.sync()
    assert [(await store.templates.get(name)).market for name in ("new", "j1")] == [
        "north",
        "default",
    ]
    assert (await store.workers.get("ann")).loaded_at.timestamp() == int(scores.stat().st_mtime)
    assert await platform.sync() == {}
    os.utime(scores, (0, 1e9))
    with pytest.raises(InputError, match="older than the rows that an earlier run read"):
        await platform.sync()


async def test_an_erasure_takes_what_sync_remembers_of_the_worker(platform, store):
    await platform.sync()
    await store.workers.erase("ann")
    assert not [key for key in await everything(store) if "ann" in key]


async def test_workers_in_a_market_with_no_templates_are_counted_or_stop_the_run(platform, store):
    platform.insert("people", *((f"p{n}", "NORTH", None, None, None) for n in range(6)))
    platform.write_file(workers="id AS worker_id FROM people")
    with pytest.raises(InputError, match=r"workers: none of the 8 .* such as default"):
        await platform.sync()
    assert not await everything(store)
    platform.write_file()
    assert (await platform.sync())["workers"] == {"added": 8, "without_templates": 6}
    assert await platform.sync() == {"workers": {"without_templates": 6}}
    platform.run("UPDATE jobs SET region = 'NORTH'")
    assert (await platform.sync())["workers"] == {"without_templates": 2}


@pytest.mark.parametrize(
    ("kind", "ours", "typed"),
    [
        ("templates", "requires", "required"),
        ("templates", "requires", "licences"),
        ("workers", "qualifications", "Qualification"),
        ("workers", "qualifications", "Certificates"),
        ("offerings", "filled", "booked"),
        ("offerings", "filled", "filed"),
        ("favorites", "market", "markets"),
    ],
)
async def test_a_misspelled_optional_column_stops_the_run(platform, store, kind, ours, typed):
    query = QUERIES[kind].replace(f"AS {ours}", "AS spare")
    platform.write_file(**{kind: f"NULL AS {typed}, {query}"})
    with pytest.raises(InputError, match=f"{kind}: the column '{typed}' .* like {ours}"):
        await platform.sync()
    assert not await everything(store)
    platform.write_file(**{kind: f"NULL AS {typed}, NULL AS {ours}, {query}"})
    assert kind in await platform.sync(dry_run=True)
    platform.write_file(**{kind: f"NULL AS {ours}_at, {query}"})
    assert kind in await platform.sync()


async def test_bad_rows_are_named_by_id_and_a_market_with_no_templates_is_noted(platform):
    platform.write_file('timezone = "UTC"\nmax_rejected = "50%"\n[markets.nort]\n[markets.north]')
    platform.run("UPDATE people SET lat = 999 WHERE id = 'ann'")
    platform.run("UPDATE stars SET job = NULL WHERE person = 'bo'")
    platform.run("UPDATE shifts SET slots = -1 WHERE id = 's2'")
    await platform.sync()
    named = [platform.outcomes[kind].errors[-1] for kind in ("workers", "favorites", "offerings")]
    assert named == [f"The bad rows are those of {name}." for name in ("ann", "bo", "s2")]
    assert platform.outcomes["markets"].notes == ["The market 'nort' has no templates."]


def from_file(platform, kind, name, text):
    """Have the section read this file, in place of its query."""
    (platform.path.parent / name).write_text(text)
    platform.write_file('timezone = "Asia/Tokyo"\nmax_rejected = "50%"', **{kind: None})
    platform.path.write_text(
        f'{platform.path.read_text()}\n[{kind}]\npath = "{name}"\nmarket = "north"'
    )


@pytest.mark.parametrize("kind", ["workers", "favorites"])
@pytest.mark.parametrize("damaged", ["#N/A,j2", "bo,j2,spare"])
async def test_a_row_of_a_file_whose_id_cannot_be_read_has_not_gone(platform, store, kind, damaged):
    from_file(platform, kind, "rows.csv", "worker_id,template_id\nann,j1\nbo,j2")
    await platform.sync()
    from_file(platform, kind, "rows.csv", f"worker_id,template_id\nann,j1\n{damaged}")
    assert await platform.sync() == {kind: {"rejected": 1}}
    assert "nothing was removed" in platform.outcomes[kind].notes[-1]
    assert (await store.workers.get("bo")).favorites == ["j2"]


async def test_a_null_id_in_a_database_holds_back_no_removal(platform):
    platform.write_file('timezone = "Asia/Tokyo"\nmax_rejected = "50%"')
    await platform.sync()
    platform.run("UPDATE people SET id = NULL WHERE id = 'bo'")
    platform.run("UPDATE stars SET person = NULL WHERE person = 'bo'")
    counts = await platform.sync()
    assert counts["workers"] == counts["favorites"] == {"rejected": 1, "removed": 1}


async def test_blocks_come_from_a_workers_blocked_list_and_never_from_favorites(platform, store):
    body = '{"worker_id": "ann", "favorites": ["j1"], "blocked": ["j3"]}'
    from_file(platform, "blocks", "workers.json", body)
    await platform.sync()
    assert (await store.workers.get("ann")).blocked == ["j3"]
    from_file(platform, "blocks", "workers.json", '{"worker_id": "ann", "favorites": ["j1"]}')
    with pytest.raises(InputError, match="no column template_id"):
        await platform.sync()


async def test_since_is_compared_in_the_zone_of_the_section(platform, store):
    platform.run(f"UPDATE shifts SET starts = '{in_hours(-21 - 19)}' WHERE id = 's1'")
    zone = '[offerings]\ntimezone = "Pacific/Honolulu"'  # It is 19 hours behind Tokyo.
    platform.path.write_text(platform.path.read_text().replace("[offerings]", zone))
    assert (await platform.sync())["offerings"] == {"added": 2}


@pytest.mark.parametrize(
    ("kind", "text", "advice"),
    [
        ("favorites", "User,job\nann,j1", 'columns = { worker_id = "User", template_id = "job" }'),
        ("favorites", "ann,j1", 'header = ["worker_id", "template_id"]'),
        ("favorites", 'worker_id,template_id\nann,"j1', 'quotes = "text"'),
        ("candidates", "worker_id,template_id,probability\nann,j1,7", "scores = true"),
        ("offerings", f"{SHIFT}\ns,j1,01/02/2099,1", 'date_order = "dmy" or "mdy"'),
        ("offerings", f'{SHIFT}\ns,j1,2099-01-02,"1,000"', 'decimal = "comma"'),
        ("templates", "template_id,status\nj1,deleted", 'query = "SELECT *, NOT (lower(status'),
    ],
)
async def test_advice_names_the_sections_key_and_no_flag(platform, kind, text, advice):
    from_file(platform, kind, "rows.csv", text)
    with pytest.raises(InputError) as error:
        await platform.sync()
    assert advice in str(error.value)
    assert " --" not in str(error.value)


async def test_notes_and_wrong_keys_are_worded_for_a_sync_file_too(platform):
    from_file(platform, "favorites", "rows.tsv", "worker_id\ttemplate_id\na\\tb\tj1")
    await platform.sync()
    assert 'give quotes = "postgres".' in platform.outcomes["favorites"].notes[0]
    platform.path.write_text(platform.path.read_text() + '\ncolumns = { worker_id = "Ann\'s id" }')
    with pytest.raises(InputError, match=r"""columns = \{ worker_id = "Ann's id" \} matches no"""):
        await platform.sync()
