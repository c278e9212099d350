"""Finds the days of a rollout that are fully archived and ran under the planned policies."""

import json
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from tec.algorithms.arrays import Floats
from tec.errors import InputError
from tec.schemas.rollouts import Rollout

_ONE_DAY = pd.Timedelta(days=1)
# Both are shares of a day. Policies switch only when a round closes, which can be a little late.
_MOST_MISSING = 1e-4
_MOST_OFF_PLAN = 0.05


class Days(NamedTuple):
    """The usable days before and after the start, each as its midnight in the rollout's zone."""

    before: pd.DatetimeIndex
    after: pd.DatetimeIndex
    left_out: dict[str, str]
    """For each reason that days were left out, a sentence that names those days."""


def local(times: pd.Series, timezone: str) -> pd.Series:
    """Convert times to the time zone, and drop the zone from the result."""
    return times.dt.tz_convert(timezone).dt.tz_localize(None)


def usable_days(rounds: pd.DataFrame, rollout: Rollout) -> Days:
    """Return the days that can be compared across all of the rollout's markets.

    A day is usable if archived rounds cover the whole of it in every market, and no market served
    an unplanned policy for more than 5% of it. If the rollout does not start at midnight, the day
    of the start is left out.

    Args:
        rounds: The archive's rounds, with `market`, `policy`, `opened_at` and `closed_at`.
        rollout: The plan to check the rounds against.

    Raises:
        InputError: A market has no round, or no usable day is left before or after the start.
    """
    planned = pd.Series(pd.to_datetime([*rollout.window, rollout.start], utc=True))
    first, last, start = local(planned, rollout.timezone)
    by_market = _in_zone(rounds, rollout.timezone).groupby("market")
    if absent := [market for market in rollout.markets if market not in by_market.groups]:
        raise InputError(
            f"The archive has no round of {absent[0]!r} from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    first = max(first.floor("D"), by_market["opened_at"].min().max().ceil("D"))
    last = min(last, by_market["closed_at"].max().min()).floor("D")
    days = pd.date_range(first, last - _ONE_DAY, unit="ms")
    days = days[(days < start.floor("D")) | (days >= start)]

    missing, off_plan = np.zeros((2, len(days)), bool)
    for market, own in by_market:
        shares, is_treated = _shares(own, days), (days >= start) & (market in rollout.treated)
        policies = np.where(is_treated, rollout.treatment_policy, rollout.control_policy)
        is_other = own["policy"].to_numpy(str)[:, None] != policies
        missing |= shares.sum(axis=0) < 1 - _MOST_MISSING
        off_plan |= (shares * is_other).sum(axis=0) > _MOST_OFF_PLAN
    causes = {
        "incomplete": (missing, "The archive lacks some rounds of"),
        "off_plan": (off_plan, "A market served another policy than planned on"),
    }
    left_out = {
        name: f"{cause} {', '.join(days[found].strftime('%Y-%m-%d'))}."
        for name, (found, cause) in causes.items()
        if found.any()
    }

    days = days[~missing & ~off_plan]
    before, after = days[days < start], days[days >= start]
    if before.empty or after.empty:
        side = "before the start, so there is no pre-period" if before.empty else "since the start"
        reason = (
            f"The archive has no whole day of all markets {side}. "
            f"The rollout starts on {start:%Y-%m-%d at %H:%M}, {rollout.timezone} time."
        )
        raise InputError(" ".join([reason, *left_out.values()]))
    return Days(before, after, left_out)


def whole_days(rounds: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return the `market` and `day` of each day that a market's rounds cover whole."""
    found: list[tuple[str, pd.Timestamp]] = []
    for market, own in _in_zone(rounds, timezone).groupby("market"):
        days = pd.date_range(own["opened_at"].min().floor("D"), own["closed_at"].max(), unit="ms")
        is_whole = _shares(own, days).sum(axis=0) >= 1 - _MOST_MISSING
        found += [(str(market), day) for day in days[is_whole]]
    return pd.DataFrame(sorted(found), columns=["market", "day"])


def long_rounds(rounds: pd.DataFrame, rollout: Rollout) -> list[str]:
    """Warn of a round of the rollout that lasted many times as long as usual, and a day or more."""
    first, last = rollout.window
    rounds = rounds[(rounds["closed_at"] > first) & (rounds["opened_at"] < last)]
    days = (rounds["closed_at"] - rounds["opened_at"]) / _ONE_DAY
    if not days.max() >= max(1, 3 * days.median()):
        return []
    longest = rounds.iloc[days.argmax()]
    return [
        f"A round of {longest['market']} stayed open for {days.max():.1f} days from "
        f"{longest['opened_at']:%Y-%m-%d}, as when the scorer is down. Lists did not follow demand "
        "meanwhile, and those served again on a later day are missing from the impressions."
    ]


def changed_settings(rounds: pd.DataFrame, rollout: Rollout) -> list[str]:
    """Warn of each setting but the policy that changed in the baseline days or the rollout."""
    first, last = rollout.window
    rounds = rounds[(rounds["closed_at"] >= first) & (rounds["closed_at"] <= last)]
    found: dict[tuple[object, str], str] = {}
    for market, own in _in_zone(rounds.dropna(subset="settings"), rollout.timezone).groupby(
        "market"
    ):
        states = zip(map(json.loads, own["settings"]), own["closed_at"], strict=True)
        for (old, _), (new, time) in pairwise(states):
            for name in (name for name in new if old.get(name, new[name]) != new[name]):
                was, now = (json.dumps(state[name]) for state in (old, new))
                found.setdefault((market, name), f"from {was} to {now} on {time:%Y-%m-%d}")
    return [
        f"The setting {name} of {market} changed {change}. The lift includes any effect of that."
        for (market, name), change in found.items()
        if name != "policy"
    ]


def _in_zone(rounds: pd.DataFrame, timezone: str) -> pd.DataFrame:
    times = {name: local(rounds[name], timezone) for name in ("opened_at", "closed_at")}
    return rounds.assign(**times).sort_values("opened_at")


def _shares(rounds: pd.DataFrame, days: pd.DatetimeIndex) -> Floats:
    """Return the share of each day that each round covers, with a row for each round.

    Rounds can overlap after a backup is restored. The overlap counts for the earlier round only.
    """
    ends = rounds["closed_at"].cummax()
    starts = rounds["opened_at"].mask(rounds["opened_at"] < ends.shift(), ends.shift())
    until, since = (
        ((times.to_numpy()[:, None] - days.to_numpy()) / _ONE_DAY).clip(0, 1)
        for times in (ends, starts)
    )
    shares: Floats = until - since
    return shares
