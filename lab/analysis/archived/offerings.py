"""Reads two measures from the states of offerings: a day's filled slots, and open capacity."""

import pandas as pd

_ORDER = ["updated_at", "received_at"]


def started_slots(states: pd.DataFrame) -> pd.DataFrame:
    """Return the `capacity` and `filled` slots of the offerings that started, by market and day.

    Each offering counts by its latest state, unless that is cancelled. An overbooked offering
    counts as full.

    Args:
        states: Rows of the archive's offerings, with `day` as the day of `starts_at`.
    """
    latest = states.sort_values(_ORDER).drop_duplicates("offering_id", keep="last")
    held = latest[~latest["cancelled"]]
    slots = held[["capacity", "filled"]].clip(upper=held["capacity"], axis=0)
    return slots.groupby([held["market"], held["day"]]).sum()


def had_open_slot(impressions: pd.DataFrame, states: pd.DataFrame) -> "pd.Series[bool]":
    """Say for each impression whether its template had open capacity at that time.

    A state holds from its `updated_at` until the next state or the start of the shift. An
    offering's first state also holds back to its `posted_at`.

    Args:
        impressions: Rows with `time` and `template_id`, earliest first.
        states: Rows of the archive's offerings. `template_id` has the impressions' categories.
    """
    states = states.sort_values(_ORDER)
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
