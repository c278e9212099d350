"""`open`, `open_on` and `details`, in a market whose time zone is not the server's."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from service.app import create_app
from service.server import serving_in_thread
from tec.errors import ApiError
from tests.support.bodies import close_rounds, ids, offering

ZONE = ZoneInfo("America/New_York")


def at(text, fold=0):
    return datetime.fromisoformat(f"2026-{text}").replace(tzinfo=ZONE, fold=fold).timestamp()


@pytest.fixture
def url(settings, clock):
    clock.now = at("10-31 21:00")  # It is November in UTC. The clocks go back that night.
    with serving_in_thread(create_app(settings, clock=clock)) as address:
        yield address


@pytest.fixture
def shifts(client, settings, clock):
    def post(**starts):
        client.put_offerings([offering(name, name, when, 2) for name, when in starts.items()])
        close_rounds(settings, clock=clock)

    client.put_market("default", policy="greedy", timezone=ZONE.key)
    client.put_worker("w", {name: 0.9 - n / 10 for n, name in enumerate("abcdefg")})
    return post


@pytest.mark.parametrize(("day", "after"), [("11-01", "11-02"), ("03-08", "03-09")])
def test_a_day_runs_from_midnight_to_midnight_when_the_clocks_change(
    client, clock, shifts, day, after
):
    clock.now = at(f"{day} 00:00") - 3 * 3600
    first, last = at(f"{day} 00:00"), at(f"{after} 00:00")
    assert last - first in (23 * 3600, 25 * 3600)
    shifts(a=first - 1, b=first, c=at(f"{day} 01:30", fold=1), d=last - 1, e=last)
    assert ids(client.recommendations("w", open_on=f"2026-{day}")) == [*"bcd"]
    assert ids(client.recommendations("w", open_on=date.fromisoformat(f"2026-{after}"))) == ["e"]
    today = np.datetime64(f"2026-{day}") - 1
    assert ids(client.recommendations("w", open_on=[today, f"2026-{after}"])) == [*"ae"]
    assert ids(*client.recommendations_batch([{"worker_id": "w", "open_on": today}])) == ["a"]
    assert ids(client.recommendations("w", open_on=[])) == []


def test_a_shift_that_is_full_cancelled_or_started_is_not_open(client, clock, shifts):
    now = clock()
    client.put_offerings(
        [
            offering("full", "c", now + 600, 2, filled=2),
            offering("off", "d", now + 600, 2, cancelled=True),
            offering("later", "b", now + 7200, 5, filled=1),
        ]
    )
    shifts(a=now + 60, b=now + 120, e=now - 60, f=now + 600)
    for active in (False, True):  # Its offerings no longer count.
        client.put_templates([{"template_id": "f", "active": active}])
    assert ids(client.recommendations("w", open=True)) == [*"ab"]
    assert client.recommendations("w", details=True).templates[1].open_capacity == 6
    clock.now += 120
    assert ids(client.recommendations("w", open=True)) == ["b"]
    assert ids(client.recommendations("w", open_on="2026-10-31")) == ["b"]
    assert client.explanation("w", open=True, template_id="a").template.reason == "not_open"
    assert (
        client.explanation("w", open_on="2026-11-01", template_id="b").template.reason
        == "not_open_on"
    )
    none, some, *_ = client.recommendations("w", details=True).templates
    assert (none.open_capacity, none.next_starts_at) == (0, None)
    assert (some.open_capacity, some.next_starts_at) == (4, datetime.fromtimestamp(now + 7200, UTC))


def test_details_are_null_where_unknown_and_absent_unless_asked_for(client, http, shifts):
    client.put_templates([{"template_id": "a", "tags": ["x"], "lat": 0, "lon": 1}])
    plain = http.get("/recommendations/w?limit=1").json()["templates"]
    assert [list(slot) for slot in plain] == [["template_id", "rank", "probability", "source"]]
    a, b = client.recommendations("w", details=True, limit=2, lat=0, lon=0).templates
    assert (a.tags, a.distance_km, a.open_capacity) == (["x"], 111.2, None)
    assert (b.tags, b.distance_km) == ([], None)
    assert client.explanation("w", details=True).templates[0].tags == ["x"]
    assert ids(client.recommendations("w", open=True)) == []


@pytest.mark.parametrize(
    ("day", "named"),
    [
        ("2026-10-30", "from 2026-10-31 to 2026-12-01"),
        ("2026-12-02", "2026-12-02 is out of range"),
        ("9999-12-31", "out of range"),
        ("2026-11-01T09:00", "with no time"),
        ("tomorrow", "a day is written as"),
    ],
)
def test_a_bad_day_is_named(client, shifts, day, named):
    assert ids(client.recommendations("w", open_on="2026-12-01")) == []
    with pytest.raises(ApiError, match=f"422: open_on.*{named}"):
        client.recommendations("w", open_on=day)
    [problem] = client.recommendations_batch([{"worker_id": "w", "open_on": [day]}])
    assert (problem.status, named in problem.detail) == (422, True)


def test_an_offering_is_read_back_and_may_change_its_template(client, clock, shifts):
    shifts(a=clock() + 600)
    stored = client.offering("a")
    assert (stored.template_id, stored.capacity, stored.starts_at.timestamp()) == (
        "a",
        2,
        clock() + 600,
    )
    assert client.put_offerings([stored.model_dump()]).unchanged == 1
    assert client.put_offerings([stored.model_dump() | {"template_id": "g"}]).updated == 1
    shifts()
    assert ids(client.recommendations("w", open=True)) == ["g"]
    with pytest.raises(ApiError, match="404: There is no offering 'x/y'"):
        client.offering("x/y")
