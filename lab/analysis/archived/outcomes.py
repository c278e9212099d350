"""The outcomes of a market and day that need no impressions: matches, fill rate and favorites."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

STATE_ORDER = ["updated_at", "received_at"]

# The share of matched and unfilled slots that may exceed their template's postings of the same day.
_MOST_CARRIED_OVER = 0.01


class Sources(NamedTuple):
    """Which markets' data can support each measure."""

    matched: frozenset[str]
    """The markets that send `matched` events."""
    offerings: frozenset[str]
    """The markets that send offerings."""
    same_day: frozenset[str]
    """The other markets whose events show that slots are settled on the day they are posted."""

    def by_filled_slots(self, markets: Sequence[str]) -> frozenset[str]:
        """Return the markets whose matches are counted from offerings, and not from events.

        All markets use the same source if they can.
        """
        if self.offerings.issuperset(markets) and not self.matched.issuperset(markets):
            return self.offerings
        return self.offerings - self.matched


def find_sources(events: pd.DataFrame, offerings: pd.DataFrame) -> Sources:
    """Find out what each market sends. The tables are those of `Logs`."""
    with_offerings = frozenset(offerings.loc[offerings["day"].notna(), "market"].unique())
    slots = _slots(events[~events["market"].isin(with_offerings)], ["market", "day", "template_id"])
    settled = slots["matched"] + slots["unfilled"]
    carried = (settled - slots["posted"]).clip(lower=0).groupby("market").sum()
    is_same_day = carried < _MOST_CARRIED_OVER * settled.groupby("market").sum()
    return Sources(
        matched=frozenset(events.loc[events["type"] == "matched", "market"].unique()),
        offerings=with_offerings,
        same_day=frozenset(carried.index[is_same_day]),
    )


def daily_outcomes(
    events: pd.DataFrame, offerings: pd.DataFrame, sources: Sources, cells: pd.MultiIndex
) -> pd.DataFrame:
    """Return `matches`, `fill_rate` and `favorites` for each market and day of `cells`.

    A count is 0 on a day with nothing to count. The fill rate is NaN on a day without slots, and
    in a market whose data cannot support it.
    """
    markets = cells.get_level_values("market")
    counts = _slots(events, ["market", "day"]).reindex(cells, fill_value=0)
    started = _started_slots(offerings).reindex(cells, fill_value=0)
    has_offerings = markets.isin(sources.offerings)
    filled = counts["matched"].where(
        markets.isin(sources.matched), counts["posted"] - counts["unfilled"]
    )
    filled = filled.mask(has_offerings, started["filled"])
    capacity = counts["posted"].where(markets.isin(sources.same_day))
    capacity = capacity.mask(has_offerings, started["capacity"])
    by_slots = markets.isin(sources.by_filled_slots(list(markets.unique())))
    return pd.DataFrame(
        {
            "matches": counts["matched"].mask(by_slots, started["filled"]),
            "fill_rate": (filled / capacity.where(capacity > 0)).clip(0, 1),
            "favorites": counts["favorited"],
        }
    ).astype(float)


def _slots(events: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add up each type of event by `keys`. A worker's event counts as one."""
    sizes = events["capacity"].fillna(1)
    kinds = ("posted", "unfilled", "matched", "favorited")
    columns = pd.DataFrame({kind: sizes.where(events["type"] == kind, 0) for kind in kinds})
    return columns.groupby([events[key] for key in keys]).sum()


def _started_slots(states: pd.DataFrame) -> pd.DataFrame:
    """Return the `capacity` and `filled` slots of the offerings that started, by market and day.

    Each offering counts by its latest state, unless that is cancelled. An overbooked offering
    counts as full.

    Args:
        states: Rows of the archive's offerings, with `day` as the day of `starts_at`.
    """
    latest = states.sort_values(STATE_ORDER).drop_duplicates("offering_id", keep="last")
    held = latest[~latest["cancelled"]]
    slots = held[["capacity", "filled"]].clip(upper=held["capacity"], axis=0)
    return slots.groupby([held["market"], held["day"]]).sum()
