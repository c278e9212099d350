"""Findings about one market."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.diagnostics.profiles import SampledProfiles
from tec.schemas import RoundSummary
from tec.schemas.status import Finding, MarketStatus
from tec.store.encodings.catalog import Catalog
from tec.store.repositories.heartbeat import CLOCK_SLACK_SECONDS
from tec.store.repositories.markets import MarketState
from tec.store.repositories.samples import MOST_LOST_SHARE, SAMPLE_SIZE

HIGH_FALLBACK_SHARE = 0.5
_SHORT_LIST = 200
_ENOUGH_WORKERS = 30
_MANY_TEMPLATES_SHARE = 0.1
# Erasures leave gaps in a full sample, so only a smaller one is taken to hold every worker.
_WHOLE_MARKET = 0.9 * SAMPLE_SIZE


class Reach(NamedTuple):
    """How many active candidates each sampled worker has, and which templates any of them has."""

    read_at: float
    sampled: int
    """How many workers the sample lists. Those who were lost have no length."""
    list_lengths: list[int]
    templates: Integers
    catalog_version: int
    """The catalog's version at the last full load. Workers cannot have newer templates yet."""
    profiles: SampledProfiles

    @property
    def has_candidates(self) -> bool:
        """Whether the market runs on stored candidates, or has no workers at all to run on."""
        return self.sampled > 0 or not self.profiles.sampled

    def could_be_longer(self, templates: int) -> bool:
        """Return whether the median worker's candidates leave out a tenth of these templates."""
        return self.has_candidates and np.median(self.list_lengths or [0]).item() < 0.9 * templates


def of_rounds(market: MarketStatus, round_seconds: float) -> Iterator[Finding]:
    """Find trouble with the closing of rounds."""
    name = market.market
    if (age := market.table_age_seconds) > 2 * round_seconds:
        detail = f"The table of {name!r} is {age:,.0f} s old. Check `tec score` and its log."
        yield Finding(code="stale_table", level="error", market=name, detail=detail)
    if age < -CLOCK_SLACK_SECONDS:
        detail = (
            f"The table of {name!r} was published {-age:,.0f} s in the future. Correct the clock "
            "of the scorer's machine, or of this one."
        )
        yield Finding(code="clock_ahead", level="error", market=name, detail=detail)


def of_fallback(market: str, day: Sequence[RoundSummary]) -> Iterator[Finding]:
    """Find lists that the fallback mostly fills, from the rounds of about the last day."""
    # Round 0 has no thresholds yet, so the fallback fills all of its lists.
    if not (day := [each for each in day if each.round]) or not (last := day[-1]).exposure:
        return
    # The few lists of a round at night say little by themselves.
    usual = np.average([r.fallback_share for r in day], weights=[r.exposure for r in day])
    is_sure = last.workers >= _ENOUGH_WORKERS or usual > HIGH_FALLBACK_SHARE
    if is_sure and last.fallback_share > HIGH_FALLBACK_SHARE:
        detail = (
            f"The fallback filled {last.fallback_share:.0%} of list positions in {market!r} in the "
            "last round, so lists are close to Greedy. Load longer candidate lists."
        )
        yield Finding(code="high_fallback_share", level="warning", market=market, detail=detail)


def of_backlog(market: str, rounds: int) -> Iterator[Finding]:
    """Find an archive that has fallen behind."""
    if rounds > 2:
        detail = (
            f"{rounds:,} closed rounds of {market!r} wait in Redis for the archive. Check the "
            "scorer's log, and its disk or bucket."
        )
        yield Finding(code="archive_backlog", level="error", market=market, detail=detail)


def enough_candidates(templates: int) -> int:
    """Return how many candidates the median worker needs, for a policy to have room to steer."""
    return min(_SHORT_LIST, templates // 2)


def of_candidates(state: MarketState, catalog: Catalog, reach: Reach) -> Iterator[Finding]:
    """Find candidate lists that keep the policy from steering."""
    name, members = state.market, np.flatnonzero(catalog.active_in(state.market))
    was_loaded = catalog.reset_versions[members] <= reach.catalog_version
    enough = enough_candidates(int(was_loaded.sum()))
    if reach.list_lengths and (usual := np.median(reach.list_lengths)) < enough:
        detail = (
            f"The median worker in {name!r} has {usual:.0f} of its {len(members):,} templates as "
            f"candidates. Only candidates can be recommended: load {enough} or more per worker."
        )
        yield Finding(code="short_candidate_lists", level="warning", market=name, detail=detail)

    table = state.table(members, catalog)
    in_demand = table.in_demand(state.settings) & (table["day_exposure"] == 0) & was_loaded
    in_demand &= ~table.paused(catalog)
    unreached = np.setdiff1d(members[in_demand], reach.templates)
    ids = ", ".join(repr(catalog.ids[index]) for index in unreached[:5].tolist())
    if len(unreached) and reach.sampled < _WHOLE_MARKET:
        detail = (
            f"Templates with demand in {name!r} that no worker has as a candidate: "
            f"{len(unreached):,}, such as {ids}. Load predictions for them."
        )
        yield Finding(code="unreachable_templates", level="warning", market=name, detail=detail)
    elif len(unreached) > _MANY_TEMPLATES_SHARE * len(members):
        detail = (
            f"{len(unreached):,} of the {len(members):,} templates in {name!r} have demand, got no "
            f"exposure in the last day, and are candidates of none of {reach.sampled:,} sampled "
            f"workers, such as {ids}. Other workers may have them. Check their predictions."
        )
        yield Finding(code="rare_templates", level="warning", market=name, detail=detail)


def of_empty_lists(market: str, reach: Reach) -> Iterator[Finding]:
    """Find a market in which most workers have nothing that could be shown."""
    if (empty := reach.list_lengths.count(0)) > len(reach.list_lengths) / 2:
        detail = (
            f"{empty:,} of {len(reach.list_lengths):,} sampled workers in {market!r} have no "
            "candidate that is active there. If their templates moved to another market, import "
            "their candidates with that market, or name it in each request."
        )
        yield Finding(code="empty_lists", level="warning", market=market, detail=detail)


def of_losses(state: MarketState, reach: Reach) -> Iterator[Finding]:
    """Find what Redis has lost of the market."""
    name = state.market
    if state.was_lost:
        detail = (
            f"Redis lost the state of {name!r}, which started again with default settings and "
            "scores. Restore a backup, or send its settings again with PUT /markets/{market}."
        )
        yield Finding(code="market_lost", level="error", market=name, detail=detail)
    if (lost := reach.sampled - len(reach.list_lengths)) > MOST_LOST_SHARE * reach.sampled:
        detail = (
            f"Redis lost the candidates of {lost:,} of {reach.sampled:,} sampled workers in "
            f"{name!r}. Restore a backup, or import the candidates again."
        )
        yield Finding(code="workers_lost", level="error", market=name, detail=detail)
