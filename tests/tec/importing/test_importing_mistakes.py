"""Files that would be misread in silence. Each query that a message suggests is run as printed."""

import json
import shlex
import shutil
import subprocess
from datetime import UTC

import pytest

from tec import importing
from tec.errors import InputError
from tec.files import Reading, layouts
from tec.schemas import MarketSettings

pytestmark = pytest.mark.anyio

SHIFTS = "offering_id,template_id,starts_at,capacity"
START = "2099-03-02T09:00Z"
SHIFT = {"offering_id": "s", "template_id": "a", "starts_at": START, "capacity": 4}


def suggested(message):
    flag = str(message).partition("--query ")[2].splitlines()[0]
    assert len(shlex.split(flag)) == 1
    return subprocess.check_output(["sh", "-c", f"printf %s {flag}"], text=True)


def column(reading, name, layout=layouts.OFFERINGS):
    return reading.table(layout)[name].to_pylist()


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("header", "open_row", "ended_row"),
    [
        ("status", "Open", "Canceled"),
        ("Shift State", "", "CANCELLED_BY_CLIENT"),
        ("deleted_at", "0000-00-00 00:00:00", "2026-01-01 09:00"),
        ("is_active", "t", "f"),
        ("Canceled,$deleted", "no,0", "no,1"),
    ],
)
def test_an_ignored_column_may_not_cancel_a_row(file, header, open_row, ended_row, as_json):
    lines = [f"{SHIFTS},{header}", f"s,a,{START},1,{open_row}", f"t,a,{START},1,{ended_row}"]
    if as_json:
        names, *rows = (line.split(",") for line in lines)
        lines = [json.dumps(dict(zip(names, row, strict=True))) for row in rows]
    assert column(file(*lines[:-1]), "offering_id") == ["s"]
    with pytest.raises(InputError, match=f"line {len(lines)}.*would count as open") as error:
        column(file(*lines, skip_bad_rows=True), "cancelled")
    cancelled = column(file(*lines, query=suggested(error.value)), "cancelled")
    assert list(map(bool, cancelled)) == [False, True]


def test_nor_may_it_retire_a_template_or_come_from_a_folder(file, tmp_path):
    lines = ["template_id,status", "a,live", "b,deleted"]
    with pytest.raises(InputError, match="would count as active") as error:
        column(file(*lines), "active", layouts.TEMPLATES)
    query = suggested(error.value)
    assert column(file(*lines, query=query), "active", layouts.TEMPLATES) == [True, False]
    with pytest.raises(InputError, match="Have the query compute active"):
        column(file(*lines, query="FROM input"), "active", layouts.TEMPLATES)

    (folder := tmp_path / "out" / "status=deleted").mkdir(parents=True)
    (folder / "part").write_text("template_id\na")
    with pytest.raises(InputError, match="'status' is 'deleted'"):
        column(Reading(folder.parent), "active", layouts.TEMPLATES)


@pytest.mark.parametrize("form", ["folder", "glob", "zip"])
def test_parts_must_be_those_of_their_manifest(tmp_path, form):
    def read(*numbers):
        shutil.rmtree(folder := tmp_path / "out", ignore_errors=True)
        folder.mkdir()
        entries = [{"url": f"s3://lake/out/c_{n}.gz"} for n in (0, 1)]
        (folder / "c_manifest").write_text(json.dumps({"entries": entries}))
        for number in numbers:
            (folder / f"c_{number}").write_text(f"template_id\nt{number}")
        path = {"folder": folder, "glob": sorted(folder.iterdir())}.get(form)
        path = path or shutil.make_archive(folder, "zip", folder)
        return column(Reading(path), "template_id", layouts.TEMPLATES)

    assert read(0, 1) == ["t0", "t1"]
    with pytest.raises(InputError, match=r"Missing: s3://lake/out/c_1.gz. Not listed: c_2\."):
        read(0, 2)


async def test_masked_scores_are_not_candidates(store, file):
    rows = ["w,a,-7", "w,b,-3.4028235e+38", "w,-1,-inf", "w,-1,-inf", "v,a,-1.7976931348623157e308"]
    reading = file("worker_id,template_id,probability", *rows, scores=True)
    counts = await importing.import_candidates(store, reading)
    assert counts == {"workers": 2, "candidates": 1, "new_templates": 1}
    assert reading.notes[0].endswith("lowest value: 4.")


