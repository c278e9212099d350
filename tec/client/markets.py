"""The calls on markets and health. Both clients have each public function here as a method."""

import math
from typing import Any

import httpx

from tec.client.encoding import segment
from tec.client.steps import Request, Steps, fetch, get, put, send
from tec.client.values import plain
from tec.schemas import Market, MarketDetail, MarketList, RoundSummary, ThresholdPage
from tec.schemas.markets import DayList, DaySummary, RoundList
from tec.schemas.status import Status


def markets() -> Steps[list[Market]]:
    """Return every market's settings and state."""
    return (yield from get(MarketList, "/markets")).markets


def market(market: str) -> Steps[MarketDetail]:
    """Return the market's settings, state and boundary, or raise `ApiError` with 404."""
    return get(MarketDetail, f"/markets/{segment(market)}")


def put_market(market: str, **settings: Any) -> Steps[MarketDetail]:
    """Create the market or change its settings, and return the market as it then is.

    Args:
        market: The market's name.
        **settings: Fields of `tec.schemas.MarketUpdate`, such as `policy="greedy"`. Fields that
            are not given keep their values.

    Raises:
        ApiError: With status 409 if the policy would change while a rollout controls it.
    """
    # NaN is sent as it is, and refused, because a null would turn the setting off.
    return put(MarketDetail, f"/markets/{segment(market)}", plain(settings, math.nan))


def reset_market(market: str) -> Steps[MarketDetail]:
    """Start every score of the market again. Its settings and its offerings stay."""
    return fetch(MarketDetail, Request("POST", f"/markets/{segment(market)}/reset"))


def delete_market(market: str) -> Steps[None]:
    """Delete the market with its templates and its state. Its workers and its archive stay."""
    return send(Request("DELETE", f"/markets/{segment(market)}"))


def days(market: str) -> Steps[list[DaySummary]]:
    """Return the totals of the market's latest days, oldest first."""
    return (yield from get(DayList, f"/markets/{segment(market)}/days")).days


def thresholds(market: str, *, limit: int = 1000, offset: int = 0) -> Steps[ThresholdPage]:
    """Return a page of the market's active templates, highest threshold first.

    Args:
        market: The market's name.
        limit: The most templates to return, up to 100,000.
        offset: How many templates to skip.
    """
    path = f"/markets/{segment(market)}/thresholds"
    return get(ThresholdPage, path, limit=limit, offset=offset)


def rounds(market: str) -> Steps[list[RoundSummary]]:
    """Return the market's latest closed rounds, 200 at most, oldest first."""
    return (yield from get(RoundList, f"/markets/{segment(market)}/rounds")).rounds


def status() -> Steps[Status]:
    """Return what `tec status` shows: each market's state, the rollouts, and any problems."""
    return get(Status, "/status")


def is_alive() -> Steps[bool]:
    """Return whether the service is up. This makes one attempt, with no retries."""
    return _probe("/healthz")


def is_ready() -> Steps[bool]:
    """Return whether the service is up and can use Redis. This makes one attempt."""
    return _probe("/readyz")


def _probe(path: str) -> Steps[bool]:
    outcome = yield Request("GET", path, retry=False)
    return isinstance(outcome, httpx.Response) and outcome.is_success
