"""Reads the impressions and events of a rollout's usable days from the archive."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa

from lab.analysis.days import local, usable_days
from lab.analysis.seen import what_was_seen
from tec.archive import SCHEMAS, Archive
from tec.archive.schemas import REPORTED
from tec.schemas.rollouts import Rollout

# Read extra days: files are dated in each market's own zone, and a round by the day it opened.
_MARGIN = timedelta(3)


@dataclass(frozen=True)
class Logs:
    """A rollout's impressions and events, on the days that can be compared.

    Both tables have `market`, `day`, `time`, `worker_id` and `template_id`. A day is given as its
    midnight in the rollout's time zone. `reported` marks the impressions that the app reported.
    """

    days: pd.DatetimeIndex
    start: pd.Timestamp
    """The first usable day of treatment."""
    impressions: pd.DataFrame
    events: pd.DataFrame
    left_out: dict[str, str]
    """For each reason that days were left out, a sentence that names those days."""


def load_logs(archive: Archive, rollout: Rollout) -> Logs:
    """Read the impressions and events of the rollout's usable days.

    Duplicate rows are dropped, because restoring a backup can archive the same rows twice.

    Raises:
        InputError: The archive has too few usable days. See `usable_days`.
    """

    def read(table: str, columns: Sequence[str]) -> pd.DataFrame:
        first, last = (time.date() for time in rollout.window)
        return _read(
            archive, table, rollout.markets, first - _MARGIN, last + _MARGIN, ["market", *columns]
        )

    def on_days(frame: pd.DataFrame, time: str) -> pd.DataFrame:
        frame = frame.rename(columns={time: "time"})
        frame["day"] = local(frame["time"], rollout).dt.floor("D")
        return frame[frame["day"].isin(days)].sort_values("time", kind="stable", ignore_index=True)

    usable = usable_days(read("rounds", ["policy", "opened_at", "closed_at"]), rollout)
    days = usable.before.append(usable.after)

    pair = ["worker_id", "template_id"]
    impressions = read("impressions", ["served_at", *pair, "rank", "policy", "source"])
    impressions["reported"] = impressions.pop("source") == REPORTED
    impressions = on_days(what_was_seen(impressions.drop_duplicates(), rollout), "served_at")
    # An event sent without a time gets a new time when it is resent, so times are not compared.
    identity = [*pair, "type", "capacity", "event_id"]
    events = read("events", ["occurred_at", *identity]).drop_duplicates(identity)
    events = on_days(events.drop(columns="event_id"), "occurred_at")
    for column in ("market", *pair):
        names = impressions[column].cat.categories.union(events[column].cat.categories)
        for frame in (impressions, events):
            frame[column] = frame[column].cat.set_categories(names)
    return Logs(days, usable.after[0], impressions, events, usable.left_out)


def _read(
    archive: Archive,
    table: str,
    markets: Sequence[str],
    first: date,
    last: date,
    columns: Sequence[str],
) -> pd.DataFrame:
    """Read one archive table, turning text into categories file by file to save memory.

    A row then takes a few dozen bytes.
    """

    def compact(rows: pa.Table) -> pa.Table:
        encoded = [c.dictionary_encode() if c.type == pa.string() else c for c in rows.columns]
        return pa.table(encoded, rows.column_names)

    files = archive.read(table, markets, first=first, last=last, columns=columns)
    empty = SCHEMAS[table].empty_table().select(columns)
    return pa.concat_tables([compact(empty), *map(compact, files)]).to_pandas()
