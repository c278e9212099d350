"""Reading what the findings need, and putting the status report together."""

import time

import numpy as np

from tec.diagnostics import deployment
from tec.diagnostics import markets as market_findings
from tec.diagnostics.markets import Reach
from tec.policies import POLICIES
from tec.schemas.status import Finding, MarketStatus, Status
from tec.store import Store
from tec.store.encodings.catalog import Catalog

_REACH_SECONDS = 30.0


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
        for name in await store.markets.names():
            state = await store.markets.read(name, with_table=True)
            history = await store.markets.history(name, limit=1)
            market = MarketStatus(
                **state.describe(catalog).model_dump(),
                table_age_seconds=store.clock() - state.published_at.timestamp(),
                last_round=history[0] if history else None,
            )
            markets.append(market)
            findings += market_findings.of_rounds(market, round_seconds)
            findings += market_findings.of_backlog(
                name, len(await store.rounds.backlog.rounds(name))
            )
            reach = await self._reach(name, catalog)
            findings += market_findings.of_losses(state, reach)
            if POLICIES[market.policy].follows_demand:
                findings += market_findings.of_candidates(state, catalog, reach)
        findings += deployment.of_scorer(beat, store.clock())
        findings += await deployment.of_store(store, has_markets=bool(markets))
        return Status(
            ok=all(finding.level != "error" for finding in findings),
            redis=store.redis.address,
            scorer_seen_seconds_ago=store.clock() - beat.at if beat else None,
            markets=markets,
            rollouts=list(map(store.rollouts.with_status, await store.rollouts.all())),
            findings=sorted(findings, key=lambda finding: finding.level),
        )

    async def _reach(self, market: str, catalog: Catalog) -> Reach:
        known = self._reaches.get(market)
        if known and time.monotonic() < known.read_at + _REACH_SECONDS:
            return known
        sampled = await self._store.samples.size(market)
        members = np.append(catalog.active_in(market), False)
        lengths, reached = [], np.zeros(len(members), np.bool_)
        async for worker in self._store.samples.candidates(market, catalog):
            usable = worker.templates[members.take(worker.templates, mode="clip")]
            lengths.append(len(usable))
            reached[usable] = True
        self._reaches[market] = Reach(time.monotonic(), sampled, lengths, np.flatnonzero(reached))
        return self._reaches[market]
