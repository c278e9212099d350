"""Decides what workers saw, where the archive has both served lists and the app's reports."""

import pandas as pd

from lab.analysis.archived.days import local

_WORKER = ["market", "worker_id"]
_REPORT_DELAY = pd.Timedelta(hours=1)
_RESEND_DELAY = pd.Timedelta(minutes=10)


def what_was_seen(impressions: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return the impressions without resent reports, and without the lists that reports replace.

    A worker's reports replace the lists that they were served in that market on the same day, or
    within `_REPORT_DELAY` across midnight. Other served lists stay, since an app may report for
    only some of its users.

    Args:
        impressions: Rows of the archive, with a column `reported`.
        timezone: The time zone that decides the days.
    """
    if not impressions["reported"].any():
        return impressions
    rows = impressions.sort_values("served_at", kind="stable")
    reports, served = rows[rows["reported"]], rows[~rows["reported"]]

    # A resend that crosses the close of a round is archived in both rounds.
    same_position = reports.groupby([*_WORKER, "template_id", "rank"], observed=True)
    is_resend = same_position["served_at"].diff() <= _RESEND_DELAY

    times = reports[[*_WORKER, "served_at"]].drop_duplicates()
    times["reported_at"] = times["served_at"]
    is_replaced = pd.Series(False, served.index)
    for direction in ("backward", "forward"):
        near = pd.merge_asof(
            served[[*_WORKER, "served_at"]], times, on="served_at", by=_WORKER, direction=direction
        ).set_axis(served.index)
        served_at, reported_at = (
            local(near[name], timezone) for name in ("served_at", "reported_at")
        )
        is_replaced |= served_at.dt.floor("D") == reported_at.dt.floor("D")
        is_replaced |= (near["reported_at"] - near["served_at"]).abs() <= _REPORT_DELAY
    return pd.concat([served[~is_replaced], reports[~is_resend]])
