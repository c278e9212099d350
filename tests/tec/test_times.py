"""Written times mean the same in a file and in a request."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from tec.errors import InputError
from tec.files import ReadOptions, Time, layouts
from tec.files.columns import Dialect
from tec.schemas import parse_event, parse_offering
from tests.support.bodies import event

TOKYO = ZoneInfo("Asia/Tokyo")
FORMS = {
    "2026-01-01": "2026-01|2026/1|01/2026|202601|Jan 2026|2026-Jan|2026Q1|2026年1月|2026M01",
    "2026-10-01": "2026-Q4|Q4 2026|October 2026",
    "1970-01-02": "1970-01-02|1970-01-02T00:00:00+09:00",
    "2019-05-01": "令和元年5月1日|R1.5.1",
    "2026-01-12": (
        "20260112|20260112.0|12 Jan 2026|12-JAN-2026|12JAN2026|Monday, January 12th, 2026|"
        "2026年1月12日（月）|２０２６年１月１２日 月曜日|令和8年1月12日(月・祝)|R08/01/12|"
        "2026-01-12 JST|2026-W03-1|2026-01-11 24:00|2026/1/12 12:00 AM"
    ),
    "2026-01-12T09:00": (
        "202601120900|20260112090000|20260112090000000|20260112090000000000|20260112T090000|"
        "20260112T000000Z|20260112 0900|2026-01-12 09:00:00+09|2026-01-12 09:00:00 JST|"
        "2026-01-12 01:00 CET|2026-01-12 00:00 Europe/London|2026-01-11 19:00 America/New_York|"
        "2026-01-11 19:00 EST|"
        "2026-01-12T09:00+09:00[Asia/Tokyo]|2026-01-12 08:00:00 +0800 CST|2026-01-12 9:00 GMT+9|"
        "Mon, 12 Jan 2026 00:00:00 GMT|Mon Jan 12 09:00:00 JST 2026|Jan 12, 2026 at 9 a.m.|"
        "Mon Jan 12 2026 09:00:00 GMT+0900 (Japan Standard Time)|2026年1月12日9時|"
        "2026年01月12日(月) 午前9時00分00秒|2026/01/12(月) 9:00|1768176000|1768176000000000"
    ),
    "2026-01-12T12:30": "2026年1月12日 午後0時半|2026/01/12 午後12:30|2026-01-12 12:30 pm",
    "2026-01-13T01:15": "2026年1月12日 25時15分|13 Jan 2026 1:15AM",
}


def in_a_file(cell):
    values, reasons = Time("at").convert(pa.array([cell]), Dialect(ReadOptions(timezone=TOKYO)))
    if reasons:
        raise InputError(reasons[0].as_py())
    return values[0].as_py()


def in_a_request(cell):
    row = {"event_id": "e", "type": "posted", "template_id": "a", "capacity": 1}
    return parse_event(row | {"occurred_at": cell}, timezone=TOKYO).occurred_at


@pytest.mark.parametrize("read", [in_a_file, in_a_request])
def test_each_form_gives_its_time(read):
    for meant, forms in FORMS.items():
        for text in forms.split("|"):
            assert read(text) == datetime.fromisoformat(meant).replace(tzinfo=TOKYO), text
    for number in (202601120900, 202601120900.0, 20260112090000, 1768176000, 1768176000000):
        assert read(number) == datetime(2026, 1, 12, tzinfo=UTC), number


@pytest.mark.parametrize("read", [in_a_file, in_a_request])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-01-12 09:00 CST", "zone CST, which is ambiguous"),
        ("2026-01-12 09:00 IST", "zone IST, which is ambiguous"),
        ("2026-01-12 09:00 Asia/Nowhere", "is not a time"),
        ("2026年1月12日(火)", "wrong weekday"),
        ("2096011209", "without separators or an epoch"),
        ("202613120900", "not a valid one"),
        ("201201", "two digits or of four"),
        ("01/02/2026", "day or the month first"),
        ("12-JAN-26", "two-digit year"),
        ("2026-01-12 13:00 AM", "is not a time"),
        ("2026-01-12 25:00", "is not a time"),
        ("2026-13", "is not a time"),
        ("FY2026 Q1", "is not a time"),
        ("2026", "is not a time"),
        (2026, "is not a time"),
        (0, "is not a time"),
        ("46034", "spreadsheet's day number"),
        (46034.375, "spreadsheet's day number"),
        (26011209000, "not an epoch time"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(st.integers(1_000_000_000, 4_000_000_000), st.sampled_from([1, 1000]))
def test_a_json_number_of_unix_time_is_read_as_pydantic_reads_it(seconds, unit):
    assert in_a_request(seconds * unit) == TypeAdapter(datetime).validate_python(seconds * unit)


def test_the_api_takes_a_tables_rows_as_they_are(http):
    shared = {"template_id": "a", "market": "north", "capacity": 2, "filled": None}
    event = {"event_id": "e", "type": "posted", "worker_id": None}
    event |= {"occurred_at": "2026-01-12 09:00:00+09"}
    assert http.post("/events", json=[shared | event]).json()["accepted"] == 1

    day = datetime.now(UTC).date() + timedelta(days=2)
    offering = {"offering_id": "o", "starts_at": f"{day} 09:00:00+09", "cancelled": None}
    rows = [shared | offering, shared | offering | {"capacity": None}]
    receipt = http.put("/offerings", json=rows).json()
    assert receipt["created"] == 1
    assert receipt["rejected"] == [{"index": 1, "reason": "capacity: Field required"}]


@pytest.mark.parametrize(("now", "meant"), [("05:40", "05:10"), ("06:20", "06:10")])
def test_a_change_in_the_repeated_hour_is_the_latest_that_is_not_ahead(monkeypatch, now, meant):
    def utc(text):
        return datetime.fromisoformat(f"2026-11-01T{text}Z")

    monkeypatch.setattr("time.time", utc(now).timestamp)
    zone, text = ZoneInfo("America/New_York"), "2026-11-01 01:10"
    row = {"offering_id": "s", "template_id": "a", "capacity": 1, "starts_at": text}
    shift = parse_offering(row | {"updated_at": text}, timezone=zone)
    assert (shift.starts_at, shift.updated_at) == (utc("05:10"), utc(meant))
    change = parse_event(event("favorited", "a", "w", occurred_at=text), timezone=zone)
    assert change.occurred_at == utc(meant)
    columns = {column.name: column for column in (*layouts.OFFERINGS, *layouts.EVENTS)}
    for name, value in {"starts_at": "05:10", "updated_at": meant, "occurred_at": meant}.items():
        assert columns[name].parse(text, Dialect(ReadOptions(timezone=zone))) == utc(value)
