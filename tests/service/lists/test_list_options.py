"""Sizes, filters, blocks and batches, held against the paper's rule on the narrowed candidates."""

from urllib.parse import parse_qsl

import numpy as np
import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as examples
from hypothesis import strategies as st

from service import filters
from service.middleware import fast_path
from tec.algorithms import worker_offset
from tec.policies import POLICIES
from tec.schemas.limits import MAX_FILTER_VALUES, MAX_LISTS
from tec.schemas.requests import ID_FILTERS
from tec.store.redis.node import Node
from tests.support import paper
from tests.support.bodies import close_rounds, event, ids, offering

NAMES = [*"abcdefghij", "a,b", "é+ &"]
TAGS = ["food", "night", "food,night"]
TAGS_OF = {name: [tag for k, tag in enumerate(TAGS) if n >> k & 1] for n, name in enumerate(NAMES)}
LIKES = dict(zip(NAMES, (np.random.default_rng(1).permutation(12) + 1) / 16, strict=True))
NEW, FAVORITE, LIST_SIZE = {"new": 0.9, "newer": 0.1}, "c", 5


def some(values):
    return st.none() | st.lists(st.sampled_from([*values, "unknown"]), min_size=1, max_size=9)


OPTIONS = st.fixed_dictionaries(
    {
        "limit": st.none() | st.integers(1, 16),
        "exclude": some([*NAMES, *NEW]),
        "only": some([*NAMES, *NEW]),
        "tag": some(TAGS),
        "not_tag": some(TAGS[:2]),
        "record": st.none() | st.booleans(),
    }
).map(lambda options: {name: value for name, value in options.items() if value is not None})


def narrowed(likes, *, exclude=(), only=None, tag=None, not_tag=(), **_):
    return {
        name: probability
        for name, probability in likes.items()
        if name not in exclude
        and (only is None or name in only)
        and (tag is None or set(TAGS_OF.get(name, ())) & set(tag))
        and not set(TAGS_OF.get(name, ())) & set(not_tag)
    }


def template_ids(answer):
    return [slot["template_id"] for slot in answer["templates"]]


@pytest.mark.parametrize("policy", POLICIES)
def test_every_combination_of_options_is_the_policy_on_the_narrowed_candidates(
    client, http, settings, monkeypatch, policy
):
    client.put_market("default", policy=policy, list_size=LIST_SIZE)
    client.put_templates([{"template_id": name, "tags": TAGS_OF[name]} for name in NAMES])
    blocks = {"w0": [], "w1": ["b", "new"], "w2": ["a", "h", "i", "newer"], "cold": ["d", "new"]}
    for name in ("w0", "w1", "w2"):
        client.put_worker(name, LIKES, favorites=[FAVORITE])
    client.put_templates([{"template_id": n, "default_probability": p} for n, p in NEW.items()])
    client.send_events([event("blocked", t, name) for name in blocks for t in blocks[name]])
    client.put_offerings([offering(t, t, 4e9, n + 1) for n, t in enumerate(NAMES[::2])])
    close_rounds(settings)
    rows = client.thresholds("default").templates
    thresholds = {row.template_id: row.threshold for row in rows}
    weights = {row.template_id: row.weight for row in rows}
    anyone = client.explanation("anyone", market="default", limit=200).greedy
    means = {slot.template_id: slot.probability for slot in anyone}
    assert means.keys() == (LIKES | NEW).keys()

    @given(st.sampled_from(list(blocks)), OPTIONS)
    @examples(max_examples=60, suppress_health_check=[HealthCheck.too_slow])
    def check(name, options):
        likes = (
            means if name == "cold" else {t: p for t, p in (LIKES | NEW).items() if t != FAVORITE}
        )
        likes = narrowed({t: p for t, p in likes.items() if t not in blocks[name]}, **options)
        size = options.get("limit", LIST_SIZE)
        if policy == "price":
            expected = sorted(paper.by_preference(likes), key=lambda t: -likes[t] * weights[t])[
                :size
            ]
        else:
            offset = worker_offset("default", 1, name)
            expected, _ = paper.recommendation_generation(thresholds, likes, size, offset)

        query = options | {"market": "default"}
        fast = http.get(f"/recommendations/{name}", params=query).json()
        assert template_ids(fast) == expected
        with monkeypatch.context() as patch:
            patch.setattr(fast_path, "list_request", lambda scope: None)
            assert http.get(f"/recommendations/{name}", params=query).json() == fast
        batch = http.post("/recommendations", json={"requests": [query | {"worker_id": name}]})
        assert batch.json() == {"lists": [fast]}
        explained = http.get(f"/explanations/{name}", params=query).json()
        assert template_ids(explained) == expected
        assert template_ids({"templates": explained["greedy"]}) == paper.greedy(likes, size)

    check()


