import json
import re
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tec.errors import ApiError
from tests.support.bodies import close_rounds, event, ids


def test_a_worker_reads_back_keeps_their_market_and_is_erased(client):
    client.put_worker("w", {"a": 0.1}, market="north", favorites=["z"])
    client.put_worker("w", {"a": 0.25, "b": 0.5})
    assert client.worker("w").model_dump(exclude={"loaded_at"}) == {
        "worker_id": "w",
        "market": "north",
        "candidates": [
            {"template_id": "b", "probability": 0.5},
            {"template_id": "a", "probability": 0.25},
        ],
        "favorites": ["z"],
        "blocked": [],
        **{"lat": None, "lon": None, "qualifications": [], "blocked_tags": []},
    }
    client.delete_worker("w")
    client.delete_worker("w")
    with pytest.raises(ApiError, match="404"):
        client.worker("w")
    client.put_worker("w", {})
    assert client.worker("w").favorites == ids(client.recommendations("w")) == []


def test_put_market_changes_only_what_it_names(client):
    client.put_market("north", list_size=4)
    market = client.put_market("north", posted_weight=10)
    assert (market.list_size, market.posted_weight, market.unfilled_weight) == (4, 10, 125)
    assert [dict(listed, boundary=None) for listed in client.markets()] == [dict(market)]


def test_thresholds_come_in_pages_highest_first_with_new_templates_last(client, settings):
    client.put_market("default", list_size=1)
    client.put_templates({"template_id": name} for name in "dcba")
    client.send_events([event("posted", "c", 1)])
    close_rounds(settings)
    client.put_templates([{"template_id": "0"}, {"template_id": "b", "active": False}])
    first, rest = client.thresholds("default", limit=1), client.thresholds("default", offset=1)
    assert (first.round, first.total, ids(first), ids(rest)) == (1, 4, ["c"], ["a", "d", "0"])
    # It earned 37.5, and takes a third of the retired template's debt of 12.5.
    assert (first.templates[0].score, first.templates[0].threshold) == (77.5 - 12.5 / 3, 1)
    assert (rest.templates[-1].score, rest.templates[-1].threshold) == (40, 0)


@pytest.mark.parametrize(
    ("encode", "count"),
    [
        (json.dumps, 2),
        (lambda events: json.dumps(events[0], indent=2), 1),
        (lambda events: "\ufeff" + "\r\n\r\n".join(map(json.dumps, events)) + "\n", 2),
        (lambda events: "[]", 0),
    ],
)
def test_events_come_as_an_array_an_object_or_lines(http, encode, count):
    body = encode([event("posted", "a", 1, market="m"), event("matched", "a", "w")])
    receipt = http.post("/events", content=body).json()
    assert receipt == {"accepted": count, "duplicates": 0, "rejected": []}


def test_metrics_count_what_happened(client, http, settings):
    client.put_worker("w", {"a": 0.5})
    client.recommendations("w")
    good = event("posted", "a", 1)
    client.send_events([good, good, good, event("posted", "a", -1)])
    close_rounds(settings)
    values = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for sample in family.samples
    }
    route = "/recommendations/{worker_id}"
    assert values["tec_request_duration_seconds_count", route, "200", "GET"] == 1
    assert values["tec_served_lists_total", "default"] == 1
    assert values["tec_slots_served_total", "default", "fallback"] == 1
    assert values["tec_fallback_share", "default"] == 1
    assert [values["tec_events_total", o] for o in ("accepted", "duplicate", "rejected")] == [
        1,
        2,
        1,
    ]
    assert values["tec_exposure_unrecorded_total",] == 0
    assert values["tec_table_age_seconds", "default"] > 0


def test_every_reference_in_the_openapi_document_resolves(http):
    text = http.get("/openapi.json").text
    names = {part.partition('"')[0] for part in text.split("#/components/schemas/")[1:]}
    assert {"Recommendations", "CapacityEvent", "Problem"} <= names
    assert names <= set(json.loads(text)["components"]["schemas"])


def test_the_alert_rules_use_metrics_that_exist(http, client, settings):
    client.put_worker("w", {"a": 0.5})
    client.recommendations("w")
    close_rounds(settings)
    rules, page = (
        (Path(__file__).parents[2] / "deploy/alerts.yml").read_text(),
        http.get("/metrics"),
    )
    for name in re.findall(r'\btec_\w+|route="[^"]+"', rules):
        assert re.search(rf"{re.escape(name)}[ {{,]", page.text), name


def test_an_outline_is_bounded_and_sets_exposure_against_demand(http, client, settings):
    client.put_templates({"template_id": f"t{number}"} for number in range(1000))
    client.put_worker("w", {"t0": 0.5, "t1": 0.5})
    client.recommendations("w")
    client.send_events(
        [event("posted", "t0", 1), event("posted", "t2", 3), event("unfilled", "t2", 1)]
    )
    close_rounds(settings)
    outline = http.get("/markets/default/outline").json()
    assert len(outline["templates"]) == 200
    assert outline["templates"][:2] == [1, 6]
    assert outline["posted_shares"][:2] == [0.75, 1]
    assert outline["exposure_shares"][:2] == pytest.approx([0, 0.5 + 0.5 * 4 / 998])
    starved = http.get("/markets/default/templates?starved=true").json()["templates"]
    assert [row["template_id"] for row in starved] == ["t2"]


def test_a_slip_in_a_path_names_no_other_id(http):
    http.put("/workers/w1", json={"candidates": []}).raise_for_status()
    assert http.delete("/workers/w1/").status_code == 404
    assert http.get("/recommendations/w1/?market=default").status_code == 404
    assert http.put("/markets/default/", json={}).status_code == 404
    assert http.put("/markets/default/thresholds", json={}).status_code == 405
    assert [market["market"] for market in http.get("/markets").json()["markets"]] == ["default"]


@pytest.mark.anyio
async def test_during_a_restore_nothing_is_missing_and_nothing_is_written(http, store):
    await store.redis.call("SET", store.keys.restoring, 1)
    answers = [http.get(path) for path in ("/recommendations/w1", "/workers/w1", "/markets/a")]
    answers += [http.delete("/workers/w1"), http.put("/markets/a", json={})]
    assert [answer.status_code for answer in answers] == [503] * 5
    assert await store.markets.names() == []
