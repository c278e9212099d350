"""Lists for workers who have no candidates, held against the formula written out plainly."""

import math

import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as examples
from hypothesis import strategies as st

from tec.algorithms import ranking, worker_offset
from tec.policies import POLICIES
from tests.support import paper
from tests.support.bodies import close_rounds, event, ids, offering

KM = 111.195  # In a degree of latitude.
TAGS = ["food", "night", "retail"]
TEMPLATES = {
    f"t{n:02}": {"km": n * 1.7 % 11 + n / 7, "tags": [t for k, t in enumerate(TAGS) if n >> k & 1]}
    for n in range(14)
}


def place(km):
    return {"lat": km / KM, "lon": 0.0}


def formula(appeal, home_km, favorites):
    def lift(tag):
        share = sum(tag in each["tags"] for each in TEMPLATES.values()) / len(TEMPLATES)
        held = sum(tag in TEMPLATES[name]["tags"] for name in favorites)
        prior = ranking.TAG_PRIOR
        return ((held + prior * share) / ((len(favorites) + prior) * share)) ** ranking.TAG_POWER

    if home_km is None and favorites:
        home_km = sum(TEMPLATES[name]["km"] for name in favorites) / len(favorites)
    has_taste = any(TEMPLATES[name]["tags"] for name in favorites)
    values = {
        name: appeal[name]
        * (1 if home_km is None else math.exp(-abs(each["km"] - home_km) / 5))
        * (math.prod(map(lift, each["tags"])) if has_taste else 1)
        for name, each in TEMPLATES.items()
    }
    return {name: v / max(values.values()) for name, v in values.items() if name not in favorites}


@pytest.fixture
def market(client):
    rows = TEMPLATES.items()
    client.put_templates({"template_id": n, "tags": t["tags"], **place(t["km"])} for n, t in rows)
    return client


@pytest.mark.parametrize("policy", POLICIES)
def test_a_list_is_the_policy_on_the_formula(market, settings, policy):
    market.put_market("default", policy=policy, list_size=5)
    market.put_offerings([offering(t, t, 4e9, n + 1) for n, t in enumerate([*TEMPLATES][::2])])
    market.send_events(
        event("favorited", t, f"v{k}") for n, t in enumerate(TEMPLATES) for k in range(n)
    )
    close_rounds(settings)
    rows = market.thresholds("default").templates
    appeal, thresholds, weights = (
        {row.template_id: getattr(row, name) for row in rows}
        for name in ("appeal", "threshold", "weight")
    )

    @given(
        st.sampled_from([None, 0, KM / 20]),
        st.lists(st.sampled_from([*TEMPLATES]), unique=True, max_size=8),
    )
    @examples(max_examples=25, suppress_health_check=[HealthCheck.too_slow])
    def check(home_km, favorites):
        home = {"lat": None, "lon": None} if home_km is None else place(home_km)
        market.put_worker("w", favorites=favorites, **home)
        likes = formula(appeal, home_km, favorites)
        explained, answer = market.explanation("w", limit=20), market.recommendations("w")
        served = {slot.template_id: slot.probability for slot in explained.greedy}
        assert served == pytest.approx(likes, rel=2e-3)
        order = {name: -rank for rank, name in enumerate(served)}
        if policy == "price":
            expected = sorted(served, key=lambda t: -served[t] * weights[t])[:5]
        else:
            expected, _ = paper.recommendation_generation(
                thresholds, order, 5, worker_offset("default", 1, "w")
            )
        assert ids(answer) == expected
        assert answer.ranked_by == ("market" if home_km is None and not favorites else "profile")
        assert answer.personalized == (answer.ranked_by == "profile")
        products = {
            slot.template_id: slot.parts.appeal
            * slot.parts.nearness
            * math.prod(slot.parts.tags.values())
            for slot in explained.templates
        }
        scales = [products[name] / likes[name] for name in likes]
        assert max(scales) == pytest.approx(min(scales), rel=2e-3)

    check()


