"""Findings about what a market is fed: its demand, and its workers' candidates."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from tec.schemas import RoundSummary
from tec.schemas.markets import DaySummary
from tec.schemas.status import Finding, MarketStatus
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.notices import Notice

# A little over a day, so that neither a night nor a daily import sets it off.
_SILENT_HOURS = 26
_STOPPED_HOURS = 48
_STALE_CANDIDATES_HOURS = 50
_BOTH_FEEDS_HOURS = 24

_RESET = "POST /markets/{market}/reset"


def of_feeds(
    market: MarketStatus, history: Sequence[RoundSummary], now: float
) -> Iterator[Finding]:
    """Find a feed that has stopped, and demand that arrives in two forms at once.

    `history` is used only if no demand has been seen arriving.
    """
    name = market.market
    feeds = (market.offerings_age_seconds, market.events_age_seconds)
    ages = [seconds / 3600 for seconds in feeds if seconds is not None]
    if len(ages) == len(feeds) and max(ages) < _BOTH_FEEDS_HOURS:
        detail = (
            f"Market {name!r} gets both offerings and posted or unfilled events, so its slots "
            f"count twice. Stop sending those events, then start the scores again with {_RESET}."
        )
        yield Finding(code="double_demand", level="warning", market=name, detail=detail)

    if not ages and history:
        fed = [each.closed_at for each in history if each.posted or each.unfilled]
        ages = [(now - max(fed, default=history[0].opened_at).timestamp()) / 3600]
    if market.active_templates and (hours := min(ages, default=0)) > _SILENT_HOURS:
        detail = (
            f"No offering or capacity event has arrived for {name!r} in {hours:,.0f} hours, so its "
            "lists follow old demand. Check the job that sends them."
        )
        stopped = hours > _STOPPED_HOURS
        yield Finding(
            code="demand_stopped",
            level="error" if stopped else "warning",
            market=name,
            detail=detail,
        )

    if (hours := (market.candidates_age_seconds or 0) / 3600) > _STALE_CANDIDATES_HOURS:
        detail = (
            f"The candidates of {name!r} were last loaded {hours:,.0f} hours ago, so they miss new "
            "workers and templates. Check the job that runs `tec import candidates`."
        )
        yield Finding(code="stale_candidates", level="warning", market=name, detail=detail)


def of_new_market(market: MarketStatus, days: Sequence[DaySummary]) -> Iterator[Finding]:
    """Find a market that has no templates, or that has never had a shift."""
    name, cure = market.market, "Send them with `tec sync FILE` or `tec import {} FILE`.".format
    feeds = (market.offerings_age_seconds, market.events_age_seconds)
    if not market.active_templates:
        detail = f"Market {name!r} has no templates, so its lists are empty. {cure('templates')}"
        yield Finding(code="no_templates", level="warning", market=name, detail=detail)
    if feeds == (None, None) and not any(day.posted or day.unfilled for day in days):
        detail = f"Market {name!r} has no shifts yet, so lists ignore demand. {cure('offerings')}"
        yield Finding(code="no_shifts", level="warning", market=name, detail=detail)


def of_exposure(market: str, history: Sequence[RoundSummary]) -> Iterator[Finding]:
    """Find a market that has had demand, but no recorded list, for over a day."""
    unseen = list(takewhile(lambda each: not each.exposure, reversed(history)))
    hours = (unseen[0].closed_at - unseen[-1].opened_at).total_seconds() / 3600 if unseen else 0
    if hours > _SILENT_HOURS and any(each.posted > 0 for each in unseen):
        detail = (
            f"No list of {market!r} has counted as exposure in {hours:,.0f} hours, so its scores "
            "follow demand alone. Check that the app fetches lists. If it passes record=false, it "
            "must report what it shows with POST /impressions."
        )
        yield Finding(code="no_exposure", level="warning", market=market, detail=detail)


def of_notices(market: str, notices: Sequence[Notice], catalog: Catalog) -> Iterator[Finding]:
    """Word what the scorer noticed, except about templates that have been dealt with since."""
    for notice in notices:
        wanted = notice.code == "dominant_template"
        indexes = ((name, catalog.indexes.get(name)) for name in notice.template_ids)
        names = [name for name, n in indexes if n is not None and catalog.active[n] == wanted]
        if notice.template_ids and not names:
            continue
        ids = ", ".join(map(repr, names))
        detail = {
            "dominant_template": (
                f"Template {ids} has {notice.slots:,} slots, {notice.share:.0%} of the last day's "
                f"in {market!r}, and takes exposure from all others. If that is a mistake, send "
                f"the corrected offering. After a wrong event, use {_RESET}."
            ),
            "old_events": (
                f"A round of {market!r} counted {notice.slots:,} slots of events that were over "
                f"two days old, {notice.share:.0%} of its total, as new demand. If that was a "
                f"back-fill, use {_RESET}, and set the market's max_event_age_hours."
            ),
            "events_lost": (
                f"Redis lost the end of the event log of {market!r} within the last day, in a "
                "failover or a flush. Send the latest events and all offerings again."
            ),
            "retired_demand": (
                f"{notice.slots:,} slots were posted for retired templates of {market!r}, such as "
                f"{ids}, which no list shows. If a template was retired on purpose, cancel its "
                "shifts. If not, send it with active true, and then its offerings again."
            ),
        }[notice.code]
        yield Finding(code=notice.code, level="warning", market=market, detail=detail)
