"""Reads a history from the archive, and which templates are still active."""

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
from tec.archive.schemas import REPORTED

IMPRESSION_DAYS = 28
MOST_IMPRESSIONS = 5_000_000


def is_archive(path: Path) -> bool:
    """Return whether `path` is a folder to which the scorer has written a round."""
    return str(path) != "-" and bool(Archive(path).parts("rounds"))


def read_events(archive: Archive) -> pd.DataFrame:
    """Return the favorites and bookings of all markets, each once."""
    # An event sent without a time gets a new time when it is resent, so times are not compared.
    identity = [*PAIR, "type", "event_id"]
    events = read_table(
        archive,
        "events",
        archive.markets("events"),
        ["occurred_at", *identity],
        keep=lambda rows: rows.filter(pc.is_in(rows["type"], pa.array(LIKES))),
    )
    return events.dropna(subset=PAIR).drop_duplicates(identity).drop(columns="event_id")


def read_impressions(archive: Archive, timezone: str, notes: list[str]) -> pd.DataFrame:
    """Return what was shown in the archive's last `IMPRESSION_DAYS` days, a pair once a day.

    If those days hold over `MOST_IMPRESSIONS` rows, a fixed sample of the workers is read.
    """
    parts = archive.parts("impressions")
    last = max((date.fromisoformat(part.day) for part in parts), default=date.max)
    first = last - timedelta(IMPRESSION_DAYS - 1)
    total = sum(_row_count(archive, part.key) for part in parts if part.day >= first.isoformat())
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
    markets = archive.markets("impressions")
    rows = read_table(archive, "impressions", markets, columns, first=first, keep=sample)
    rows["reported"] = rows.pop("source") == REPORTED
    rows = what_was_seen(rows.dropna(subset=PAIR), timezone).sort_values("served_at", kind="stable")
    rows = rows.assign(day=local(rows["served_at"], timezone).dt.floor("D"))
    rows = rows.drop_duplicates([*PAIR, "day"]).rename(columns={"served_at": "occurred_at"})
    shown = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), ["shown"])
    return rows[["market", "occurred_at", *PAIR]].assign(type=shown)


def read_catalog(archive: Archive) -> pd.DataFrame:
    """Return each template's `template_id`, `market` and `active`, from the last round of each day.

    A template is active if it was in the last round of a market.
    """
    found: dict[str, tuple[str, bool]] = {}
    for name in archive.markets("templates"):
        by_time = sorted(archive.parts("templates", name), key=lambda part: part.closed)
        for part in {part.day: part for part in by_time}.values():
            with archive.opened(part.key) as file:
                rows = file.read(["template_id", "market"]).drop_null().to_pydict()
            for template, market in zip(*rows.values(), strict=True):
                if part == by_time[-1] or not found.get(template, ("", False))[1]:
                    found[template] = market, part == by_time[-1]
    catalog = [(template, *state) for template, state in found.items()]
    return pd.DataFrame(catalog, columns=["template_id", "market", "active"])


def _row_count(archive: Archive, key: str) -> int:
    with archive.opened(key) as file:
        return int(file.metadata.num_rows)
