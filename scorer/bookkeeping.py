"""Carries a market's ledger and its days over one close."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.schemas import RoundSummary
from tec.schemas.markets import DaySummary
from tec.store.encodings.ledger import Rows, merged

KEPT_DAYS = 90

_HOUR = 3600
_QUARTER_HOUR = 900


class Upcoming(NamedTuple):
    """The rows of `Ledger.upcoming`, split at the close of a round."""

    started: Rows
    """Their free slots are now unfilled. A correction to an earlier shift is among them."""
    ahead: Rows


def only(rows: Rows, templates: Booleans) -> Rows:
    """Return the rows of the templates that are marked, by catalog index."""
    kept: Rows = rows[np.append(templates, False).take(rows[:, 0], mode="clip")]
    return kept


def split_upcoming(parts: Sequence[Rows], closed_at: datetime) -> Upcoming:
    """Add up the rows, and split them by whether their offerings have started."""
    rows = merged(parts)
    has_started = rows[:, 1] <= closed_at.timestamp()
    return Upcoming(rows[has_started], rows[~has_started])


def next_recent(
    recent: Rows,
    templates: Integers,
    counts: Sequence[Integers],
    opened: datetime,
    closed: datetime,
) -> Rows:
    """Add a round's counts for these templates, and drop the hours from over a day before.

    Hours that lie ahead were counted on a wrong clock, and are dropped too.
    """
    hour = int(min(opened, closed).timestamp()) // _HOUR * _HOUR
    last_hour = int(closed.timestamp()) // _HOUR * _HOUR
    own = np.column_stack([templates, np.full(len(templates), hour), *counts])
    ages = last_hour - recent[:, 1]
    return merged([recent[(ages >= -_HOUR) & (ages <= 24 * _HOUR)], own])


def next_days(
    earlier: Sequence[DaySummary], summary: RoundSummary, started: Rows, zone: ZoneInfo
) -> list[DaySummary]:
    """Add a round to the day on which it opened, and its offerings to the days that they start."""
    tomorrow = summary.closed_at.astimezone(zone).date() + timedelta(1)
    # Any later day was counted on a wrong clock.
    days = {each.day: each.model_copy() for each in earlier if each.day <= tomorrow}

    def day_at(epoch_seconds: float) -> DaySummary:
        day: date = datetime.fromtimestamp(epoch_seconds, zone).date()
        return days.setdefault(day, DaySummary(day=day))

    own = day_at(min(summary.opened_at, summary.closed_at).timestamp())
    own.posted += summary.posted
    own.unfilled += summary.unfilled
    own.exposure += summary.exposure
    # Every zone's days begin on a quarter hour.
    quarters = started.copy()
    quarters[:, 0], quarters[:, 1] = 0, started[:, 1] // _QUARTER_HOUR
    for _, quarter, capacity, _, free in merged([quarters]).tolist():
        day = day_at(quarter * _QUARTER_HOUR)
        day.started_capacity += capacity
        day.started_filled += capacity - free  # An overbooked shift counts as full.
    return [days[day] for day in sorted(days)[-KEPT_DAYS:]]
