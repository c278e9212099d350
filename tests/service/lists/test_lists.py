import unicodedata
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi import APIRouter
from fastapi.middleware.gzip import GZipMiddleware

from service.app import create_app
from service.middleware import fast_path
from service.selection import WorkerList
from service.server import serving_in_thread
from tec.errors import ApiError
from tec.schemas import Recommendations
from tests.support.bodies import close_rounds, event, ids

LIKES = {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.4}


@pytest.fixture
def small(client):
    client.put_market("default", list_size=2)
    client.put_worker("w", LIKES)
    return client


def test_a_new_market_serves_greedy_and_the_answer_has_the_documented_shape(small, http):
    answer = http.get("/recommendations/w").json()
    assert answer == Recommendations(**answer).model_dump(exclude_unset=True)
    assert answer == {
        "worker_id": "w",
        "market": "default",
        "round": 0,
        "policy": "tec",
        "personalized": True,
        "ranked_by": "candidates",
        "templates": [
            {"template_id": "d", "rank": 1, "probability": 0.4, "source": "fallback"},
            {"template_id": "c", "rank": 2, "probability": 0.3, "source": "fallback"},
        ],
    }


def test_unfilled_capacity_pulls_a_template_into_the_list_until_the_policy_is_greedy(
    small, settings
):
    small.send_events([event("unfilled", "a", 5), event("unfilled", "b", 4)])
    close_rounds(settings)
    assert ids(small.recommendations("w")) == ["b", "a"]
    small.put_market("default", policy="greedy")
    assert ids(small.recommendations("w")) == ["d", "c"]


def test_favorites_and_retirements_hold_from_the_next_request(small):
    small.recommendations("w")
    small.send_events([event("favorited", "d", "w")])
    assert ids(small.recommendations("w")) == ["c", "b"]
    small.put_templates([{"template_id": name, "active": False} for name in "bc"])
    assert ids(small.recommendations("w")) == ["a"]
    small.send_events([event("unfavorited", "d", "w")])
    assert ids(small.recommendations("w")) == ["d", "a"]


def test_a_request_considers_the_candidates_of_one_market(small):
    small.put_templates([{"template_id": "d", "market": "north"}])
    assert ids(small.recommendations("w")) == ["c", "b"]
    assert ids(small.recommendations("w", market="north")) == ["d"]
    with pytest.raises(ApiError, match="404: There is no market 'south'"):
        small.recommendations("w", market="south")


def test_an_unknown_worker_gets_the_average_list_only_if_a_market_is_named(small):
    with pytest.raises(ApiError, match="404: There is no worker 'new'"):
        small.recommendations("new")
    assert ids(small.recommendations("new", market="default")) == ["d", "c"]
    small.put_worker("other", {"a": 0.9, "d": 0.0})
    cold = small.recommendations("new", market="default")
    assert not cold.personalized
    assert [(s.template_id, s.probability) for s in cold.templates] == [("a", 0.5), ("c", 0.3)]
    small.delete_worker("other")
    assert ids(small.recommendations("new", market="default")) == ["d", "c"]


def test_ties_go_by_code_point(client):
    client.put_worker("w", dict.fromkeys(["b", "é", "a", "B", "10", "9"], 0.5))
    assert ids(client.recommendations("w")) == ["10", "9", "B", "a", "b", "é"]


def test_concurrent_requests_each_get_their_own_list(client):
    workers = [f"w{number}" for number in range(20)]
    for name in workers:
        client.put_worker(name, {f"for-{name}": 0.5})
    with ThreadPoolExecutor(10) as pool:
        answers = list(pool.map(client.recommendations, workers * 5))
    assert [ids(answer) for answer in answers] == [[f"for-{name}"] for name in workers * 5]


