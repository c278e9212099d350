"""Closes one round of one market: cut it off, count it, update the table, and publish."""

from datetime import UTC, datetime, timedelta

import numpy as np

from scorer.bookkeeping import next_days, next_recent, only, split_upcoming
from scorer.demand import Demand, count_demand
from scorer.exposure import count_exposure
from scorer.noticing import next_notices
from tec.algorithms.arrays import top_tenth_share
from tec.policies.base import Columns
from tec.schemas import RoundSummary
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.ledger import Ledger, by_template, merged
from tec.store.encodings.tables import DAY_COUNTS
from tec.store.repositories.markets import MarketState
from tec.store.repositories.rounds import Cut, Opening, Records
from tec.store.repositories.rounds.backlog import ClosedRound


async def close_round(store: Store, market: str, round_number: int) -> RoundSummary | None:
    """Close the round and return its summary, or None if another scorer closed it first."""
    # The loop repeats only if the market changed, say in its settings, during the counting.
    while cut := await store.rounds.cut(market, round_number):
        closed, records = await _count(store, cut)
        opening = await _next_round(store, cut, closed)
        if await store.rounds.publish(cut, closed, opening, records):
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
    days = max((closed.summary.closed_at - state.published_at) / timedelta(1), 0)
    table = closed.table.with_appeal(days=days)
    if (policy := assigned or own) == settings.policy:
        table = table.with_columns(settings.served_policy().update(table.columns, days=days))
    else:
        table = table.restarted(settings.model_copy(update={"policy": policy}))
    return Opening(table, policy, own_policy=own if assigned else None)


async def _count(store: Store, cut: Cut) -> tuple[ClosedRound, Records]:
    """Return the round with its counts, and the records to carry on to the next close."""
    state = cut.state
    closed_at = datetime.fromtimestamp(store.clock(), UTC)
    catalog, demand = await _catalog_and_demand(store, cut)
    exposure = await count_exposure(store, cut, catalog)
    ledger = await _ledger(store, state, catalog)

    members, size = catalog.active_in(state.market), len(catalog)
    templates = catalog.in_id_order(np.flatnonzero(members))
    changes = only(merged(demand.offerings), members)
    upcoming = split_upcoming([ledger.upcoming, changes], closed_at)
    started = by_template(upcoming.started, size)
    totals: Columns = {name: np.array(counts, np.int64) for name, counts in demand.totals.items()}
    totals["posted"] += by_template(changes, size)[0]
    totals["unfilled"] += started[2]
    totals["exposure"] = exposure.per_template
    totals["open_capacity"] = by_template(upcoming.ahead, size)[2].clip(0)

    table = state.table(templates, catalog)
    table = table.with_columns({name: counts[templates] for name, counts in totals.items()})
    recent = next_recent(
        ledger.recent, templates, table.counts("round"), state.published_at, closed_at
    )
    table = table.with_columns(
        dict(zip(DAY_COUNTS, by_template(recent, size)[:, templates], strict=True))
    )
    is_fresh = np.isin(templates, list(demand.posting)) | (table["last_posted_at"] == 0)
    table["last_posted_at"][is_fresh] = closed_at.timestamp()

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
        open_capacity=int(table["open_capacity"].sum()),
        started_capacity=int(started[0].sum()),
        started_filled=int(started[0].sum() - started[2].sum()),
    )
    records = Records(
        Ledger(upcoming.ahead, recent),
        next_days(state.days, summary, upcoming.started, state.timezone),
        next_notices(state.notices, demand, table, catalog, closed_at.timestamp()),
        demand.entry_ids,
    )
    zone, settings = state.timezone.key, state.settings.model_dump_json()
    closed = ClosedRound(summary, zone, cut.events_after, cut.events_until, table, settings)
    return closed, records


async def _catalog_and_demand(store: Store, cut: Cut) -> tuple[Catalog, Demand]:
    # Registering nothing waits until replicas hold the catalog.
    catalog = (await store.templates.register({})).copy()
    demand = await count_demand(store, cut, catalog)
    if demand.unknown:  # A failover took these templates, and kept their events.
        lost = dict.fromkeys(sorted(demand.unknown), cut.state.market)
        catalog = (await store.templates.register(lost, recover=True)).copy()
        demand = await count_demand(store, cut, catalog)
    return catalog, demand


async def _ledger(store: Store, state: MarketState, catalog: Catalog) -> Ledger:
    """Return the market's ledger, without the templates that have left since the last close."""
    stayed = np.zeros(len(catalog), np.bool_)
    if earlier := state.published or state.former:
        stayed[earlier.templates[earlier.stayed(catalog)]] = True
    return Ledger(*(only(rows, stayed) for rows in await store.rounds.ledger(state.market)))
