"""Reads what workers viewed, favorited and booked from users' files."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tec.files import LINE, Column, Id, Reading, Time
from tec.files.columns import Dialect

_WORDS = {
    "shown": "shown show impression impressions served",
    "viewed": "viewed view views clicked click clicks opened",
    "favorited": "favorited favorite favorites favourited favourite favourites liked like likes "
    "saved save bookmarked bookmark bookmarks",
    "matched": "matched match matches booked book booking bookings applied apply application "
    "applications worked",
    "other": "posted unfilled unfavorited unfavorite unfavourited unfavourite blocked block "
    "unblocked unblock cancelled canceled",
}
_LAST_ARROW_YEAR = 2037  # Arrow knows of no summer time after this year.
_TYPE_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}

LIKES = ("viewed", "favorited", "matched")
"""The types of row that show a worker's interest in a template."""


@dataclass(frozen=True)
class _Type(Column):
    type = pa.string()

    def parse(self, text: str, dialect: Dialect) -> str:
        """Return the type that the word stands for, or raise `ValueError`."""
        if (word := unicodedata.normalize("NFKC", text).casefold()) not in _TYPE_OF:
            raise ValueError("is not shown, viewed, favorited or booked, or a form of those")
        return _TYPE_OF[word]


@dataclass(frozen=True)
class _ManyTimes(Time):
    """Times that Arrow converts where it can. A history has millions, and nearly all differ."""

    def _convert_clean(self, cells: pa.Array, dialect: Dialect) -> pa.Array | None:
        is_text = cells.type == pa.string()
        if not is_text and not pa.types.is_timestamp(cells.type):
            return None
        try:
            if is_text and not pc.match_substring_regex(cells[:1], r":.*[-+Z]")[0].as_py():
                cells = cells.cast(pa.timestamp("us"))
            if pa.types.is_timestamp(cells.type) and not cells.type.tz:
                cells = pc.assume_timezone(cells, str(dialect.options.timezone))
            times = cells.cast(self.type)
        except pa.ArrowException:
            return None
        years = pc.min_max(pc.year(times)).as_py()
        return times if years["min"] > 1 and years["max"] <= _LAST_ARROW_YEAR else None


_COLUMNS = (
    Id("worker_id", blanks=True),  # An event of capacity has no worker.
    Id("template_id"),
    _ManyTimes("occurred_at", required=False),
    _Type("type", required=False),
    Id("market", required=False),
    Id("event_id", required=False),
)


def read_history(reading: Reading) -> pd.DataFrame:
    """Return the rows that say what a worker saw or liked, with text as categories.

    A row without a type is a booking. A row that repeats another's `event_id`, pair and type is
    left out. A row without a time is bad if its file has times: in a log of offers, it is an offer
    that nobody took.

    Raises:
        InputError: A file cannot be read, or has bad rows that `reading` does not skip.
    """
    schema = pa.schema([(LINE, pa.int64()), *((c.name, c.type) for c in _COLUMNS)])
    parts, others = [_compact(pa.RecordBatch.from_pylist([], schema))], 0
    for batch in reading.batches(_COLUMNS):
        rows = batch.filter(pc.not_equal(batch["type"], "other").fill_null(True))
        others += len(batch) - len(rows)
        nameless = rows[LINE].filter(rows["worker_id"].is_null())
        reading.refuse_many(np.asarray(nameless), lambda _: "worker_id is empty")
        parts.append(_compact(rows.filter(rows["worker_id"].is_valid())))
    frame = _without_undated(pa.Table.from_batches(parts).to_pandas(), reading)
    reading.check()
    if others:
        reading.notes.append(
            f"Rows that show no interest, such as posted or unfavorited, were left out: {others:,}."
        )
    named = frame.loc[frame["event"] != 0, ["event", "worker_id", "template_id", "type"]]
    if len(resent := named.index[named.duplicated()]):
        reading.notes.append(f"Rows that repeat an earlier event were left out: {len(resent):,}.")
    return frame.drop(index=resent, columns="event").reset_index(drop=True)


def _without_undated(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Refuse the rows that have no time, unless their whole file has none."""
    lines, dated = frame.pop(LINE).to_numpy(), frame["occurred_at"].notna().to_numpy()
    # Parts that all have the column are one table, which may have been split by this very column.
    files = np.zeros_like(lines) if "occurred_at" in reading.found else reading.parts_of(lines)
    bad = ~dated & np.isin(files, files[dated])
    reading.refuse_many(lines[bad], lambda _: "occurred_at is empty, though other rows have a time")
    return frame[~bad]


def _compact(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Encode the text, and replace each `event_id` with a hash, or with 0 if there is none."""
    events = np.zeros(len(rows), np.uint64)
    ids = rows["event_id"].drop_null().to_numpy(zero_copy_only=False)
    events[np.asarray(rows["event_id"].is_valid())] = pd.util.hash_array(ids, categorize=False)
    texts = {name: rows[name] for name in ("worker_id", "template_id", "market")}
    texts["type"] = rows["type"].fill_null("matched")
    encoded = {name: text.dictionary_encode() for name, text in texts.items()}
    kept = {name: rows[name] for name in (LINE, "occurred_at")}
    return pa.record_batch({**encoded, **kept, "event": events})


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return several histories as one, whose categories are sorted and all in use."""
    columns = {}
    for name in ("worker_id", "template_id", "market", "type"):
        texts = [part[name].astype("category").cat.remove_unused_categories() for part in parts]
        names = reduce(pd.Index.union, (text.cat.categories.astype(str) for text in texts))
        shared = [text.cat.set_categories(names.sort_values()) for text in texts]
        columns[name] = pd.concat(shared, ignore_index=True)
    times = [part["occurred_at"].dt.as_unit("us") for part in parts]
    return pd.DataFrame({**columns, "occurred_at": pd.concat(times, ignore_index=True)})
