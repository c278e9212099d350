"""Profiles and requirements: a forbidden template is never shown, whatever path a list takes."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as examples
from hypothesis import strategies as st

from service.middleware import fast_path
from tec.algorithms import worker_offset
from tec.client import Client
from tec.errors import ApiError
from tec.policies import POLICIES
from tec.schemas.limits import MAX_BLOCKED_TAGS, MAX_QUALIFICATIONS
from tec.store import with_store
from tec.store.redis.scanning import scan_keys
from tests.support import paper
from tests.support.bodies import close_rounds, event, ids, offering

LICENCES, FIRMS = ["forklift", "food", "a,b"], ["firm:1", "firm:2", "firm:é"]
NAMES = [*"abcdefghijkl"]
LIKES = dict(zip(NAMES, (np.random.default_rng(2).permutation(12) + 1) / 16, strict=True))
NEW, OPEN, QUIET = {"new": 0.9}, {*"acdfgk"}, {*"behijl"}
REQUIRES = {t: [q for k, q in enumerate(LICENCES) if n >> k & 1] for n, t in enumerate(NAMES[::2])}
REQUIRES["new"] = ["food"]
TAGS = {t: [FIRMS[n % 3]] for n, t in enumerate([*NAMES[2:], "new"])}
TOKYO, OSAKA = (35.681, 139.767), (34.702, 135.496)


def subsets(values):
    return st.lists(st.sampled_from([*values, "other"]), unique=True)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_list_is_the_policy_on_what_the_profile_allows(
    client, http, settings, monkeypatch, policy
):
    def described(name):
        return {"template_id": name, "tags": TAGS.get(name), "requires": REQUIRES.get(name)}

    client.put_market("default", policy=policy, list_size=5, quiet_days=1e-6)
    client.put_templates(map(described, NAMES))
    client.put_worker("known", LIKES)
    client.put_worker("traveller", {"far": 0.5}, market="other")
    client.put_offerings([offering(t, t, 4e9, n + 1) for n, t in enumerate(sorted(OPEN))])
    for hours in (1, 2):
        close_rounds(settings, clock=(datetime.now(UTC) + timedelta(hours=hours)).timestamp)
    client.put_templates([described("new") | {"default_probability": NEW["new"]}])
    rows = client.thresholds("default").templates
    thresholds, weights = (
        {r.template_id: getattr(r, n) for r in rows} for n in ("threshold", "weight")
    )

    @given(
        st.sampled_from(["known", "traveller", "newcomer", "stranger"]),
        subsets(LICENCES),
        subsets(FIRMS),
        st.fixed_dictionaries(
            {},
            optional={
                "limit": st.integers(1, 16),
                "open": st.booleans(),
                "only": subsets([*NAMES, *NEW]).filter(bool),
                "tag": subsets(FIRMS).filter(bool),
            },
        ),
    )
    @examples(max_examples=40, suppress_health_check=[HealthCheck.too_slow])
    def check(name, held, blocked, options):
        if name == "stranger":
            held = blocked = []
        else:
            client.put_worker(name, qualifications=held, blocked_tags=blocked)
        likes = {
            t: p
            for t, p in (LIKES | NEW).items()
            if set(REQUIRES.get(t, ())) <= set(held)
            and not set(TAGS.get(t, ())) & set(blocked)
            and t in options.get("only", [t])
            and ("tag" not in options or set(TAGS.get(t, ())) & set(options["tag"]))
            and (t in OPEN or not options.get("open"))
        }
        lively, size = {t: p for t, p in likes.items() if t not in QUIET}, options.get("limit", 5)
        if policy == "price":
            expected = sorted(paper.by_preference(lively), key=lambda t: -likes[t] * weights[t])
        else:
            offset = worker_offset("default", 2, name)
            expected, _ = paper.recommendation_generation(thresholds, lively, size, offset)
        expected = [*expected, *(t for t in paper.by_preference(likes) if t in QUIET)][:size]

        query = options | {"market": "default"}
        fast = http.get(f"/recommendations/{name}", params=query).json()
        assert [slot["template_id"] for slot in fast["templates"]] == expected
        assert fast["personalized"] == (name == "known")
        with monkeypatch.context() as patch:
            patch.setattr(fast_path, "list_request", lambda scope: None)
            assert http.get(f"/recommendations/{name}", params=query).json() == fast
        batch = http.post("/recommendations", json={"requests": [query | {"worker_id": name}]})
        assert batch.json() == {"lists": [fast]}
        explained = client.explanation(name, **query)
        assert ids(explained) == expected
        assert [slot.template_id for slot in explained.greedy] == paper.greedy(likes, size)

    check()


@pytest.fixture
def small(client):
    client.put_templates(
        [
            {"template_id": "a", "requires": ["forklift", "food"], "lat": 35.68, "lon": 139.77},
            {"template_id": "b", "tags": ["firm:1", "night"], "lat": 35.9, "lon": 139.77},
            {"template_id": "c"},
        ]
    )
    client.put_worker("w", {"a": 0.3, "b": 0.2, "c": 0.1})
    return client


def test_explanations_name_what_is_lacking_or_blocked(small):
    small.put_worker("w", qualifications=["food"], blocked_tags=["firm:1"])
    lacking, blocked = (small.explanation("w", template_id=name).template for name in "ab")
    assert (lacking.reason, blocked.reason) == ("unqualified", "blocked_tag")
    assert lacking.detail.endswith("lacks: 'forklift'.")
    assert blocked.detail.endswith("worker: 'firm:1'.")
    small.put_templates([{"template_id": "a", "requires": None}])
    assert ids(small.recommendations("w")) == ["a", "c"]


def test_a_field_that_is_left_out_stays_and_null_removes_it(small, http):
    small.put_worker("w", lat=35.68123, lon=139.76789, qualifications="food", blocked_tags=["x\ny"])
    small.put_worker("w", {"c": 0.5})
    small.put_worker("w", qualifications=None)
    stored = small.worker("w")
    assert (stored.lat, stored.lon, stored.qualifications) == (35.681, 139.768, [])
    assert (stored.blocked_tags, len(stored.candidates)) == (["x\ny"], 1)
    small.put_worker("w", {})
    assert ids(small.recommendations("w")) == []
    small.put_worker("w", None, lat=None, lon=None)
    assert (small.worker("w").candidates, small.worker("w").lat) == (None, None)
    assert set(ids(small.recommendations("w"))) == {"b", "c"}
    assert "workers_lost" not in {finding.code for finding in small.status().findings}
    body = http.get("/workers/w").json()
    assert http.put(
        "/workers/w", json={k: v for k, v in body.items() if k != "worker_id"}
    ).is_success
    assert http.get("/workers/w").json() == body


def test_a_worker_who_moves_is_served_from_the_new_market(small):
    small.put_templates([{"template_id": "n", "market": "north"}])
    assert small.put_worker("w", market="north").market == "north"
    assert ids(small.recommendations("w")) == ["n"]
    small.put_worker("w", {"c": 0.5}, market="default")
    assert ids(small.recommendations("w")) == ["c"]


def test_the_home_serves_for_the_radius_unless_the_worker_is_travelling(small):
    small.put_market("default", radius_km=5)
    small.put_worker("w", lat=TOKYO[0], lon=TOKYO[1], qualifications=["forklift", "food"])
    assert ids(small.recommendations("w")) == ["a", "c"]
    assert ids(small.recommendations("w", lat=35.9, lon=139.77)) == ["b", "c"]
    for name, (lat, lon) in {"neighbour": (35.9, 139.78), "traveller": OSAKA}.items():
        small.put_worker(name, market="other", lat=lat, lon=lon)
        assert set(ids(small.recommendations(name, market="default"))) == {"b", "c"}
    small.put_worker("neighbour", lat=TOKYO[0], lon=TOKYO[1])
    assert ids(small.recommendations("neighbour", market="default")) == ["c"]


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({"lat": 35.0}, "give both lat and lon"),
        ({"lat": 35.0, "lon": None}, "give both lat and lon"),
        ({"lat": 95.0, "lon": 0}, "lat: "),
        ({"qualifications": "forklift"}, "qualifications: "),
        ({"qualifications": [*range(MAX_QUALIFICATIONS + 1)]}, "at most 500"),
        ({"blocked_tags": [*range(MAX_BLOCKED_TAGS + 1)]}, "at most 1000"),
    ],
)
def test_a_bad_profile_is_named_and_not_stored(http, body, named):
    answer = http.put("/workers/w", json=body)
    assert (answer.status_code, named in answer.json()["detail"]) == (422, True)
    assert http.get("/workers/w").status_code == 404


@pytest.mark.parametrize("route", ["recommendations", "explanations"])
@pytest.mark.parametrize("name", ["not_tag[]", "not_tag[0]", "not_tag%5B%5D", "not_tag%5b12%5d"])
def test_a_filter_in_brackets_is_the_filter(small, http, route, name):
    answer = http.get(f"/{route}/w?limit=5&{name}=night&{name}=a,b&exclude[]=zz")
    assert [slot["template_id"] for slot in answer.json()["templates"]] == ["c"]
    assert "tec-ignored-parameters" not in answer.headers
    assert answer.headers["tec-unmatched-filters"] == "exclude=zz, not_tag=a%2Cb"


def test_values_that_match_nothing_are_named(small, http):
    assert "tec-unmatched-filters" not in http.get("/recommendations/w?tag=night&only=b").headers
    assert small.explanation("w", tag=["night", "a,b"]).unmatched_filters == {"tag": ["a,b"]}
    requests = [{"worker_id": "w", "only": ["x\r\ny"]}]
    batch = http.post("/recommendations", json={"requests": requests})
    assert batch.headers["tec-unmatched-filters"] == "only=x%0D%0Ay"


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda client: client.put_worker("w", {"a": 0.5}, lat=None, lon=None, blocked_tags=[]), 1),
        (lambda client: client.put_templates([{"template_id": "a", "requires": []}]), 1),
        (lambda client: client.put_templates([{"template_id": "a", "requires": ["x"]}]), 3),
        (lambda client: client.put_worker("w", {"a": 0.5}, blocked_tags=["x"]), 3),
        (lambda client: client.put_worker("w", lat=0, lon=0), 3),
    ],
)
def test_the_format_rises_when_an_older_release_would_go_wrong(client, settings, write, expected):
    write(client)
    assert with_store(settings, lambda store: store.identity.stored_format()) == expected


def test_lost_profiles_are_a_finding_and_stop_a_backup(small, settings, tec, tmp_path):
    small.put_worker("w", blocked_tags=["firm:1"])
    tec("backup", path := tmp_path / "backup")
    with_store(settings, lambda store: store.redis.call("DEL", store.keys.profile("w")))
    assert "profiles_lost" in {finding.code for finding in small.status().findings}
    assert "has lost profiles" in tec("backup", path, status=1).stderr
    tec("restore", path, "--force")
    assert ids(small.recommendations("w")) == ["c"]


def test_a_requirement_that_nobody_holds_is_mentioned_once_it_has_demand(small, settings, tec):
    def details():
        return [
            f["detail"] for f in tec.json("status")["findings"] if f["code"] == "unmet_requirements"
        ]

    small.put_worker("w", qualifications=["food"])
    assert details() == []
    small.put_offerings([offering("s", "a", 4e9, 2)])
    close_rounds(settings)
    assert "workers holds: 'forklift'. That keeps 1 " in details()[0]
    small.put_worker("v", qualifications=["forklift"])
    assert details() == []


def test_after_an_erasure_the_home_is_nowhere(tec, settings, tmp_path):

    api = tec.start_api("serve", TEC_LOG_LEVEL="debug")
    with Client(api.url) as client:
        client.put_templates([{"template_id": "a", "lat": 1.0, "lon": 2.0}])
        client.put_worker("w", lat=12.345, lon=67.891)
        assert client.recommendations("w", details=True).templates[0].distance_km > 7000
        client.send_events([event("favorited", "a", "w")])
        logs = tec("score", "--now").stderr

        def backed_up(name):
            tec("backup", tmp_path / name)  # It copies every key that can hold a worker's data.
            return gzip.decompress((tmp_path / name).read_bytes())

        assert b"12.345" in backed_up("before")
        logs += tec("erase", "w").stderr
        with pytest.raises(ApiError, match="404"):
            client.worker("w")

    async def values(store):

        keys = [key async for page in scan_keys(store.redis, store.keys.everything) for key in page]
        return keys, [await store.redis.call("DUMP", key, wait=False) or b"" for key in keys]

    keys, dumps = with_store(settings, values)
    assert not [
        key for key in keys if "{w:" in key or key.endswith((":profiles", ":profiles-loads"))
    ]
    tables = [
        str(pq.read_table(path).to_pylist()) for path in settings.archive_folder.rglob("*.parquet")
    ]
    assert tables
    for text in (*map(repr, dumps), repr(backed_up("after")), *tables, logs, api.log.read_text()):
        assert not any(part in text for part in ("12.345", "67.891"))
