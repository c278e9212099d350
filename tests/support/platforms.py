"""A made-up platform's tables, and the file that follows them."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

from scorer.schedule import close_markets
from tec.archive import Archive
from tec.sync.file import read_sync_file
from tec.sync.run import sync_once

TOKYO = ZoneInfo("Asia/Tokyo")
TABLES = {
    "jobs": "id text, region text, licence text, state text",
    "people": "id text, region text, lat float, lon float, licence text",
    "shifts": "id text, job text, starts DATETIME, slots int, taken int, state text",
    "stars": "person text, job text",
    "bans": "person text, job text",
    "scores": "person text, job text, chance float",
    "hires": "id text, person text, job text, hired DATETIME",
}
QUERIES = {
    "templates": "id AS template_id, region AS market, licence AS requires "
    "FROM jobs WHERE state = 'live'",
    "workers": "id AS worker_id, region AS market, lat, lon, licence AS qualifications FROM people",
    "offerings": "id AS offering_id, job AS template_id, starts AS starts_at, slots AS capacity, "
    "taken AS filled FROM shifts WHERE state = 'live' AND starts > :since",
    "favorites": "person AS worker_id, job AS template_id FROM stars",
    "blocks": "person AS worker_id, job AS template_id FROM bans",
    "candidates": "person AS worker_id, job AS template_id, chance AS probability FROM scores",
    "bookings": "id AS booking_id, person AS worker_id, job AS template_id, hired AS occurred_at "
    "FROM hires",
}


def in_hours(hours):
    """The platform keeps Tokyo's time, with no zone."""
    moment = datetime.fromtimestamp((time.time() // 3600 + hours) * 3600, TOKYO)
    return f"{moment:%F %T}"


class Platform:
    def __init__(self, database, store, folder):
        self.database, self.store, self.path = database, store, folder / "sync.toml"
        self.run = database.run
        moment = "timestamp" if database.kind == "postgresql" else "datetime"
        for table, columns in TABLES.items():
            self.run(f"CREATE TABLE {table} ({columns.replace('DATETIME', moment)})")
        self.write_file()

    def write_file(self, top='timezone = "Asia/Tokyo"', **queries):
        sections = (
            f'[{kind}]\nquery = "SELECT {sql}"' for kind, sql in (QUERIES | queries).items() if sql
        )
        self.path.write_text("\n".join([f'database = "{self.database.url}"', top, *sections]))

    def insert(self, table, *rows):
        for row in rows:
            values = ("NULL" if value is None else repr(value) for value in row)
            self.run(f"INSERT INTO {table} VALUES ({', '.join(values)})")

    async def sync(self, store=None, **options):
        """Run once, and return the counts that are not 0."""
        time.sleep(0.002)  # A run's time is in whole milliseconds.
        self.outcomes = await sync_once(store or self.store, read_sync_file(self.path), **options)
        return {kind: dict(own.counts) for kind, own in self.outcomes.items() if own.counts}

    async def close(self):
        outcome = await close_markets(self.store, round_seconds=None)
        assert not outcome.failed | outcome.unarchived
        return outcome.closed

    async def events(self):
        await self.close()
        archive, markets = (
            Archive(self.store.settings.archive_folder),
            await self.store.markets.names(),
        )
        rows = (row for table in archive.read("events", markets) for row in table.to_pylist())
        return sorted((row["type"], row["worker_id"], row["template_id"]) for row in rows)
