"""The paper's three panels: by impression, by template and day, and by market and day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lab.analysis.archived.logs import PAIR, Logs
from lab.analysis.archived.outcomes import STATE_ORDER, daily_outcomes
from lab.analysis.estimators.designs import Design
from tec.schemas.rollouts import Rollout

_CLOCK_SKEW = pd.Timedelta(minutes=1)
_ATTRIBUTION = pd.Timedelta(days=1)


def impression_panel(logs: Logs) -> pd.DataFrame:
    """Return the impressions with four more columns, which docs/reference/statistics.md defines.

    The columns are `favorited`, `matched`, `open_slot` and `repeat_views`. `open_slot` is False in
    a market whose data cannot tell: see `Sources`.
    """
    panel, events = logs.impressions.dropna(subset=PAIR, ignore_index=True), logs.events
    panel["pair"], panel["row"] = _pairs(panel), panel.index
    events = events.assign(pair=_pairs(events))

    # Credit a favorite to the worker's last impression of that template in the previous 24 hours.
    favorites = events.loc[events["type"] == "favorited", ["time", "pair"]]
    favorites["time"] = (favorites["time"] + _CLOCK_SKEW).dt.as_unit("ms")
    credited = pd.merge_asof(
        favorites, panel[["time", "pair", "row"]], on="time", by="pair", tolerance=_ATTRIBUTION
    )
    panel["favorited"] = panel["row"].isin(credited["row"])
    last_match = events[events["type"] == "matched"].groupby("pair")["time"].max()
    matched_at = last_match.reindex(panel["pair"]).set_axis(panel.index)
    panel["matched"] = panel["favorited"] & (matched_at + _CLOCK_SKEW >= panel["time"])

    offered = events.loc[(events["type"] == "posted") & (events["capacity"] > 0)]
    shown, posted = (pd.MultiIndex.from_frame(f[["template_id", "day"]]) for f in (panel, offered))
    panel["open_slot"] = _had_open_slot(panel, logs.offerings) | (
        shown.isin(posted) & panel["market"].isin(logs.sources.same_day)
    )
    is_new_day = ~panel.duplicated(["pair", "day"])
    panel["repeat_views"] = is_new_day.groupby(panel["pair"]).cumsum() - 1
    return panel.drop(columns=["pair", "row"])


def template_panel(impressions: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each market, day and template that was shown, from `impression_panel`.

    `recommended_workers` counts the workers who were shown the template on that day, and
    `subscribers` counts those of them who favorited it.
    """
    keys = ["market", "day", "template_id"]
    won = impressions.groupby([*keys, "worker_id"])["favorited"].max()
    return won.groupby(keys).agg(recommended_workers="size", subscribers="sum").reset_index()


def market_panel(logs: Logs, templates: pd.DataFrame, markets: Sequence[str]) -> pd.DataFrame:
    """Return the outcomes of every market on every day. `templates` is from `template_panel`.

    A count is 0 on a day with nothing to count. A mean or a rate with nothing to divide by is NaN.
    """
    cells = pd.MultiIndex.from_product([markets, logs.days], names=["market", "day"])
    daily = daily_outcomes(logs.events, logs.offerings, logs.sources, cells)
    shown = templates.groupby(["market", "day"])
    columns = {
        **daily[["favorites", "matches"]],
        **shown[["recommended_workers", "subscribers"]].mean().reindex(cells),
        "fill_rate": daily["fill_rate"],
        "templates_shown": shown.size().reindex(cells, fill_value=0),
    }
    return pd.DataFrame(columns).reset_index()


def market_strata(rollout: Rollout) -> dict[str, int] | None:
    """Return the number of each market's stratum, or None if the draw had no strata."""
    return {name: n for n, group in enumerate(rollout.strata) for name in group} or None


def panel_design(
    outcome: str, rows: pd.DataFrame, rollout: Rollout, start: pd.Timestamp, *, drift: bool = True
) -> Design:
    """Return the rollout's design for the markets that are in a panel's `rows`."""
    present, strata = set(rows["market"].unique()), market_strata(rollout)
    treated = [name for name in rollout.treated if name in present] or rollout.treated
    return Design(
        outcome, "market", "day", treated=treated, start=start, strata=strata, drift=drift
    )


def _pairs(frame: pd.DataFrame) -> "pd.Series[int]":
    """Return one integer for each row that identifies its pair of worker and template.

    Impressions and events share their categories, so a pair has the same integer in both.
    """
    workers, templates = (frame[column].cat.codes.astype(np.int64) for column in PAIR)
    return workers * 2**32 + templates


def _had_open_slot(impressions: pd.DataFrame, states: pd.DataFrame) -> "pd.Series[bool]":
    """Say for each impression whether its template had open capacity at that time.

    A state holds from its `updated_at` until the next state or the start of the shift. An
    offering's first state also holds back to its `posted_at`.

    Args:
        impressions: Rows with `time` and `template_id`, earliest first.
        states: Rows of the archive's offerings. `template_id` has the impressions' categories.
    """
    states = states.sort_values(STATE_ORDER)
    updated, starts = states["updated_at"], states["starts_at"]
    is_backdated = ~states.duplicated("offering_id") & (states["posted_at"] < updated)
    replaced = updated.groupby(states["offering_id"]).shift(-1)
    spans = pd.DataFrame(
        {
            "template": states["template_id"].cat.codes,
            "time": updated.mask(is_backdated, states["posted_at"]),
            "until": starts.mask(replaced < starts, replaced),
        }
    )
    spans = spans[~states["cancelled"] & (states["filled"] < states["capacity"])]
    spans = spans.sort_values("time")
    spans["until"] = spans.groupby("template")["until"].cummax()
    shown = impressions[["time"]].assign(template=impressions["template_id"].cat.codes)
    found = pd.merge_asof(shown, spans, on="time", by="template").set_axis(impressions.index)
    return found["time"] < found["until"]
