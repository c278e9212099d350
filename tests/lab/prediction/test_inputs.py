"""Histories and attributes, from files and from the archive."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from lab.prediction import archived
from lab.prediction.inputs import read_inputs
from lab.prediction.traits import traits
from scorer.schedule import close_markets
from service.metrics import Metrics
from service.recommender import Recommender
from tec.errors import InputError
from tec.files import Reading, ReadOptions
from tec.schemas import Impression, Template
from tec.schemas.requests import ListRequest
from tec.store import open_store
from tests.support.bodies import event, put_worker, send

PAIRS = "worker_id,template_id\n007,a\nw,b\n"


@pytest.fixture
def read(tmp_path):
    def saved(name, content):
        if not isinstance(content, str):
            return content
        (tmp_path / name).write_text(content)
        return tmp_path / name

    def run(*history, templates=None, workers=None, market=None, **options):
        return read_inputs(
            [saved(f"h{number}", content) for number, content in enumerate(history)],
            saved("templates", templates),
            saved("workers", workers),
            market=market,
            timezone="UTC",
            open_file=lambda paths: Reading(paths, ReadOptions(**options)),
        )

    return run


def rows(inputs):
    return sorted(map(tuple, inputs.history[["worker_id", "template_id", "type"]].to_numpy()))


def test_types_come_in_the_usual_words_and_a_row_without_one_is_a_booking(read):
    typed = "worker_id,template_id,type\nw,a,Views\nw,b,favourite\nw,c,BOOKED\nw,d,impression\n"
    inputs = read(typed, "worker_id,template_id\n007,a\n")
    assert [row[2] for row in rows(inputs)] == [
        "matched",
        "viewed",
        "favorited",
        "matched",
        "shown",
    ]
    assert inputs.history.dtypes.map(str).to_dict() == dict.fromkeys(
        ("worker_id", "template_id", "type"), "category"
    )


def test_of_a_file_of_events_only_favorites_and_matches_count_and_each_once(read):
    inputs = read(
        "event_id,type,template_id,capacity,worker_id\n1,posted,a,3,\n2,favorited,a,,w\n"
        "2,favorited,a,,w\n3,unfavorited,b,,w\n4,blocked,c,,w\n5,matched,a,,w\n6,matched,a,,w\n"
    )
    assert rows(inputs) == [("w", "a", "favorited"), ("w", "a", "matched"), ("w", "a", "matched")]


@pytest.mark.parametrize(
    "time", ["2026-01-02 09:00:00", "2026-01-02T00:00:00Z", "2026-01-02 02:00+02", "2026/1/2 9:00"]
)
def test_times_without_a_zone_are_in_the_given_one(read, time):
    inputs = read(f"worker_id,template_id,occurred_at\nw,a,{time}", timezone=ZoneInfo("Asia/Tokyo"))
    assert inputs.history["occurred_at"][0] == pd.Timestamp("2026-01-02T00:00Z")


def test_summer_time_holds_in_the_far_future(read):
    history = "worker_id,template_id,occurred_at\nw,a,2040-07-01 09:00"
    inputs = read(history, timezone=ZoneInfo("Europe/Berlin"))
    assert inputs.history["occurred_at"][0] == pd.Timestamp("2040-07-01T07:00Z")


@pytest.mark.parametrize(
    ("history", "templates", "message"),
    [
        ("worker_id,template_id,type\n,a,booked\n", None, "line 2: worker_id is empty"),
        ("worker_id,template_id,type\nw,a,rated\n", None, "line 2: type 'rated' is not"),
        ("worker_id,template_id,type\nw,a,shown\n", None, "no views, favorites or bookings"),
        ("worker_id,template_id\n", None, "no views, favorites or bookings"),
        (PAIRS, "template_id,wage\nA,1\n", "no template_id matches .* 'A', .* 'a'"),
        (PAIRS, "template_id,wage\n", "no usable rows"),
        (PAIRS, "id,wage\na,1\n", "no column template_id"),
        (PAIRS, "template_id,wage\na,1\na,1\na,2\n", "line 4: template_id 'a' has other values"),
        (PAIRS, "template_id,wage\na,1\nb,2\nc,tbd\n", "line 4: wage 'tbd' is not a number"),
        (PAIRS, Path("-"), "pipe"),
    ],
)
def test_bad_input_names_its_cause(read, history, templates, message):
    with pytest.raises(InputError, match=message):
        read(history, templates=templates)


@pytest.mark.parametrize("kind", ["csv", "json", "parquet"])
def test_a_file_for_tec_import_templates_gives_attributes(read, tmp_path, kind):
    frame = pd.DataFrame(
        {
            "template_id": ["a", "c"],
            "active": [None, False],
            "paused": [True, False],
            "tags": [["food", "night work"], []],
            "firm_id": [7, 8],
            "wage": [1200, None],
        }
    )
    keywords = {"orient": "records"} if kind == "json" else {"index": False}
    getattr(frame, f"to_{kind}")(tmp_path / "t", **keywords)
    inputs = read(PAIRS, templates=tmp_path / "t")
    assert inputs.templates.fillna({"wage": -1}).to_dict("list") == {
        "template_id": ["a", "c"],
        "active": [True, False],
        "firm_id": ["7", "8"],
        "wage": [1200, -1],
        "tags": ["food|night work", ""],
    }


OFFERS = "worker_id,template_id,occurred_at\nu,a,2026-01-02 09:00\nv,a,\n"


@pytest.mark.parametrize("others", [[], [PAIRS]])
def test_a_row_without_a_time_is_bad_in_a_file_that_has_times(read, others):
    with pytest.raises(InputError, match=r"(?s)1 bad row.*line 3.*occurred_at is empty"):
        read(OFFERS, *others)
    kept = read(OFFERS, *others, skip_bad_rows=True).history["worker_id"]
    assert set(kept) == ({"u", "007", "w"} if others else {"u"})


def test_a_part_of_only_empty_times_is_bad_beside_one_with_times(read):
    undated = "worker_id,template_id,occurred_at\nv,a,\n"
    assert rows(read(undated)) == [("v", "a", "matched")]
    with pytest.raises(InputError, match="occurred_at is empty"):
        read(OFFERS.removesuffix("v,a,\n"), undated)


@pytest.mark.parametrize(
    ("name", "odd"),
    [("zip", "10003"), ("Postal Code", "K1A 0B1"), ("postcode", "01234"), ("plz", "10001-1234")],
)
def test_nan_is_empty_and_postcodes_are_categories(read, name, odd):
    table = f"template_id,rating,{name}\na,4.5,10001\nb,NaN,10001\nc,3,{odd}\nd,4,10002\n"
    found = read(PAIRS, templates=table).templates
    assert found["rating"].fillna(-1).tolist() == [4.5, -1, 3, 4]
    codes = traits(found[[name]])
    assert not codes.numbers
    assert codes.classes[0].toarray().tolist() == [[1], [1], [0], [0]]


def test_the_market_is_only_for_what_no_table_places(read):
    inputs = read(
        "worker_id,template_id,market\nu,a,north\nv,b,\nw,c,\n",
        templates="template_id,market\na,\nb,south\nc,\nd,\n",
        workers="worker_id,age\nu,20\nv,30\nw,40\n",
        market="east",
    )
    assert inputs.workers["market"].fillna("").tolist() == ["", "", "east"]
    assert inputs.templates["market"].fillna("").tolist() == ["", "south", "east", "east"]
    assert inputs.history["market"].astype(object).fillna("").tolist() == ["north", "", "east"]


@pytest.mark.anyio
async def test_the_archive_gives_what_was_seen_once_and_what_has_retired(
    read, settings, clock, monkeypatch
):
    async def close(time):
        clock.now = datetime.fromisoformat(f"2026-01-0{time}Z").timestamp()
        await close_markets(store, round_seconds=None)

    async with open_store(settings, clock=clock) as store:
        clock.now = datetime.fromisoformat("2026-01-02T08:00Z").timestamp()
        for name in ("app", "web"):
            await put_worker(store, name, {"x": 0.5, "y": 0.4}, market="東京")
        await close("2T09:00")
        for time in ("2T10:00", "2T11:00"):
            recommender = Recommender(store, Metrics())
            for name in ("app", "web"):
                await recommender.recommend(ListRequest(worker_id=name))
            report = {0: Impression(worker_id="app", template_ids=["y"])}
            await recommender.recorder.record_reported(report, snapshots=recommender.snapshots)
            await close(time)
        await send(store, event("favorited", "y", "app"), event("blocked", "x", "app"))
        await close("3T01:00")
        await store.templates.upsert([Template(template_id="x", active=False)])
        await close("4T01:00")
        await close("4T02:00")

    folder = settings.archive_folder
    [events] = folder.glob("events/*/*/*.parquet")
    events.with_name("restored.parquet").write_bytes(events.read_bytes())
    liked = [("app", "y", "favorited")]
    seen = [*liked, ("app", "y", "shown"), ("web", "x", "shown"), ("web", "y", "shown")]
    inputs = read(folder, folder, events)
    assert rows(inputs) == seen
    assert set(inputs.history["market"]) == {"東京"}
    assert inputs.templates.set_index("template_id")["active"].to_dict() == {"x": False, "y": True}
    own = read(folder, templates="template_id,active,wage\nx,true,9\n").templates
    assert own["active"].tolist() == [True, True]

    monkeypatch.setattr(archived, "MOST_IMPRESSIONS", 0)
    inputs = read(folder)
    assert rows(inputs) == liked
    assert "hold 10 impressions" in inputs.notes[0]


@pytest.fixture
async def booked_twice(settings, clock):
    """An archive in which a worker of `north` books two shifts of `x` at the same instant."""
    async with open_store(settings, clock=clock) as store:
        await put_worker(store, "w", {"x": 0.5}, market="north")
        await send(store, event("matched", "x", "w"), event("matched", "x", "w"))
        clock.now += 3600
        await close_markets(store, round_seconds=None)
    return settings.archive_folder


@pytest.mark.anyio
async def test_a_template_that_only_old_bookings_name_has_retired(read, booked_twice):
    old = "worker_id,template_id,market\nw,gone,north\nw,unplaced,\nw,listed,north\nv,far,south\n"
    inputs = read(booked_twice, old, templates="template_id,wage\nlisted,1\nnew,2\n")
    assert set(inputs.templates.query("not active")["template_id"]) == {"gone", "unplaced"}
    assert "count as retired: 2, such as 'gone'" in inputs.notes[0]


@pytest.mark.anyio
async def test_only_what_a_file_also_has_is_dropped_from_the_archive(read, booked_twice):
    inputs = read(booked_twice, "worker_id,template_id\nv,x\n")
    assert rows(inputs) == [("v", "x", "matched"), *[("w", "x", "matched")] * 2]
    assert not inputs.notes