@pytest.mark.parametrize(
    "name", ["007", "a/b", "{x}", "青森", "..", "a%2Fb", "a?b#c", "x/thresholds", "a\nb", "x" * 256]
)
def test_any_text_is_an_id(client, name):
    client.put_worker(name, {name: 0.5}, market=name)
    answer = client.recommendations(name, market=name)
    assert (answer.worker_id, answer.market, ids(answer)) == (name, name, [name])
    assert client.market(name).market == client.thresholds(name).market == name


def test_spellings_of_one_id_are_the_same_id(client, http):
    client.put_worker("é", {7: 0.5, " 007 ": 0.4})
    answer = http.get(f"/recommendations/%20{unicodedata.normalize('NFD', 'é')}").json()
    assert [slot["template_id"] for slot in answer["templates"]] == ["7", "007"]


def test_an_explanation_gives_a_reason_for_every_template_and_records_nothing(small, settings):
    small.put_worker("w", LIKES | {"e": 0.05, "f": 0.9, "g": 0.9, "h": 0.9}, favorites=["f"])
    small.put_templates(
        [
            {"template_id": "g", "active": False},
            {"template_id": "h", "market": "north"},
            {"template_id": "i"},
        ]
    )

    def reasons(names):
        return [small.explanation("w", template_id=name).template.reason for name in names]

    assert reasons("d") == ["fallback"]
    small.send_events([event("unfilled", "a", 9), event("unfilled", "b", 8)])
    assert close_rounds(settings)[0].exposure == 0
    assert reasons("adefghiz") == [
        *("threshold", "below_timing", "outranked", "favorite"),
        *("retired", "other_market", "not_a_candidate", "unknown_template"),
    ]
    explanation = small.explanation("w")
    assert [(slot.timing, slot.threshold) for slot in explanation.templates] == [
        (explanation.offset / 2, 0.5),
        ((1 + explanation.offset) / 2, 1),
    ]


VALID = ["w", "%20w", "a%2Fb", "nobody", "w?market=default", "x?market=+default", "w?other=1"]
VALID += ["w?market=x&market=default", "w?lon=1e1&lat=-2", "w?worker_id=a%2Fb", "w?market=%C3%A9"]
VALID += ["w?limit=9&limit=1", "w?exclude=a&exclude=b", "w?record=0&only=b", "w?=1&x&x&%0A"]


@pytest.mark.parametrize("request_line", [*VALID, "%FF", "w?market=", "w?lat=1", "w?lat=x&lon=1"])
def test_the_fast_path_answers_valid_requests_itself_and_as_the_route_does(
    client, http, monkeypatch, request_line
):
    for name in ("w", "a/b"):
        client.put_worker(name, {"a": 0.3, "b": 0.2})
    routed, route = [], APIRouter.__call__

    async def note_routing(router, scope, *channels):
        routed.append(scope["path"])
        await route(router, scope, *channels)

    monkeypatch.setattr(APIRouter, "__call__", note_routing)
    fast = http.get(f"/recommendations/{request_line}")
    assert bool(routed) == (request_line not in VALID)

    routed.clear()
    monkeypatch.setattr(fast_path, "list_request", lambda scope: None)
    plain = http.get(f"/recommendations/{request_line}")
    assert routed
    assert (fast.status_code, fast.content) == (plain.status_code, plain.content)
    assert {**fast.headers, "date": ""} == {**plain.headers, "date": ""}


def test_a_callers_own_middleware_sees_requests_for_lists(small, settings):
    app = create_app(settings)
    app.add_middleware(GZipMiddleware, minimum_size=1)
    with serving_in_thread(app) as url:
        answer = httpx.get(f"{url}/recommendations/w", trust_env=False)
    assert (answer.headers["content-encoding"], answer.json()["worker_id"]) == ("gzip", "w")


def test_an_unexpected_failure_of_a_list_is_a_problem(small, http, monkeypatch):
    monkeypatch.delattr(WorkerList, "body")
    answer = http.get("/recommendations/w")
    assert (answer.status_code, answer.json()["status"]) == (500, 500)
