"""What the archive holds of a rollout: its whole days, and their impressions and events."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa

from tec.archive import SCHEMAS, Archive
from tec.errors import InputError
from tec.schemas.rollouts import Rollout

_ONE_DAY = timedelta(1)


@dataclass(frozen=True)
class Logs:
    """Both frames have market, day, time, worker_id and template_id. A day is its midnight."""

    days: pd.DatetimeIndex
    start: pd.Timestamp
    """The first whole day of treatment."""
    impressions: pd.DataFrame
    events: pd.DataFrame


def load_logs(archive: Archive, rollout: Rollout) -> Logs:
    """Read the days that every market has in full. One that the switch falls in is left out."""

    def local(time: object) -> pd.Timestamp:
        return pd.Timestamp(time).tz_convert(rollout.timezone).tz_localize(None)

    def read(table: str, columns: Sequence[str]) -> pd.DataFrame:
        # A market's own days may differ from the rollout's by one.
        since, until = first.date() - _ONE_DAY, last.date() + _ONE_DAY
        return _read(archive, table, rollout.markets, since, until, ["market", *columns])

    def on_days(frame: pd.DataFrame, time: str) -> pd.DataFrame:
        frame = frame.rename(columns={time: "time"})
        frame["day"] = frame["time"].dt.tz_convert(rollout.timezone).dt.tz_localize(None)
        frame["day"] = frame["day"].dt.floor("D")
        return frame[frame["day"].isin(days)].sort_values("time", kind="stable", ignore_index=True)

    (first, last), start = map(local, rollout.window), local(rollout.start)
    first = first.floor("D")
    rounds = read("rounds", ["opened_at", "closed_at"]).groupby("market")
    if missing := [market for market in rollout.markets if market not in rounds.groups]:
        raise InputError(
            f"The archive has no round of {missing[0]!r} from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    first = max(first, local(rounds["opened_at"].min().max()).ceil("D"))
    last = min(last, local(rounds["closed_at"].max().min())).floor("D")
    days = pd.date_range(first, last - _ONE_DAY, unit="ms")
    before, after = days[days < start.floor("D")], days[days >= start]
    if before.empty or after.empty:
        side = "before the start, so there is no pre-period" if before.empty else "since the start"
        raise InputError(
            f"The archive has no whole day of all markets {side}. "
            f"The rollout starts on {start:%Y-%m-%d at %H:%M}, {rollout.timezone} time."
        )
    days = before.append(after)

    pair = ["worker_id", "template_id"]
    impressions = on_days(read("impressions", ["served_at", *pair, "rank", "policy"]), "served_at")
    events = read("events", ["occurred_at", *pair, "type", "capacity", "event_id"])
    # A restore brings back rounds that were archived already, and they close again.
    events = on_days(events.drop_duplicates().drop(columns="event_id"), "occurred_at")
    for column in ("market", *pair):
        names = impressions[column].cat.categories.union(events[column].cat.categories)
        for frame in (impressions, events):
            frame[column] = frame[column].cat.set_categories(names)
    return Logs(days, after[0], impressions, events)


def _read(
    archive: Archive,
    table: str,
    markets: Sequence[str],
    first: date,
    last: date,
    columns: Sequence[str],
) -> pd.DataFrame:
    """Text becomes categories file by file, so that a row takes a few dozen bytes."""

    def compact(rows: pa.Table) -> pa.Table:
        encoded = [c.dictionary_encode() if c.type == pa.string() else c for c in rows.columns]
        return pa.table(encoded, rows.column_names)

    files = archive.read(table, markets, first=first, last=last, columns=columns)
    empty = SCHEMAS[table].empty_table().select(columns)
    return pa.concat_tables([compact(empty), *map(compact, files)]).to_pandas()
