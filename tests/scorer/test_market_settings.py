"""A market's own settings reach the scorer. Each test sets values that are not the defaults."""

import numpy as np
import pytest

from scorer.schedule import close_markets
from service.app import create_app
from service.server import serving_in_thread
from tec.algorithms import compute_weights, update_memory
from tec.store import open_store
from tests.support.bodies import close_rounds, event


@pytest.fixture
def url(settings, clock):
    """The service shares the scorer's clock, so that a round lasts exactly as long as asked."""
    with serving_in_thread(create_app(settings, clock=clock)) as address:
        yield address


@pytest.fixture
def play(client, settings, clock):
    """Play one round of the market `m`, and return one column of the new table by template."""

    def play(*events, days=1, column="score"):
        assert client.send_events(e | {"market": "m"} for e in events).accepted == len(events)
        clock.now += days * 86400
        close_rounds(settings, clock=clock)
        return {t.template_id: getattr(t, column) for t in client.thresholds("m").templates}

    return play


def test_scores_start_and_move_by_the_markets_numbers(client, play):
    client.put_market("m", initial_score=100, posted_weight=2, unfilled_weight=10)
    # a earns 3 * 2 and b earns 4 * 10. With no exposure, each gives back half of the 46.
    scores = play(event("posted", "a", 3), event("unfilled", "b", 4))
    assert scores == {"a": 100 + 6 - 23, "b": 100 + 40 - 23}


def test_scores_fade_toward_the_markets_initial_score(client, play):
    client.put_market("m", initial_score=100, half_life_days=3)
    assert play(event("posted", "a", 2), event("matched", "b", "w")) == {"a": 150, "b": 50}
    assert play(days=6) == pytest.approx({"a": 112.5, "b": 87.5})


def test_the_list_size_sets_the_cap_and_so_the_thresholds(client, play):
    client.put_market("m", list_size=2, initial_score=20, posted_weight=3)
    # The scores become 38, 14 and 8. The cap is 60 / 2, and b and c share the other 30.
    events = event("posted", "a", 10), event("posted", "b", 2), event("matched", "c", "w")
    capped = {"a": 30, "b": 30 * 14 / 22, "c": 30 * 8 / 22}
    assert play(*events, column="capped_score") == pytest.approx(capped)
    assert play(column="threshold") == pytest.approx({"a": 1, "b": 0.5, "c": capped["c"] / 60})


PRICE_ROUNDS = [
    {"posted": [9, 1, 4], "unfilled": [5, 1, 1], "favorited": [3, 0, 1]},
    {"posted": [8, 2, 3], "unfilled": [1, 2, 3], "favorited": [0, 2, 0]},
]


def weights_by_the_algorithm(price_power=1, **memories):
    memory = np.zeros((3, 6))
    for counts in PRICE_ROUNDS:
        memory = update_memory(memory, **counts, days=4, **memories)
    return dict(zip("abc", compute_weights(memory, power=price_power), strict=True))


@pytest.mark.parametrize(
    ("name", "value"), [("price_power", 2), ("demand_days", 3), ("favorite_days", 2)]
)
def test_weights_follow_the_markets_numbers(client, play, name, value):
    client.put_market("m", policy="price", **{name: value})
    for counts in PRICE_ROUNDS:
        events = []
        for t, posted, unfilled, favorited in zip("abc", *counts.values(), strict=True):
            events += [event("posted", t, posted), event("unfilled", t, unfilled)]
            events += [event("favorited", t, f"fan{n}") for n in range(favorited)]
        weights = play(*events, days=4, column="weight")
    assert weights == pytest.approx(weights_by_the_algorithm(**{name: value}))
    assert weights != pytest.approx(weights_by_the_algorithm(), rel=0.01)


@pytest.mark.anyio
async def test_the_store_keeps_only_the_latest_200_rounds(client, settings):
    """The route stops at 200 whatever is stored, so the test asks the store."""
    client.put_market("m")
    async with open_store(settings.model_copy(update={"archive": False})) as store:
        for _ in range(203):
            await close_markets(store, round_seconds=None)
        stored = await store.markets.history("m", limit=1000)
    assert [summary.round for summary in stored] == list(range(3, 203))
    assert client.rounds("m") == stored
