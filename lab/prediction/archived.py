"""Reads a history from the archive, and which templates are still active."""

from collections.abc import Collection
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lab.analysis.archived.days import local
from lab.analysis.archived.impressions import what_was_seen
from lab.analysis.archived.logs import PAIR, read_table
from lab.prediction.history import LIKES
from tec.archive import Archive
from tec.archive.folder import day_of
from tec.archive.schemas import REPORTED

IMPRESSION_DAYS = 28
MOST_IMPRESSIONS = 5_000_000


def is_archive(path: Path) -> bool:
    """Return whether `path` is a folder to which the scorer has written a round."""
    return str(path) != "-" and bool(Archive(path).days("rounds"))


def read_events(archive: Archive) -> pd.DataFrame:
    """Return the favorites and bookings of all markets, each once."""
    # An event sent without a time gets a new time when it is resent, so times are not compared.
    identity = [*PAIR, "type", "event_id"]

    def likes(rows: pa.Table) -> pa.Table:
        rows = rows.filter(pc.is_in(rows["type"], pa.array(LIKES)))
        # Years of ids would take most of the memory.
        hashes = pd.util.hash_array(rows["event_id"].to_numpy(), categorize=False)
        return rows.drop_columns("event_id").append_column("event_id", pa.array(hashes))

    markets = archive.markets("events")
    events = read_table(archive, "events", markets, ["occurred_at", *identity], keep=likes)
    return events.dropna(subset=PAIR).drop_duplicates(identity).drop(columns="event_id")


def read_impressions(archive: Archive, timezone: str, notes: list[str]) -> pd.DataFrame:
    """Return what was shown in the archive's last `IMPRESSION_DAYS` days, a pair once a day.

    If those days hold over `MOST_IMPRESSIONS` rows, a fixed sample of the workers is read.
    """
    first = max(archive.days("impressions"), default=date.max) - timedelta(IMPRESSION_DAYS - 1)
    markets = archive.markets("impressions")
    total = sum(map(len, archive.read("impressions", markets, first=first, columns=["rank"])))
    share = min(MOST_IMPRESSIONS / max(total, 1), 1)
    if share < 1:
        notes.append(
            f"The last {IMPRESSION_DAYS} days of {archive} hold {total:,} impressions, so "
            f"those of {100 * share:.2g}% of the workers were read. All events were read."
        )

    def sample(rows: pa.Table) -> pa.Table:
        workers = rows["worker_id"].combine_chunks().dictionary_encode()
        hashes = pd.util.hash_array(workers.dictionary.to_numpy(zero_copy_only=False))
        return rows.filter((hashes / 2.0**64 <= share)[np.asarray(workers.indices)])

    columns = ["served_at", *PAIR, "rank", "source"]
    rows = read_table(archive, "impressions", markets, columns, first=first, keep=sample)
    rows["reported"] = rows.pop("source") == REPORTED
    rows = what_was_seen(rows.dropna(subset=PAIR), timezone).sort_values("served_at", kind="stable")
    rows = rows.assign(day=local(rows["served_at"], timezone).dt.floor("D"))
    rows = rows.drop_duplicates([*PAIR, "day"]).rename(columns={"served_at": "occurred_at"})
    shown = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), ["shown"])
    return rows[["market", "occurred_at", *PAIR]].assign(type=shown)


def read_catalog(archive: Archive, listed: Collection[str] = ()) -> pd.DataFrame:
    """Return the `template_id`, `market` and `active` of the templates in recent rounds.

    A template is active if it was in the last round of a market. Days before a market's last
    `IMPRESSION_DAYS` are read only as long as a template of `listed` has not been found.
    """
    days = [archive.day_keys("templates", name)[::-1] for name in archive.markets("templates")]
    found: dict[str, tuple[str, bool]] = {}
    for age in range(max(map(len, days), default=0)):
        if age >= IMPRESSION_DAYS and all(template in found for template in listed):
            break
        for day in sorted((own[age] for own in days if age < len(own)), key=day_of, reverse=True):
            if not (files := archive.read_day(day, ["template_id", "market", "opened_at"])):
                continue
            rows = pa.concat_tables(files)
            latest = pc.max(rows["opened_at"])
            rows = rows.group_by(["template_id", "market"]).aggregate([("opened_at", "max")])
            rows = rows.drop_null()
            in_last = pc.equal(rows["opened_at_max"], latest).to_pylist()
            names = (rows[name].to_pylist() for name in ("template_id", "market"))
            for template, market, is_last in zip(*names, in_last, strict=True):
                if template not in found or (is_last and not age and not found[template][1]):
                    found[template] = market, is_last and not age
    catalog = [(template, *state) for template, state in found.items()]
    return pd.DataFrame(catalog, columns=["template_id", "market", "active"])
