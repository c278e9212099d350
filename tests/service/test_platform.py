"""A platform's ordinary steps on hourly rounds, through the API, and what status says of them."""

from datetime import UTC, datetime
from typing import get_args

import pytest

from service.app import create_app
from service.server import serving_in_thread
from tec.archive import Archive
from tec.errors import ApiError
from tec.schemas import Offering, Template
from tec.schemas.markets import SortKey
from tec.store import with_store
from tec.store.redis.scanning import scan_keys
from tests.support.bodies import close_rounds, event, ids, offering

HOUR, DAY = 3600, 86400
NAMES = [f"t{number:02}" for number in range(20)]
LIKES = {name: 0.5 - number / 100 for number, name in enumerate(NAMES)}
WORKERS = [f"w{number}" for number in range(12)]


@pytest.fixture
def url(settings, clock):
    with serving_in_thread(create_app(settings, clock=clock)) as address:
        yield address


@pytest.fixture(autouse=True)
def _market(client):
    client.put_market("default", list_size=2)
    load(client)


@pytest.fixture
def close(settings, clock):
    def after(hours=1):
        clock.now += hours * HOUR
        return close_rounds(settings, clock=clock)[0]

    return after


def load(client, likes=LIKES):
    for name in WORKERS:
        client.put_worker(name, likes)


def lists(client):
    return [ids(client.recommendations(name)) for name in WORKERS]


def scores(client):
    return {row.template_id: row.score for row in client.thresholds("default").templates}


def findings(client):
    ignored = ("no_scorer", "stale_table")
    return {f.code: f for f in client.status().findings if f.code not in ignored}


def aged(kind, template_id, capacity, at):
    return event(kind, template_id, capacity, occurred_at=offering(0, 0, at, 0)["starts_at"])


def test_a_cancelled_shift_takes_back_what_it_earned(client, clock, close):
    shift = offering("s", "t19", clock() + 3 * DAY, 20)
    client.put_offerings([Offering(**shift)])
    close()
    assert all("t19" in each for each in lists(client))
    assert client.explanation("w0").templates[0].open_capacity == 20
    client.put_offerings([shift | {"cancelled": True}])
    assert (close().posted, client.days("default")[0].posted) == (-20, 0)
    assert client.thresholds("default").templates[0].open_capacity == 0
    assert scores(client) == pytest.approx(dict.fromkeys(NAMES, 40))
    assert not all("t19" in each for each in lists(client))


def test_a_back_fill_is_found_and_can_be_undone_or_left_unscored(client, clock, close, settings):
    def back_fill():
        return client.send_events([aged("posted", "t19", 5, clock() - 30 * DAY) for _ in range(9)])

    back_fill()
    close()
    assert "max_event_age_hours" in findings(client)["old_events"].detail
    client.reset_market("default")
    assert (set(scores(client).values()), findings(client)) == ({40}, {})

    client.put_market("default", max_event_age_hours=12)
    assert (
        back_fill().too_old,
        client.send_events([aged("posted", "t00", 1, clock() - 11 * HOUR)]).too_old,
    ) == (9, 0)
    assert (close().posted, findings(client)) == (1, {})
    files = Archive(settings.archive_folder).read("events", ["default"])
    assert sum(map(len, files)) == 19


def test_a_mistyped_capacity_is_found_and_a_correction_ends_it(client, clock, close):
    usual = [offering(name, name, clock() + 3 * DAY, 2) for name in NAMES]
    client.put_offerings([*usual[:-1], usual[-1] | {"capacity": 1000}])
    close()
    lists(client)
    close()
    assert list(findings(client)) == ["dominant_template"]
    assert "'t19' has 1,000 slots" in findings(client)["dominant_template"].detail
    client.put_offerings(usual)
    lists(client)
    close()
    assert scores(client) == pytest.approx(dict.fromkeys(NAMES, 40))
    assert "dominant_template" not in findings(client)


@pytest.mark.parametrize("change", [{"active": False}, {"market": "north"}])
def test_a_template_that_leaves_keeps_the_total(client, close, change):
    client.send_events([event("unfilled", "t19", 1000)])
    close()
    client.put_templates([{"template_id": "t19", **change}])
    for _ in range(2):
        assert scores(client) == pytest.approx(dict.fromkeys(NAMES[:-1], 40))
        close()
    assert "dominant_template" not in findings(client)


