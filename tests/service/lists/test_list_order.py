"""The order and the sources of a list's entries."""

from tests.support.bodies import close_rounds, ids


def test_ties_go_by_code_point_when_repeats_are_discounted(client, settings, clock):
    names = [f"t{number:03}" for number in range(100)]
    client.put_market("default", policy="greedy", list_size=10, repeat_discount=0.5)
    client.put_worker("w", dict.fromkeys(names, 0.5))
    assert ids(client.recommendations("w")) == names[:10]
    clock.now = client.market("default").published_at.timestamp() + 86400
    close_rounds(settings, clock=clock)
    assert ids(client.recommendations("w")) == names[10:20]


def test_no_entry_of_an_explanations_greedy_list_is_a_fallback(client):
    client.put_worker("w", {"a": 0.5, "b": 0.4})
    greedy = client.explanation("w").greedy
    assert [(entry.template_id, entry.source) for entry in greedy] == [
        ("a", "threshold"),
        ("b", "threshold"),
    ]