@pytest.fixture
def small(client):
    client.put_worker("w", {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.1})
    client.put_templates([{"template_id": name, "tags": ["food"]} for name in "ab"])
    return client


def test_a_quiet_template_obeys_blocks_filters_and_the_limit(small, settings, clock):
    small.put_market("default", quiet_days=1)
    for _ in range(2):
        clock.now = max(clock.now, 4e9) + 2 * 86400
        close_rounds(settings, clock=clock)
    assert small.explanation("w", template_id="d").template.reason == "quiet"
    small.send_events([event("blocked", "a", "w")])
    assert ids(small.recommendations("w", exclude=["b"], limit=1)) == ["c"]


def test_each_way_of_being_left_out_has_a_reason(small):
    def reason(**options):
        verdict = small.explanation("w", template_id="a", **options).template
        assert not verdict.included
        return verdict.reason

    assert reason(exclude=["a"]) == "excluded"
    assert reason(only=["b"]) == "not_in_only"
    assert reason(tag=["night"]) == "missing_tag"
    assert reason(not_tag=["food"]) == "unwanted_tag"
    small.send_events([event("blocked", "a", "w")])
    assert reason(only=["a"]) == "blocked"
    short = small.explanation("w", limit=2, template_id="d")
    assert [slot.timing for slot in short.templates] == [(n + short.offset) / 2 for n in (0, 1)]


def test_a_change_of_tags_holds_from_the_next_request(small):
    assert ids(small.recommendations("w", tag=["food"])) == ["a", "b"]
    small.put_templates([{"template_id": "a", "tags": []}, {"template_id": "d", "tags": ["food"]}])
    assert ids(small.recommendations("w", tag=["food"])) == ["b", "d"]


def test_exposure_is_what_was_served_and_recorded(small, http, settings):
    http.get("/recommendations/w?record=false")
    http.post("/recommendations", json={"requests": [{"worker_id": "w", "record": False}]})
    assert http.get("/recommendations/w?only=unknown").json()["templates"] == []
    assert close_rounds(settings)[0].exposure == 0
    http.get("/recommendations/w?limit=1")
    http.post("/recommendations", json={"requests": [{"worker_id": "w", "tag": ["food"]}]})
    assert close_rounds(settings)[0].exposure == 2


@pytest.mark.parametrize("route", ["recommendations", "explanations"])
@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("limit=0", "limit: Input should be greater than or equal to 1"),
        ("limit=201", "limit: Input should be less than or equal to 200"),
        ("limit=four", "limit: "),
        ("record=maybe", "record: "),
        ("tag=", "tag[0]: an id must have 1 to 256 characters"),
        *(
            pytest.param(f"{name}=x&" * (MAX_FILTER_VALUES + 1), "at most 1000", id=name)
            for name in ID_FILTERS
        ),
    ],
)
def test_a_bad_option_is_named(small, http, route, query, named):
    answer = http.get(f"/{route}/w?{query}")
    assert answer.status_code == 422
    assert named in answer.json()["detail"]
    assert answer.json()["detail"].startswith(query.partition("=")[0])