def test_a_new_template_reaches_known_workers_until_their_next_load(client, clock, close):
    client.put_templates([{"template_id": "new"}, {"template_id": "t00", "default_probability": 1}])
    assert "no default_probability" in client.explanation("w0", template_id="new").template.detail
    client.put_offerings([offering("s", "new", clock() + DAY, 3)])
    close()
    assert findings(client) == {}
    client.put_templates([{"template_id": "new", "default_probability": 0.495}])
    client.put_market("default", policy="greedy", list_size=3)
    answer = client.explanation("w0")
    assert [(e.template_id, e.probability, e.stand_in) for e in answer.templates] == [
        *(("t00", 0.5, False), ("new", 0.495, True), ("t01", 0.49, False))
    ]
    assert ids(client.recommendations("stranger", market="default")) == ids(answer)
    client.put_worker("w0", {"t01": 0.1})
    assert lists(client)[:2] == [["t01"], ids(answer)]


def test_feeds_that_stop_are_found_and_a_night_is_not(client, clock, close, http):
    client.put_offerings([offering(name, name, clock() + 5 * DAY, 2) for name in NAMES])
    close(10)
    client.put_offerings([offering("night", "t03", clock() + DAY, 15)])
    client.recommendations("w0")
    close(14)
    assert findings(client) == {}
    close(14)
    assert {code: f.level for code, f in findings(client).items()} == {"demand_stopped": "warning"}
    close(44)
    assert findings(client).keys() == {"demand_stopped", "stale_candidates"}
    assert not client.status().ok
    metrics = http.get("/metrics").text
    assert 'tec_demand_finding{code="demand_stopped",level="error",market="default"} 1' in metrics
    assert f'tec_feed_age_seconds{{feed="offerings",market="default"}} {72 * HOUR}' in metrics
    assert 'tec_open_capacity{market="default"} 40' in metrics

    client.put_worker("newcomer", LIKES)
    client.put_offerings([offering("t00", "t00", clock() + 38 * HOUR, 2)])
    assert list(findings(client)) == ["stale_candidates"]
    load(client)
    assert findings(client) == {}


def test_a_market_that_was_never_fed_is_found_unless_its_policy_needs_no_demand(client, close):
    close(72)
    assert findings(client)["demand_stopped"].level == "error"
    client.put_market("default", policy="greedy")
    assert "demand_stopped" not in findings(client)


def test_demand_for_a_retired_template_and_demand_in_both_forms_are_found(client, clock, close):
    client.put_templates([{"template_id": "t05", "active": False}])
    client.put_offerings([offering("s", "t05", clock() + DAY, 3)])
    client.send_events([event("matched", "t00", "w0")])
    assert close().posted == 0
    assert list(findings(client)) == ["retired_demand"]
    client.put_templates([{"template_id": "t05"}])
    client.send_events([event("posted", "t00", 1)])
    assert list(findings(client)) == ["double_demand"]


@pytest.mark.parametrize("closes_between", [False, True])
def test_retiring_a_template_that_has_shifts_ahead_is_no_fault(
    client, clock, close, closes_between
):
    shifts = [offering("s", "t05", clock() + DAY, 3)]
    client.put_offerings(shifts)
    if closes_between:
        close()
    client.put_templates([{"template_id": "t05", "active": False}])
    close()
    assert findings(client) == {}
    client.put_offerings(shifts)  # As a job does that sends all shifts every time.
    close()
    assert findings(client) == {}


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_templates_sort_by_each_field(client, http, clock, close, order):
    shifts = [(f"t0{n}", clock() + (n % 2) * DAY, 1 + n * 5 % 7) for n in range(6)]
    client.put_offerings(offering(own[0], *own) for own in shifts)
    lists(client)
    close()
    for sort in get_args(SortKey):
        query = {"sort": sort, "order": order}
        page = http.get("/markets/default/templates", params=query).json()
        values = [each[sort] for each in page["templates"]]
        assert values == sorted(values, reverse=order == "descending")
        assert len(set(values)) > 1 or sort == "weight"
        assert query.items() <= page.items()


def test_a_paused_template_is_hidden_and_keeps_earning(client, close):
    client.put_templates([{"template_id": "t00", "paused": True}])
    assert lists(client)[0] == ["t01", "t02"]
    assert client.explanation("w0", template_id="t00").template.reason == "paused"
    client.send_events([event("posted", "t00", 2)])
    close()
    client.put_templates([{"template_id": "t00"}])
    assert "t00" not in ids(client.recommendations("stranger", market="default"))
    client.put_templates([Template(template_id="t00", paused=False)])
    assert (scores(client)["t00"], lists(client)[0][0]) == (140, "t00")


@pytest.mark.parametrize("policy", ["greedy", "tec", "price"])
def test_quiet_templates_come_last_until_they_post(client, clock, close, policy):
    client.put_market("default", policy=policy, quiet_days=2, list_size=3)
    client.put_offerings([offering("s", "t10", clock() + 9 * DAY, 1)])
    close()
    client.send_events([event("posted", "t12", 1)])
    close(47)
    assert client.explanation("w0", template_id="t00").template.reason != "quiet"
    close(2)
    answer = client.explanation("w0", template_id="t00")
    assert (set(ids(answer)[:2]), answer.templates[2].source) == ({"t10", "t12"}, "fallback")
    assert (ids(answer)[2], answer.template.reason, answer.template.included) == (
        "t00",
        "quiet",
        True,
    )
    client.send_events([event("posted", "t15", 1)])
    close()
    assert set(lists(client)[0]) == {"t10", "t12", "t15"}