async def test_an_id_may_not_name_two_events(store, file):
    lines = ["event_id,type,template_id,worker_id", *["7,favorited,a,w"] * 2, "7,blocked,a,w"]
    with pytest.raises(InputError, match=r"line 4: .*'blocked' here, but 'favorited' on line 2"):
        await importing.import_events(store, file(*lines), market="m")
    counts = await importing.import_events(store, file(*lines, skip_bad_rows=True), market="m")
    assert (counts["accepted"], counts["duplicates"]) == (1, 1)


async def test_a_shift_with_two_templates_names_both(store, file):
    reading = file(SHIFTS, f"s,cook,{START},4", f"s,driver,{START},2")
    with pytest.raises(InputError, match=r"line 3: offering 's' .*'driver'.*'cook' on line 2"):
        await importing.import_offerings(store, reading, market="m")


async def test_a_time_with_no_zone_needs_one_in_a_market_that_has_its_own(store, file):
    await store.markets.configure("osaka", MarketSettings(timezone="Asia/Tokyo"))
    lines = [SHIFTS, "s,a,2099-03-02 09:00,4"]
    with pytest.raises(InputError, match="--timezone Asia/Tokyo"):
        await importing.import_offerings(store, file(*lines), market="osaka")
    for market, options in {"other": {}, "osaka": {"timezone": UTC}}.items():
        reading = file(SHIFTS, f"{market},{market},2099-03-02 09:00,4", **options)
        assert (await importing.import_offerings(store, reading, market=market))["created"] == 1
        assert "Times in starts_at name no zone, and were read as UTC." in reading.notes


async def test_rows_of_one_slot_each_can_be_added_up(store, file):
    lines = [f"{SHIFTS},Filled,worker", *[f"s,a,{START},1,0,"] * 2]
    await importing.import_offerings(store, reading := file(*lines), market="m")
    [note] = [note for note in reading.notes if "add no slots: 1." in note]
    lines.append(f"s,a,{START},1,1,w")
    with pytest.raises(InputError, match="filled 1 here, but 0 on line 2") as error:
        await importing.import_offerings(store, file(*lines), market="m")
    for message in (note, error.value):
        [row] = file(*lines, query=suggested(message)).table(layouts.OFFERINGS).to_pylist()
        assert (row["capacity"], row["filled"]) == (3, 1)


async def test_bare_dates_can_be_joined_to_their_times(store, file):
    header = "offering_id,template_id,Start Date,End Time,Start Time,capacity"
    lines = [header, "s,a,2099-03-02,5:00 pm,1:00 pm,4", "t,a,2099-03-02 00:00:00,6:00,22:00,6"]
    names = {"columns": {"starts_at": "Start Date"}}
    await importing.import_offerings(store, reading := file(*lines, **names), market="m")
    [note] = [note for note in reading.notes if "midnight" in note]
    joined = file(*lines, query=suggested(note), **names)
    assert [start.hour for start in column(joined, "starts_at")] == [13, 22]


@pytest.mark.parametrize("indent", [None, 2])
def test_rows_are_found_inside_an_object(file, indent):
    text = json.dumps({"total": 1, "data": {"shifts": [SHIFT]}}, indent=indent)
    assert (
        column(file(text), "capacity") == column(file(text, query="FROM input"), "capacity") == [4]
    )
    assert column(file(json.dumps(SHIFT, indent=indent)), "capacity") == [4]

    text = json.dumps({"links": [{"to": "x"}], "shifts": [SHIFT, SHIFT]}, indent=indent)
    with pytest.raises(InputError, match="inside 'links' or 'shifts'") as error:
        column(file(text), "capacity")
    assert column(file(text, query=suggested(error.value)), "capacity") == [4, 4]


def test_other_databases_spellings_of_null_true_and_false(file):
    ends = ["0000-00-00 00:00:00,\x01", "(null),\x00", "NaT,on", "0000-00-00,[NULL]"]
    lines = [f"{SHIFTS},updated_at,cancelled", *(f"s,a,{START},1,{end}" for end in ends)]
    assert column(file(*lines), "updated_at") == [None] * 4
    assert column(file(*lines), "cancelled") == [True, False, True, None]


def test_a_list_without_quotes_is_told_so(file):
    with pytest.raises(InputError, match="quotes around its items"):
        column(file("template_id,tags", 'a,"[food, night]"'), "tags", layouts.TEMPLATES)
