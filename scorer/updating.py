"""What each policy makes of a round's counts: the next round's table."""

from dataclasses import replace

from tec import algorithms
from tec.schemas import MarketSettings
from tec.store.encodings.tables import Table


def next_table(counted: Table, settings: MarketSettings, *, days: float) -> Table:
    """`counted` is the table of a round that lasted `days`, with that round's counts."""
    if settings.policy == "tec":
        return _next_thresholds(counted, settings, days)
    if settings.policy == "price":
        return _next_weights(counted, settings, days)
    return counted


def _next_thresholds(counted: Table, settings: MarketSettings, days: float) -> Table:
    scores = counted.scores
    if half_life := settings.half_life_days:
        scores = algorithms.fade_scores(
            scores, days=days, half_life_days=half_life, initial_score=settings.initial_score
        )
    scores = algorithms.update_scores(
        scores,
        exposure=counted.exposure,
        posted=counted.posted,
        unfilled=counted.unfilled,
        posted_weight=settings.posted_weight,
        unfilled_weight=settings.unfilled_weight,
    )
    return replace(
        counted,
        scores=scores,
        capped_scores=algorithms.cap_scores(scores, list_size=settings.list_size),
        thresholds=algorithms.compute_thresholds(scores, list_size=settings.list_size),
    )


def _next_weights(counted: Table, settings: MarketSettings, days: float) -> Table:
    memory = algorithms.update_memory(
        counted.memory,
        posted=counted.posted,
        unfilled=counted.unfilled,
        favorited=counted.favorited,
        days=days,
        demand_days=settings.demand_days,
        favorite_days=settings.favorite_days,
    )
    weights = algorithms.compute_weights(memory, power=settings.price_power)
    return replace(counted, memory=memory, weights=weights)
