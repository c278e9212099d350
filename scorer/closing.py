"""Closes one round of one market: cut it off, count it, update the table, and publish."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from scorer.counting import count_events, count_exposure
from tec.algorithms.arrays import top_tenth_share
from tec.schemas import RoundSummary
from tec.store import Store
from tec.store.repositories.backlog import ClosedRound
from tec.store.repositories.rounds import Cut, Opening


async def close_round(store: Store, market: str, round_number: int) -> RoundSummary | None:
    """Close the round and return its summary, or None if another scorer closed it first."""
    # The loop repeats only if the market changed, say in its settings, during the counting.
    while cut := await store.rounds.cut(market, round_number):
        closed, counted = await _count(store, cut)
        opening = await _next_round(store, cut, closed)
        if await store.rounds.publish(cut, closed, opening, counted=counted):
            return closed.summary
    return None


async def _next_round(store: Store, cut: Cut, closed: ClosedRound) -> Opening:
    """Return the next round's table and policy.

    The table is updated from the closed round's counts. If a rollout changes the policy, at its
    start or its end, the table starts afresh instead.
    """
    state, settings = cut.state, cut.state.settings
    own = state.own_policy or settings.policy
    assigned = await store.rollouts.policy_of(state.market, closed.summary.closed_at)
    if (policy := assigned or own) == settings.policy:
        days = max((closed.summary.closed_at - state.published_at) / timedelta(1), 0)
        table = closed.table.with_columns(
            settings.served_policy().update(closed.table.columns, days=days)
        )
    else:
        table = closed.table.restarted(settings.model_copy(update={"policy": policy}))
    return Opening(table, policy, own_policy=own if assigned else None)


async def _count(store: Store, cut: Cut) -> tuple[ClosedRound, Sequence[str]]:
    """Return the round with its counts, and the stream ids of its last batches of events."""
    state = cut.state
    closed_at = datetime.fromtimestamp(store.clock(), UTC)
    catalog = await store.templates.register({})  # This waits until replicas hold the catalog.
    catalog = catalog.copy()
    events = await count_events(store, cut, catalog)
    if events.unknown:  # A failover took these templates, and kept their events.
        catalog = await store.templates.register(
            dict.fromkeys(sorted(events.unknown), state.market)
        )
        catalog = catalog.copy()
        events = await count_events(store, cut, catalog)
    exposure = await count_exposure(store, cut, catalog)

    templates = catalog.in_id_order(np.flatnonzero(catalog.active_in(state.market)))
    totals = events.totals | {"exposure": exposure.per_template}
    table = state.table(templates, catalog).with_columns(
        {name: counts[templates] for name, counts in totals.items()}
    )
    summary = RoundSummary(
        market=state.market,
        round=state.round,
        policy=state.settings.policy,
        opened_at=state.published_at,
        closed_at=closed_at,
        templates=len(templates),
        posted=int(table["posted"].sum()),
        unfilled=int(table["unfilled"].sum()),
        workers=exposure.workers,
        exposure=int(table["exposure"].sum()),
        fallback_share=exposure.fallback_share,
        concentration=top_tenth_share(table["exposure"]),
    )
    closed = ClosedRound(summary, state.timezone.key, cut.events_after, cut.events_until, table)
    return closed, events.entry_ids
