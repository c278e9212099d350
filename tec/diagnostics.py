"""Checking the store for common problems. `tec status` and `GET /status` report the findings."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.policies import POLICIES
from tec.schemas.status import Finding, MarketStatus, Status
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.heartbeat import Heartbeat
from tec.store.repositories.markets import MarketState
from tec.store.repositories.samples import SAMPLE_SIZE

HIGH_FALLBACK_SHARE = 0.5
_SHORT_LIST = 200

_NEARLY_FULL = 0.9
_REACH_SECONDS = 30.0


class _Reach(NamedTuple):
    """How many active candidates each sampled worker has, and which templates any of them has."""

    read_at: float
    list_lengths: list[int]
    templates: Integers


class Inspector:
    """Builds status reports for a store.

    Reuse one inspector for repeated reports: it caches each market's sample of workers for 30
    seconds.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._reaches: dict[str, _Reach] = {}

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
            findings += _of_rounds(market, round_seconds)
            findings += _of_backlog(name, len(await store.rounds.backlog.rounds(name)))
            if POLICIES[market.policy].follows_demand:
                findings += _of_candidates(state, catalog, await self._reach(name, catalog))
        findings += _of_scorer(beat, store.clock())
        for node in await store.redis.node_info():
            findings += (finding for finding in _of_redis(node) if finding not in findings)
        return Status(
            ok=all(finding.level != "error" for finding in findings),
            redis=store.redis.address,
            scorer_seen_seconds_ago=store.clock() - beat.at if beat else None,
            markets=markets,
            rollouts=list(map(store.rollouts.with_status, await store.rollouts.all())),
            findings=sorted(findings, key=lambda finding: finding.level),
        )

    async def _reach(self, market: str, catalog: Catalog) -> _Reach:
        known = self._reaches.get(market)
        if known and time.monotonic() < known.read_at + _REACH_SECONDS:
            return known
        members = np.append(catalog.active_in(market), False)
        lengths, reached = [], np.zeros(len(members), np.bool_)
        async for worker in self._store.samples.candidates(market):
            usable = worker.templates[members.take(worker.templates, mode="clip")]
            lengths.append(len(usable))
            reached[usable] = True
        self._reaches[market] = _Reach(time.monotonic(), lengths, np.flatnonzero(reached))
        return self._reaches[market]


def _of_rounds(market: MarketStatus, round_seconds: float) -> Iterator[Finding]:
    name, last = market.market, market.last_round
    if (age := market.table_age_seconds) > 2 * round_seconds:
        detail = f"The table of {name!r} is {age:,.0f} s old. Check `tec score` and its log."
        yield Finding(code="stale_table", level="error", market=name, detail=detail)
    # Round 0 has no thresholds yet, so the fallback fills all of its lists.
    if last and last.round and last.fallback_share > HIGH_FALLBACK_SHARE:
        detail = (
            f"The fallback filled {last.fallback_share:.0%} of list positions in {name!r} in the "
            "last round, so lists are close to Greedy. Load longer candidate lists."
        )
        yield Finding(code="high_fallback_share", level="warning", market=name, detail=detail)


def _of_backlog(market: str, rounds: int) -> Iterator[Finding]:
    if rounds > 2:
        detail = (
            f"{rounds:,} closed rounds of {market!r} wait in Redis for the archive. Check the "
            "scorer's log and its disk."
        )
        yield Finding(code="archive_backlog", level="error", market=market, detail=detail)


def _of_candidates(state: MarketState, catalog: Catalog, reach: _Reach) -> Iterator[Finding]:
    name, members = state.market, np.flatnonzero(catalog.active_in(state.market))
    enough = min(_SHORT_LIST, len(members) // 2)
    if reach.list_lengths and (usual := np.median(reach.list_lengths)) < enough:
        detail = (
            f"The median worker in {name!r} has {usual:.0f} of its {len(members):,} templates as "
            f"candidates. Only candidates can be recommended: load {enough} or more per worker."
        )
        yield Finding(code="short_candidate_lists", level="warning", market=name, detail=detail)

    table = state.table(members, catalog)
    in_demand = table.in_demand(state.settings) & (table["exposure"] == 0)
    if len(unreached := np.setdiff1d(members[in_demand], reach.templates)):
        ids = ", ".join(repr(catalog.ids[index]) for index in unreached[:5].tolist())
        sampled = len(reach.list_lengths) >= SAMPLE_SIZE
        detail = (
            f"Templates with demand in {name!r} that no {'sampled ' * sampled}worker has as a "
            f"candidate: {len(unreached):,}, such as {ids}. Load predictions for them."
        )
        yield Finding(code="unreachable_templates", level="warning", market=name, detail=detail)


def _of_scorer(beat: Heartbeat | None, now: float) -> Iterator[Finding]:
    if beat is None:
        detail = "No scorer is on a schedule yet. Run `tec score`, or `tec score --once` from cron."
        yield Finding(code="no_scorer", level="warning", detail=detail)
    elif now > beat.next_by:
        detail = f"No scorer has reported for {now - beat.at:,.0f} s. Restart `tec score`."
        yield Finding(code="dead_scorer", level="error", detail=detail)


def _of_redis(info: dict[str, Any]) -> Iterator[Finding]:
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        detail = (
            f"Redis has the eviction policy {policy}, so it may silently drop workers and event "
            "ids. Set maxmemory-policy to noeviction."
        )
        yield Finding(code="eviction_policy", level="error", detail=detail)
    if not info.get("aof_enabled", True):
        detail = "Redis keeps no append-only file, so a restart loses data. Set appendonly to yes."
        yield Finding(code="persistence_off", level="warning", detail=detail)
    if info.get("role") == "slave":
        detail = "Redis is a read-only replica. Point TEC_REDIS_URL at the master."
        yield Finding(code="read_only", level="error", detail=detail)
    if (most := info.get("maxmemory")) and (share := info["used_memory"] / most) > _NEARLY_FULL:
        detail = f"Redis uses {share:.0%} of its memory. Writes fail at 100%, so raise maxmemory."
        yield Finding(code="memory_full", level="error" if share >= 1 else "warning", detail=detail)
