"""The daily outcomes of any markets in the archive, for planning a rollout."""

from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd

from lab.analysis.archived.days import whole_days
from lab.analysis.archived.logs import MARGIN, read_events, read_offerings, read_table
from lab.analysis.archived.outcomes import daily_outcomes, find_sources
from tec.archive import Archive
from tec.archive.folder import day_of
from tec.errors import InputError


def market_days(
    archive: Archive,
    markets: Sequence[str] | None = None,
    days: int | None = None,
    *,
    timezone: str = "UTC",
) -> pd.DataFrame:
    """Return a row for each market and each day that its archived rounds cover whole.

    The outcomes are those of a rollout's analysis. No impressions are read.

    Args:
        archive: The archive to read.
        markets: The markets to read. All of the archive's if None.
        days: Keep only this many days, up to the last whole day of any market. All if None.
        timezone: The name of the time zone that decides the days.

    Returns:
        The columns `market`, `day` (a midnight without a zone), `matches`, `fill_rate` and
        `favorites`. A market has no row for a day that is not whole, so markets can differ in
        their days.

    Raises:
        InputError: `days` is below 1, or the archive has no whole day of a market that was named,
            or of any market.
    """
    if days is not None and days < 1:
        raise InputError(f"days must be 1 or more, not {days}.")
    names = archive.markets("rounds") if markets is None else list(dict.fromkeys(markets))
    archived = [day for name in names for day in archive.day_keys("rounds", name)]
    end = max(map(day_of, archived), default=date.min)
    first = date.fromordinal(max(end.toordinal() - days - MARGIN.days, 1)) if days else date.min
    rounds = read_table(archive, "rounds", names, ["opened_at", "closed_at"], first=first)
    whole = whole_days(rounds, timezone)
    if days and len(whole):
        whole = whole[(whole["day"].max() - whole["day"]) // timedelta(1) < days]
    absent = [name for name in markets or () if name not in set(whole["market"])]
    if absent or whole.empty:
        raise InputError(
            f"The archive at {archive} has no whole day of "
            f"{repr(absent[0]) if absent else 'any market'}"
            f"{f' among its last {days} days' if days else ''}. Check --archive-dir."
        )
    covered = pd.DatetimeIndex(whole["day"].unique()).sort_values()
    events = read_events(archive, names, covered, timezone)
    offerings = read_offerings(archive, names, covered, timezone)
    cells = pd.MultiIndex.from_frame(whole)
    return daily_outcomes(events, offerings, find_sources(events, offerings), cells).reset_index()