def test_a_batch_answers_in_order_with_a_problem_for_each_failure(small, http):
    requests = [{"worker_id": "w", "limit": 1 + n % 4} for n in range(MAX_LISTS)]
    requests[1:6] = [
        {"worker_id": "nobody"},
        {"worker_id": "w", "limit": 0},
        {"worker_id": "w", "category": "food"},
        "w",
        {"worker_id": "w", "only": []},
    ]
    lists = http.post("/recommendations", json={"requests": requests}).json()["lists"]
    assert [each["status"] for each in lists[1:5]] == [404, 422, 422, 422]
    assert lists[2]["detail"].startswith("limit: ")
    assert lists[3]["detail"] == "category: unknown field"
    assert lists[5]["templates"] == []
    metrics = http.get("/metrics").text
    for status, count in {200: MAX_LISTS - 4, 404: 1, 422: 3, 503: 0}.items():
        assert f'tec_batch_lists_total{{status="{status}"}} {count}.0' in metrics
    assert [len(each["templates"]) for each in lists[6:]] == [r["limit"] for r in requests[6:]]
    assert http.post("/recommendations", json={"requests": []}).json() == {"lists": []}

    refused = http.post("/recommendations", json={"requests": [*requests, {"worker_id": "w"}]})
    assert refused.status_code == 422
    assert refused.json()["detail"].startswith("requests: List should have at most 1000")
    assert http.post("/recommendations?record=false", json={"requests": []}).status_code == 422


@pytest.mark.parametrize(
    ("discount", "entry"),
    [
        (0.0, {"worker_id": "unknown"}),
        (0.1, {"worker_id": "w"}),
        (0.0, {"worker_id": "new", "market": "default"}),
        (0.0, {"worker_id": "w", "market": "nowhere"}),
    ],
)
def test_a_batch_does_not_call_redis_for_each_request(small, http, monkeypatch, discount, entry):
    http.put("/markets/default", json={"repeat_discount": discount}).raise_for_status()
    alone = http.post("/recommendations", json={"requests": [entry]}).json()["lists"]
    calls, send = [], Node.send

    def counted(node, commands, **options):
        calls.append(commands)
        return send(node, commands, **options)

    monkeypatch.setattr(Node, "send", counted)
    lists = http.post("/recommendations", json={"requests": [entry] * 100}).json()["lists"]
    assert lists == alone * 100
    assert 1 <= len(calls) < 20


@pytest.mark.parametrize("route", ["recommendations", "explanations"])
def test_an_unknown_parameter_is_ignored_named_and_counted(small, http, route):
    plain = http.get(f"/{route}/w?limit=16")
    assert plain.headers["cache-control"] == "no-store"
    assert "tec-ignored-parameters" not in plain.headers
    odd = http.get(f"/{route}/w?category=a&category=b&x%0D%0Ay,%C3%A9=1")
    assert odd.content == plain.content
    assert odd.headers["tec-ignored-parameters"] == "category, x%0D%0Ay%2C%C3%A9"
    assert "tec_ignored_parameters_total 2.0" in http.get("/metrics").text
    many = http.get(f"/{route}/w", params={f"{n}{'x' * 99}": 1 for n in range(99)})
    assert len(many.headers["tec-ignored-parameters"]) < 400


@given(
    st.lists(st.sampled_from([*"&&==+;a%é", "tag", "%26", "%C3%A9", "%FF", "t%61g"])).map("".join)
)
def test_the_fast_path_reads_a_query_as_the_standard_library_does(query):
    pairs = parse_qsl(query, keep_blank_values=True)
    tags = [value for name, value in pairs if name == "tag"]
    assert fast_path._parse_query(query) == dict(pairs) | ({"tag": tags} if tags else {})


@pytest.mark.parametrize(
    "form",
    [
        {"members": lambda given: given.snapshot.sets.named(["b"])},
        {"mask": lambda given, templates: templates == given.snapshot.catalog.indexes["b"]},
    ],
)
def test_a_filter_that_is_added_to_the_table_holds_everywhere(small, http, request, form):
    filters.FILTERS.append(filters.Filter("toy", "B!", **form))
    request.addfinalizer(filters.FILTERS.pop)
    assert ids(small.recommendations("w")) == ["a", "c", "d"]
    assert ids(small.recommendations("anyone", market="default")) == ["a", "c", "d"]
    assert ids(*small.recommendations_batch(["w"])) == ["a", "c", "d"]
    explained = small.explanation("w", template_id="b")
    assert ids(explained) == [slot.template_id for slot in explained.greedy] == ["a", "c", "d"]
    verdict = explained.template
    assert (verdict.included, verdict.reason, verdict.detail) == (False, "toy", "B!")
    tally = http.get("/markets/default/reasons", params={"template_id": "b"}).json()
    assert [each["reason"] for each in tally["reasons"]] == ["toy"]
    schemas = http.get("/openapi.json").json()["components"]["schemas"]
    assert "toy" in schemas["Verdict"]["properties"]["reason"]["enum"]