def test_a_template_reads_back_and_keeps_what_a_change_leaves_out(client):
    fields = {"paused": True, "default_probability": 0.123456789012345, "tags": ["a,b", "青森"]}
    fields["requires"] = ["forklift"]
    client.put_templates([{"template_id": "a/b", "lat": 1.5, "lon": 2.0, **fields}])
    assert client.put_templates([{"template_id": "a/b", **fields}]).unchanged == 1
    client.put_templates([{"template_id": "a/b", "market": "north"}])
    stored = client.template("a/b").model_dump()
    assert stored == {
        "template_id": "a/b",
        "market": "north",
        "active": True,
        "lat": 1.5,
        "lon": 2,
        **fields,
    }
    client.put_templates([{"template_id": "a/b", "default_probability": None, "tags": []}])
    assert client.template("a/b").model_dump() == stored | {"default_probability": None, "tags": []}
    with pytest.raises(ApiError, match="404: There is no template"):
        client.template("nothing")


def test_each_bad_offering_gets_a_reason_and_the_good_ones_count(client, http, clock, close):
    good = offering("s", "t00", clock(), 2, filled=3)
    bad = {
        "capacity": good | {"capacity": -1},
        "starts_at": {name: value for name, value in good.items() if name != "starts_at"},
        "unknown template": good | {"template_id": "z"},
        "in the future": offering("s", "t00", clock(), 1, updated_at=clock() + 2 * DAY),
    }
    receipt = client.put_offerings([good, *bad.values(), good | {"offering_id": "other"}])
    for index, (rejection, words) in enumerate(zip(receipt.rejected, bad, strict=True), 1):
        assert (rejection.index, words in rejection.reason) == (index, True)
    assert (receipt.created, close().posted) == (2, 4)
    assert http.put("/offerings", json=list(bad.values())).status_code == 422
    assert 'tec_offerings_total{outcome="rejected"} 8' in http.get("/metrics").text


def test_standings_cover_the_last_day_and_a_starved_template_has_reasons(
    client, http, clock, close
):
    load(client, {name: LIKES[name] for name in NAMES[:-1]})
    client.put_worker("w0", LIKES, favorites=["t19"])
    client.put_offerings([offering("s", "t19", clock(), 3)])
    lists(client)
    close()
    close()
    for span, starved in {"round": [], "day": ["t19"]}.items():
        page = http.get("/markets/default/templates", params={"starved": True, "span": span}).json()
        assert [row["template_id"] for row in page["templates"]] == starved
        assert http.get(f"/markets/default/outline?span={span}").json()["starved"] == len(starved)
    reasons = http.get("/markets/default/reasons?template_id=t19").json()["reasons"]
    assert [(r["reason"], r["workers"]) for r in reasons] == [
        ("not_a_candidate", 11),
        ("favorite", 1),
    ]
    assert (reasons[1]["worker_id"], close().exposure) == ("w0", 0)


def test_a_deleted_market_leaves_nothing_and_starts_afresh(client, clock, close, settings):
    shift = offering("s", "n", clock() + DAY, 3, market="north")
    client.put_offerings([shift])
    client.put_worker("v", {"n": 0.5}, market="north")
    close()
    client.recommendations("v")
    for _ in range(2):
        client.delete_market("north")
    assert [market.market for market in client.status().markets] == ["default"]
    for read in (client.template, client.recommendations, client.reset_market):
        with pytest.raises(ApiError, match="404"):
            read({client.template: "n", client.recommendations: "v"}.get(read, "north"))

    async def keys_left(store):
        pages = scan_keys(store.redis, f"{settings.key_prefix}:*north*")
        return [key async for page in pages for key in page]

    assert with_store(settings, keys_left) == []
    client.put_offerings([shift])
    close()
    assert client.rounds("north")[0].open_capacity == 3
    assert ids(client.recommendations("v")) == ["n"]


def test_a_market_in_a_rollout_is_neither_reset_nor_deleted(client, settings, clock):
    client.put_market("other")
    end = datetime.fromtimestamp(clock() + DAY, UTC)
    markets = ["default", "other"]
    with_store(
        settings, lambda s: s.rollouts.create("r", markets, end=end, control="greedy"), clock=clock
    )
    for change in (client.reset_market, client.delete_market):
        with pytest.raises(ApiError, match=r"409: .* rollout 'r'"):
            change("default")