def test_appeal_is_favorites_for_exposure_and_outlasts_a_reset(client, settings, clock):
    def appeal():
        rows = client.thresholds("default").templates
        return {row.template_id: pytest.approx(row.appeal, rel=1e-4) for row in rows}

    client.put_templates({"template_id": name} for name in "abc")
    client.send_impressions(
        {"worker_id": n, "template_ids": [*"ab"][: 1 + n % 2]} for n in range(40)
    )
    client.send_events(event("favorited", "b", n) for n in range(12))
    close_rounds(settings)
    client.reset_market("default")
    assert appeal() == {"a": 8 / (8 + 8), "b": (12 + 8) / (4 + 8), "c": 1}
    assert ids(client.recommendations("anyone", market="default", record=False)) == [*"bca"]
    clock.now = client.market("default").published_at.timestamp()
    clock.now += ranking.APPEAL_HALF_LIFE_DAYS * 86400
    close_rounds(settings, clock=clock)
    assert appeal() == {"a": 8 / (4 + 8), "b": (6 + 8) / (2 + 8), "c": 1}


def test_distance_weighs_against_appeal_by_the_markets_travel_km(client):
    """The market has stored candidates, so their means stand for appeal."""
    far = {"near": 1, "far": 9, "unpredicted": 2}
    client.put_templates({"template_id": name, **place(km)} for name, km in far.items())
    client.put_worker("known", {"near": 0.1, "far": 0.3}, **place(0))
    client.put_worker("w", **place(0))
    assert ids(client.recommendations("w")) == ["near", "unpredicted", "far"]
    assert ids(client.recommendations("stranger", market="default", **place(9)))[0] == "far"
    client.put_market("default", travel_km=20)
    assert ids(client.recommendations("w")) == ["far", "near", "unpredicted"]
    known = client.recommendations("known")
    assert (known.ranked_by, [slot.probability for slot in known.templates]) == (
        "candidates",
        [0.3, 0.1],
    )


def test_a_favorite_changes_the_next_list_and_the_explanation_says_how(client):
    tags = {"a": "retail", "b": "retail", "c": "food", "d": "food"}
    client.put_templates({"template_id": name, "tags": [tag]} for name, tag in tags.items())
    client.put_worker("w", **place(0))
    before = client.recommendations("w")
    assert (ids(before), before.ranked_by) == ([*"abcd"], "market")
    client.send_events([event("favorited", "d", "w")])
    assert ids(client.recommendations("w")) == [*"cab"]
    assert (
        "its appeal (1), its tag 'food' (1.0"
        in client.explanation("w", template_id="c").template.detail
    )


def test_a_template_with_no_place_is_at_the_mean_distance_and_a_far_one_keeps_its_order(client):
    far = {"a": 6000, "b": 4000, "c": 0}
    client.put_templates(
        [{"template_id": "none"}, *({"template_id": n, **place(km)} for n, km in far.items())]
    )
    client.put_worker("w", **place(0))
    assert ids(client.recommendations("w")) == ["c", "none", "b", "a"]


def test_a_large_market_shortlists_only_what_may_be_shown(market, monkeypatch):
    monkeypatch.setattr("service.snapshots.ranking.SHORTLIST", 3)
    market.put_worker("w", blocked_tags=["food"], **place(0))
    allowed = sorted((t["km"], name) for name, t in TEMPLATES.items() if "food" not in t["tags"])
    assert ids(market.recommendations("w")) == [name for _, name in allowed[:3]]
    farthest = allowed[-1][1]
    assert ids(market.recommendations("w", only=[farthest, "t01"])) == [farthest]
    assert "best for the worker" in market.explanation("w", template_id=farthest).template.detail


def test_a_market_without_candidates_is_healthy(market, http, settings):
    for name in range(40):
        market.put_worker(name, **place(name / 4))
    market.put_market("default", list_size=4)
    market.put_offerings(offering(t, t, 4e9, 2) for t in TEMPLATES)
    for _ in range(3):
        market.recommendations_batch(range(40))
        close_rounds(settings)
    assert [finding.code for finding in market.status().findings if finding.market] == []
    assert http.get("/markets/default/reasons?template_id=t01").json()["sampled"] == 40


def test_an_empty_market_gives_an_empty_list(client):
    client.put_worker("w", favorites=[], **place(0))
    assert ids(client.recommendations("w", details=True)) == []
