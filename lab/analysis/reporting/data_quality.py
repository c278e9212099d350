"""Says where a rollout's measures come from, and warns of data that is missing."""

from collections.abc import Iterable, Sequence

import pandas as pd

from lab.analysis.archived.days import local
from lab.analysis.archived.outcomes import Sources
from lab.analysis.reporting.decision import OUTCOMES
from tec.schemas.rollouts import Rollout

# At this daily mean, a day without any has a chance of 2 in a billion if matches are independent.
_NEVER_ZERO = 20


def without_demand(sources: Sources, markets: Iterable[str]) -> str:
    """Say which markets have no fill rate or open slots, and why. Empty if all have them."""
    lacking = [name for name in markets if name not in sources.offerings | sources.same_day]
    if not lacking:
        return ""
    return (
        f"The archive has no offerings of {', '.join(lacking)} for these days. Events do not say "
        "when a shift starts, and these do not show that slots are settled on the day of posting. "
        "Send offerings to get this measure."
    )


def without_outcome(days: pd.DataFrame, outcome: str, sources: Sources) -> tuple[list[str], str]:
    """Return the markets that have nothing of `outcome` on any day, and a sentence on them.

    Such a market most likely does not send the data, and its zeros would pass for a steady level.
    """
    has_some = days.groupby("market")[outcome].any()
    silent = list(map(str, has_some.index[~has_some]))
    if outcome == "fill_rate" and (reason := without_demand(sources, silent)):
        return silent, reason
    where = f" in {', '.join(silent)}" if has_some.any() else ""
    return silent, f"The archive has no {OUTCOMES[outcome].lower()}{where} on these days."


def describe_matches(sources: Sources, markets: Sequence[str]) -> str:
    """Say what the matches were counted from."""
    by_slots = sources.by_filled_slots(markets)
    slots = "the filled slots of the offerings that started on each day"
    if by_slots.issuperset(markets):
        return f"Matches are {slots}, because not every market sends matched events."
    others = f", or in {', '.join(sorted(by_slots))} {slots}" if by_slots else ""
    return f"Matches are the matched events of each day{others}."


def is_gap(days: pd.DataFrame) -> "pd.Series[bool]":
    """Say for each market and day whether a busy market had no match."""
    is_zero = days["matches"] == 0
    usual = days["matches"].mask(is_zero).groupby(days["market"]).transform("mean")
    return is_zero & (usual >= _NEVER_ZERO)


def gaps_in_matches(days: pd.DataFrame) -> list[str]:
    """Warn of each busy market that has days without a match, as when its feed was down."""
    warnings = []
    for market, own in days.groupby("market"):
        if (is_zero := is_gap(own)).any():
            usual = own.loc[~is_zero, "matches"].mean()
            warnings.append(
                f"{market} has no match on {is_zero.sum()} of {len(own)} days, first on "
                f"{own.loc[is_zero, 'day'].min():%Y-%m-%d}, and {usual:,.0f} a day otherwise. "
                "If data is missing for those days, the lift is wrong."
            )
    return warnings


def missing_days(days: pd.DataFrame, start: pd.Timestamp, rollout: Rollout) -> list[str]:
    """Warn of markets without a baseline, of a short baseline, and of a look before the end."""
    found = []
    firsts = days[days["matches"] > 0].groupby("market")["day"].min()
    if late := ", ".join(map(str, firsts.index[firsts >= start])):
        found.append(f"The lift leaves out {late}, with no match before the start.")
    # A start in mid-day can cost one day.
    if (used := days.loc[days["day"] < start, "day"].nunique()) < rollout.before_days - 1:
        found.append(
            f"Only {used} of the {rollout.before_days} planned days before the start could be "
            "used. The others were not archived whole under the control policy, or retention "
            "deleted them."
        )
    end = local(pd.Series(pd.to_datetime([rollout.end], utc=True)), rollout.timezone)[0]
    planned, last = end.floor("D") - pd.Timedelta(days=1), days["day"].max()
    if last < planned:
        found.append(
            f"The data ends on {last:%Y-%m-%d}, and the plan on {planned:%Y-%m-%d}. The interval "
            "holds for one look: stopping as soon as a gain shows finds more gains that are not "
            "there."
        )
    return found
