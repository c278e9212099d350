"""An offering's rows lie under the days on which they arrived, but matter when the shift starts."""

import json
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    from tec.archive.folder import Archive

_FIRST_MIDNIGHT = timedelta(hours=14)  # A day begins this much before UTC's in the earliest zone.


class Spans:
    """For each finished day of a market's offerings, the first and last UTC day that they concern.

    A day without an entry is always read. So an entry must go before its day gets another file.

    Args:
        archive: The archive.
        market: The key of the market's folder in `offerings`.
    """

    def __init__(self, archive: "Archive", market: str) -> None:
        self._archive, self._key = archive, f"{market}/.spans.json"
        self._spans: dict[str, list[str]] = {}
        with suppress(FileNotFoundError, ValueError):
            self._spans = json.loads(archive.load(self._key))

    def needed(self, days: list[str], first: date, last: date) -> list[str]:
        """Return those of the days' folders that bear on the shifts from `first` to `last`."""
        spans = [self._spans.get(day[-10:], ["", date.max.isoformat()]) for day in days]
        # Any later row may move a shift out of the period, so no day after the first is skipped.
        reach = [end >= first.isoformat() for _, end in spans]
        since = reach.index(True) if any(reach) else len(days)
        pairs = zip(days[since:], spans[since:], strict=True)
        return [day for day, (start, _) in pairs if start <= last.isoformat()]

    def note(self, day: str) -> None:
        """Enter a day's folder, unless it has an entry. Hold the archive's lock."""
        if day[-10:] not in self._spans:
            files = self._archive.read_day(day, ["posted_at", "starts_at"])
            times = [chunk for rows in files for column in rows.columns for chunk in column.chunks]
            if times and (ends := pc.min_max(pa.chunked_array(times)).as_py())["min"]:
                self._spans[day[-10:]] = [end.date().isoformat() for end in ends.values()]
                self._archive.save(json.dumps(self._spans), self._key)

    def forget(self, day: str) -> None:
        """Drop the entry of a day's folder. Hold the archive's lock."""
        if self._spans.pop(day[-10:], None):
            self._archive.save(json.dumps(self._spans), self._key)


def expire_offerings(archive: "Archive", days: list[str], before: date) -> None:
    """Delete the rows in one market's old `days`, apart from shifts that start from `before` on.

    Such a shift keeps all of its rows, or an earlier state might pass for its latest.
    """
    if not days:
        return
    since = datetime.combine(before, time(), UTC) - _FIRST_MIDNIGHT

    def ahead(rows: pa.Table) -> pa.Table:
        return rows.filter(pc.greater_equal(rows["starts_at"], since))

    columns = ["offering_id", "starts_at"]
    files = (rows for day in days for rows in archive.read_day(day, columns, ahead))
    kept = pa.array({name for rows in files for name in rows["offering_id"].to_pylist()}, "string")
    for day in days:
        left = 0
        for key in archive.find(day, "*.parquet") if len(kept) else ():
            rows = archive.read_file(key)
            own = rows.filter(pc.is_in(rows["offering_id"], kept))
            left += len(own)
            if len(own) < len(rows):
                archive.write_file(own, key)
        if not left:
            archive.storage.delete(day)
