import json

import pytest

from tec.schemas.limits import MAX_BATCH, MAX_BODY_BYTES, MAX_CANDIDATES
from tests.support.bodies import event, worker


def candidate(template_id='"b"', probability="0.5"):
    second = f'{{"template_id": {template_id}, "probability": {probability}}}'
    return f'{{"candidates": [{{"template_id": "a", "probability": 1}}, {second}]}}'


BAD_BODIES = [
    *(
        ("/workers/w", candidate(probability=value), 422, "candidates[1].probability")
        for value in ("1.5", "-0.1", "NaN", "1e999", '"0.5"', "true", "null", "9" * 400)
    ),
    *(
        ("/workers/w", candidate(template_id=value), 422, "candidates[1].template_id")
        for value in ('" "', "1.5", "true", '"\\ud800"', f'"{"x" * 257}"')
    ),
    ("/workers/w", candidate(template_id='" a"'), 422, "'a' is listed 2 times"),
    ("/workers/w", '{"candidates": [], "favourites": []}', 422, "favourites: unknown field"),
    ("/workers/w", '{"candidates": [], "\\ud800": 1}', 422, "string"),
    ("/workers/w", json.dumps({"candidates": [{}] * (MAX_CANDIDATES + 1)}), 422, "candidates"),
    ("/workers/w", "", 422, "body: Field required"),
    ("/workers/w", '{"candidates": [', 400, "not valid JSON"),
    ("/workers/w", b"\xff\xfe\xfd", 400, "UTF-8"),
    ("/workers/w", "[" * 100_000, 400, "nested too deeply"),
    ("/workers/w", " " * (MAX_BODY_BYTES + 1), 413, "bytes at most"),
    ("/workers/%ff", json.dumps(worker({"a": 1})), 422, "worker_id"),
    ("/templates", '[{"template_id": "a"}, {"template_id": "b", "active": 0}]', 422, "[1].active"),
    ("/templates", '{"template_id": "a"}', 422, "list"),
    ("/markets/m", '{"policy": "best"}', 422, "policy"),
    ("/markets/m", '{"list_size": 0}', 422, "list_size"),
    ("/markets/m", '{"posted_weight": NaN}', 422, "posted_weight"),
    ("/markets/m", '{"initial_score": null}', 422, "initial_score"),
]


def test_a_bad_body_is_a_problem_that_names_the_cause_and_stores_nothing(http, subtests):
    for number, (path, body, status, cause) in enumerate(BAD_BODIES):
        with subtests.test(number=number, cause=cause):
            response = http.put(path, content=body, headers={"Content-Type": "application/json"})
            assert response.headers["Content-Type"] == "application/problem+json"
            assert response.status_code == response.json()["status"] == status
            assert cause in response.json()["detail"]
    assert http.get("/markets").json() == {"markets": []}


def test_bad_events_are_rejected_by_field_while_good_ones_count(http):
    good = event("posted", "a", 2.0, market="m")
    flaws = [
        *(("capacity", value) for value in (-1, 1.5, "1", True, float("nan"), 10**7, None)),
        *(("occurred_at", value) for value in ("yesterday", "0001-01-01T00:00:00+09:00", 1e300)),
        *(("type", value) for value in ("post", [], None)),
        ("worker_id", "w"),
        ("event_id", "\ud800"),
    ]
    body = json.dumps([good, *(good | {field: value} for field, value in flaws), 7])
    receipt = http.post("/events", content=body).json()
    assert receipt["accepted"] == 1
    assert [(r["index"], r["reason"].partition(":")[0]) for r in receipt["rejected"]] == [
        *enumerate((field for field, _ in flaws), 1),
        (len(flaws) + 1, "an event must be a JSON object"),
    ]


def test_a_broken_line_costs_only_its_own_event(http):
    lines = [json.dumps(event("posted", "a", 1, market="m")), '{"event_id": ']
    receipt = http.post("/events", content="\n".join(lines)).json()
    assert (receipt["accepted"], receipt["rejected"][0]["index"]) == (1, 1)


def test_a_batch_with_no_usable_event_is_a_422_with_the_reasons(http):
    response = http.post("/events", json=[event("posted", "unknown", 1)])
    assert response.status_code == 422
    assert "unknown template" in response.json()["rejected"][0]["reason"]


@pytest.mark.parametrize(
    ("body", "status"),
    [("", 400), ("[{}", 400), (b"\xff", 400), ("[" * 10**5, 400), ("{}\n" * (MAX_BATCH + 1), 413)],
    ids=["empty", "cut off", "binary", "deep", "long"],
)
def test_an_unusable_batch_is_refused_whole(http, body, status):
    assert http.post("/events", content=body).json()["status"] == status


def test_a_body_of_undeclared_length_is_cut_off_at_the_limit(http):
    chunks = (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))
    assert "bytes at most" in http.post("/events", content=chunks).json()["detail"]


def test_a_form_post_is_told_to_send_json(http):
    assert "Content-Type" in http.put("/markets/m", data={"policy": "tec"}).json()["detail"]


def test_unknown_routes_and_bad_queries_are_problems_too(http):
    assert http.get("/nothing").json()["status"] == 404
    assert http.post("/markets").json()["status"] == 405
    assert "limit" in http.get("/markets/m/thresholds?limit=0").json()["detail"]
    assert "market" in http.get("/recommendations/w?market=").json()["detail"]
