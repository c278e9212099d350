"""`price`, the half-life and the discount on repeats, through the store and the scorer."""

import time
from collections import Counter
from itertools import chain

import numpy as np
import pytest

from tec.store.encodings.view_history import MOST_TEMPLATES, REMEMBERED_DAYS, ViewHistory
from tests.support.bodies import catalog_of, close_rounds, event, ids


@pytest.fixture
def close_after(settings, clock):
    clock.now = time.time()

    def close(days):
        clock.now += days * 86400
        close_rounds(settings, clock=clock)

    return close


@pytest.fixture(autouse=True)
def _one_worker(client):
    client.put_market("default", list_size=2)
    client.put_worker("w", {"a": 0.5, "b": 0.4, "c": 0.3, "d": 0.1})


def test_price_is_greedy_until_a_round_closes_and_then_ranks_by_weight(client, close_after):
    client.put_market("default", policy="price")
    assert ids(client.recommendations("w")) == ["a", "b"]
    close_after(60)  # Templates that are new get the benefit of the doubt.
    demand = [event(kind, t, 60) for kind in ("posted", "unfilled") for t in "cd"]
    client.send_events([*demand, *(event("favorited", "c", f"fan{n}") for n in range(40))])
    close_after(1)

    answer = client.explanation("w", template_id="b")
    assert ids(answer) == ids(client.recommendations("w")) == ["d", "c"]
    assert [slot.template_id for slot in answer.greedy] == ["a", "b"]
    assert (answer.policy, answer.templates[0].source) == ("price", "weight")
    assert answer.template.reason == "outranked"
    assert client.explanation("w", template_id="d").template.included
    best = client.thresholds("default").templates[0]
    assert (best.template_id, best.weight) == ("d", answer.templates[0].weight)


def test_scores_fade_by_the_time_that_passes_and_only_if_asked(client, close_after):
    def highest():
        return client.thresholds("default").templates[0].score

    client.send_events([event("posted", "d", 8)])
    close_after(1)
    close_after(10)
    assert highest() == 40 + 300
    client.put_market("default", half_life_days=10)
    for days in (4, 6):
        close_after(days)
    assert highest() == pytest.approx(40 + 150)


@pytest.mark.parametrize("policy", ["greedy", "tec", "price"])
def test_what_was_shown_on_earlier_days_gives_way(client, close_after, policy):
    client.put_market("default", policy=policy, repeat_discount=0.3, initial_score=0)
    lists = []
    for _ in range(3):
        lists.append(ids(client.recommendations("w")))
        assert ids(client.recommendations("w")) == lists[-1]
        close_after(1)
    assert lists == [["a", "b"], ["a", "c"], ["b", "a"]]
    assert [slot.repeat_views for slot in client.explanation("w").templates] == [1, 2]
    client.delete_worker("w")
    client.put_worker("w", {"a": 0.5, "b": 0.4, "c": 0.3})
    assert ids(client.recommendations("w")) == ["a", "b"]


def test_a_view_history_is_bounded_in_number_and_age():
    packed, catalog = None, catalog_of(1200)
    for day in range(12):
        packed = ViewHistory(packed, day, catalog).after_showing(np.arange(100) + 100 * day)
    every = np.arange(1200)
    assert (
        ViewHistory(packed, 12, catalog).repeats(every).tolist() == [0] * 200 + [1] * MOST_TEMPLATES
    )
    assert not ViewHistory(packed, 12 + REMEMBERED_DAYS, catalog).repeats(every).any()


@pytest.mark.parametrize("policy", ["tec", "price"])
def test_with_no_predictions_at_all_lists_follow_demand(client, close_after, policy):
    names = [f"t{number:02}" for number in range(60)]
    client.put_market("new", policy=policy, list_size=4)
    client.put_templates([{"template_id": name, "market": "new"} for name in names])
    close_after(60)
    client.send_events([event(kind, t, 9) for kind in ("posted", "unfilled") for t in names[40:]])
    close_after(1)

    requests = [{"worker_id": f"w{number}", "market": "new"} for number in range(200)]
    lists = list(map(ids, client.recommendations_batch(requests)))
    shown = Counter(chain(*lists))
    assert sum(shown[name] for name in names[40:]) > 0.75 * shown.total()
    assert lists == list(map(ids, client.recommendations_batch(requests)))
    if policy == "price":
        assert min(shown[name] for name in names[40:]) > 15
        assert (
            "lottery" in client.explanation("w1", market="new", template_id="t40").template.detail
        )
