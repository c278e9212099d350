"""Reads the impressions, events and offerings of a rollout's usable days from the archive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import reduce
from typing import Any

import pandas as pd
import pyarrow as pa

from lab.analysis.archived.days import changed_settings, local, long_rounds, usable_days
from lab.analysis.archived.impressions import what_was_seen
from lab.analysis.archived.outcomes import Sources, find_sources
from tec.archive import SCHEMAS, Archive
from tec.archive.schemas import REPORTED
from tec.schemas.rollouts import Rollout

# Read extra days: files are dated in each market's own zone, and a round by the day it opened.
MARGIN = timedelta(3)

PAIR = ["worker_id", "template_id"]


@dataclass(frozen=True)
class Logs:
    """A rollout's impressions and events, on the days that can be compared.

    Impressions and events have `market`, `day`, `time`, `worker_id` and `template_id`. A day is
    given as its midnight in the rollout's time zone. `reported` marks what the app reported.
    """

    days: pd.DatetimeIndex
    start: pd.Timestamp
    """The first usable day of treatment."""
    impressions: pd.DataFrame
    events: pd.DataFrame
    offerings: pd.DataFrame
    """The states of the markets' offerings. See `read_offerings`."""
    sources: Sources
    left_out: dict[str, str]
    """For each reason that days were left out, a sentence that names those days."""
    warnings: Sequence[str] = ()
    """Trouble on days that were not left out."""


def load_logs(archive: Archive, rollout: Rollout) -> Logs:
    """Read the impressions, events and offerings of the rollout's usable days.

    Duplicate rows are dropped, because restoring a backup can archive the same rows twice.

    Raises:
        InputError: The archive has too few usable days. See `usable_days`.
    """
    markets, zone = rollout.markets, rollout.timezone
    first, last = rollout.window
    span: dict[str, Any] = {"first": first.date() - MARGIN, "last": last.date() + MARGIN}
    columns = ["policy", "opened_at", "closed_at", "settings"]
    rounds = read_table(archive, "rounds", markets, columns, **span)
    usable = usable_days(rounds, rollout)
    days = usable.before.append(usable.after)

    columns = ["served_at", *PAIR, "rank", "policy", "source"]
    impressions = read_table(archive, "impressions", markets, columns, **span)
    impressions["reported"] = impressions.pop("source") == REPORTED
    impressions = what_was_seen(impressions.drop_duplicates(), zone)
    impressions = _on_days(impressions, "served_at", days, zone)
    events = read_events(archive, markets, days, zone)
    offerings = read_offerings(archive, markets, days, zone)
    for column in ("market", *PAIR):
        frames = [frame for frame in (impressions, events, offerings) if column in frame]
        names = reduce(pd.Index.union, (frame[column].cat.categories for frame in frames))
        for frame in frames:
            frame[column] = frame[column].cat.set_categories(names)
    sources = find_sources(events, offerings)
    start, warnings = usable.after[0], long_rounds(rounds, rollout)
    warnings += changed_settings(rounds, rollout)
    return Logs(days, start, impressions, events, offerings, sources, usable.left_out, warnings)


def read_events(
    archive: Archive, markets: Sequence[str], days: pd.DatetimeIndex, timezone: str
) -> pd.DataFrame:
    """Return the events that occurred on `days`, each once, earliest first."""
    # An event sent without a time gets a new time when it is resent, so times are not compared.
    identity = [*PAIR, "type", "capacity", "event_id"]
    span: dict[str, Any] = {"first": days[0].date() - MARGIN, "last": days[-1].date() + MARGIN}
    events = read_table(archive, "events", markets, ["occurred_at", *identity], **span)
    events = events.drop_duplicates(identity).drop(columns="event_id")
    return _on_days(events, "occurred_at", days, timezone)


def read_offerings(
    archive: Archive, markets: Sequence[str], days: pd.DatetimeIndex, timezone: str
) -> pd.DataFrame:
    """Return the states of the offerings around `days`. `day` is the day of the start, if in them.

    A shift can be posted long before its day and corrected long after it. Those rows are included.
    """
    times = ["received_at", "starts_at", "posted_at", "updated_at"]
    columns = ["offering_id", "template_id", *times, "capacity", "filled", "cancelled"]
    span: dict[str, Any] = {"first": days[0].date() - MARGIN, "last": days[-1].date() + MARGIN}
    states = read_table(archive, "offerings", markets, columns, by_start=True, **span)
    day = local(states["starts_at"], timezone).dt.floor("D")
    return states.assign(day=day.where(day.isin(days)))


def _on_days(frame: pd.DataFrame, time: str, days: pd.DatetimeIndex, zone: str) -> pd.DataFrame:
    frame = frame.rename(columns={time: "time"})
    frame["day"] = local(frame["time"], zone).dt.floor("D")
    return frame[frame["day"].isin(days)].sort_values("time", kind="stable", ignore_index=True)


def read_table(
    archive: Archive,
    table: str,
    markets: Sequence[str],
    columns: Sequence[str],
    *,
    first: date = date.min,
    last: date = date.max,
    keep: Callable[[pa.Table], pa.Table] = lambda rows: rows,
    by_start: bool = False,
) -> pd.DataFrame:
    """Read `market` and `columns` of an archive table. The other arguments are `Archive.read`'s.

    Text is turned into categories file by file to save memory. A row then takes a few dozen bytes.
    """

    def compact(rows: pa.Table) -> pa.Table:
        rows = keep(rows)
        encoded = [c.dictionary_encode() if c.type == pa.string() else c for c in rows.columns]
        return pa.table(encoded, rows.column_names)

    columns = ["market", *columns]
    files = archive.read(
        table, markets, first=first, last=last, columns=columns, keep=compact, by_start=by_start
    )
    empty = SCHEMAS[table].empty_table().select(columns)
    return pa.concat_tables([compact(empty), *files]).to_pandas()
