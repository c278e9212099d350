"""Reading what the findings need, and putting the status report together."""

import time
from datetime import datetime

import numpy as np

from tec.diagnostics import demand, deployment, profiles
from tec.diagnostics import feeds as feed_findings
from tec.diagnostics import markets as market_findings
from tec.diagnostics.markets import Reach
from tec.policies import POLICIES
from tec.schemas.status import Finding, MarketStatus, Status
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.markets import MarketState
from tec.store.repositories.rounds import HISTORY_ROUNDS

_REACH_SECONDS = 30.0
_RATE_DAYS = 7
_UNTIL_LOADED = ("empty_store", "no_scorer", "no_templates", "no_shifts")


async def market_status(store: Store, state: MarketState, catalog: Catalog) -> MarketStatus:
    """Return the market's settings and state, with the ages of its table and of its feeds."""
    name, now = state.market, store.clock()
    history, feeds = await store.markets.history(name, limit=1), await store.feeds.read(name)
    loaded_at = await store.samples.loaded_at(name)
    return MarketStatus(
        **state.describe(catalog).model_dump(),
        table_age_seconds=now - state.published_at.timestamp(),
        last_round=history[0] if history else None,
        effective_timezone=state.timezone.key,
        offerings_age_seconds=now - feeds["offerings"] if "offerings" in feeds else None,
        events_age_seconds=now - feeds["events"] if "events" in feeds else None,
        candidates_age_seconds=None if loaded_at is None else now - loaded_at,
    )


async def demand_findings(
    store: Store, state: MarketState, market: MarketStatus, catalog: Catalog
) -> list[Finding]:
    """Return the findings about what the market is fed. They need neither table nor sample."""
    never_fed = market.offerings_age_seconds is None and market.events_age_seconds is None
    if never_fed and not POLICIES[market.policy].follows_demand:
        history = []  # Such a market needs no demand, so it may rightly get none.
    else:
        is_seen = market.last_round is not None and market.last_round.exposure > 0
        limit = 1 if is_seen and not never_fed else HISTORY_ROUNDS
        history = await store.markets.history(state.market, limit=limit)
    return [
        *demand.of_feeds(market, history, store.clock()),
        *demand.of_exposure(state.market, history),
        *demand.of_notices(state.market, state.notices, catalog),
    ]


def _outcomes(state: MarketState, catalog: Catalog, now: float) -> dict[str, float | None]:
    """Return the fields of a `MarketStatus` that need the market's table and days."""
    today = datetime.fromtimestamp(now, state.timezone).date()
    days = [each for each in state.days if (today - each.day).days < _RATE_DAYS]
    slots, filled = (sum(getattr(d, f"started_{n}") for d in days) for n in ("capacity", "filled"))
    table = state.table(np.flatnonzero(catalog.active_in(state.market)), catalog)
    starved = table.starved("day", table.paused(catalog))
    # An earlier release counted the bookings beyond a shift's capacity too.
    rate = min(filled / slots, 1) if slots > 0 else None
    return {"fill_rate": rate, "starved_templates": int(starved.sum())}


class Inspector:
    """Builds status reports for a store.

    Reuse one inspector for repeated reports: it caches each market's sample of workers for 30
    seconds.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._reaches: dict[str, Reach] = {}

    async def status(self) -> Status:
        """Return the state of every market and rollout, and the problems found, errors first."""
        store, settings = self._store, self._store.settings
        catalog, beat = await store.templates.catalog(), await store.heartbeat.read()
        # Unless the round length is set in this process, use the one that the scorer reports.
        is_set = "round_seconds" in settings.model_fields_set
        round_seconds = beat.round_seconds if beat and not is_set else settings.round_seconds

        markets: list[MarketStatus] = []
        findings: list[Finding] = []
        async for state in store.markets.read_all(with_table=True):
            name, market = state.market, await market_status(store, state, catalog)
            markets.append(market.model_copy(update=_outcomes(state, catalog, store.clock())))
            findings += market_findings.of_rounds(market, round_seconds)
            findings += market_findings.of_backlog(
                name, len(await store.rounds.backlog.rounds(name))
            )
            findings += (of_demand := await demand_findings(store, state, market, catalog))
            if all(each.code != "demand_stopped" for each in of_demand):
                findings += demand.of_new_market(market, state.days)
            reach = await self._reach(name, catalog)
            # Either of these raises the fallback's share, and then has the cure for it.
            has_cause = {"dominant_template", "old_events"} & {each.code for each in of_demand}
            if reach.could_be_longer(market.active_templates) and not has_cause:
                day = await store.markets.history(name, limit=24)
                findings += market_findings.of_fallback(name, day)
            findings += market_findings.of_losses(state, reach)
            findings += profiles.of_losses(name, reach.profiles)
            findings += profiles.of_requirements(state, catalog, reach.profiles)
            findings += market_findings.of_empty_lists(name, reach)
            if POLICIES[market.policy].follows_demand and reach.has_candidates:
                findings += market_findings.of_candidates(state, catalog, reach)
        if refusal := await store.clock_guard.refusal():
            findings.append(Finding(code="wrong_clock", level="error", detail=refusal))
        runs, now = await store.runs.all(), store.clock()
        for feed, run in runs.items():
            findings += feed_findings.of_run(feed, run, now)
        findings += deployment.of_scorer(beat, store.clock())
        findings += await deployment.of_store(store, has_markets=bool(markets))
        loading = any(feed_findings.is_first(run, now) for run in runs.values())
        findings = [f for f in findings if not (loading and f.code in _UNTIL_LOADED)]
        return Status(
            loading=loading,
            ok=all(finding.level != "error" for finding in findings),
            redis=store.redis.address,
            scorer_seen_seconds_ago=store.clock() - beat.at if beat else None,
            markets=markets,
            rollouts=list(map(store.rollouts.with_status, await store.rollouts.all())),
            feeds=[feed_findings.feed_status(feed, run, now) for feed, run in runs.items()],
            findings=sorted(findings, key=lambda finding: finding.level),
        )

    async def _reach(self, market: str, catalog: Catalog) -> Reach:
        known = self._reaches.get(market)
        if known and time.monotonic() < known.read_at + _REACH_SECONDS:
            return known
        sampled = await self._store.samples.size(market)
        members = np.append(catalog.active_in(market), False)
        versions, lengths, reached = [], [], np.zeros(len(members), np.bool_)
        async for worker in self._store.samples.candidates(market, catalog):
            usable = worker.templates[members.take(worker.templates, mode="clip")]
            versions.append(worker.catalog_version)
            lengths.append(len(usable))
            reached[usable] = True
        self._reaches[market] = Reach(
            time.monotonic(),
            sampled,
            lengths,
            np.flatnonzero(reached),
            int(np.quantile(versions, 0.9, method="lower")) if versions else catalog.version,
            profiles.SampledProfiles.of(await self._store.profiles.sampled(market)),
        )
        return self._reaches[market]
