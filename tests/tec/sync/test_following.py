"""Sync follows random changes to a real database, beside an app, while it is killed at random."""

import asyncio
import random
from collections import Counter
from itertools import count

import pytest

from tec.errors import NotFoundError
from tec.store import open_store
from tests.support.bodies import event
from tests.support.platforms import TOKYO, Platform, in_hours

pytestmark = pytest.mark.anyio

REGIONS, LICENCES = ["north", "south"], [None, "food", "forklift"]


class Life:
    """The platform's staff, who change only the database, and its app, which also calls the API."""

    def __init__(self, platform, client, rng):
        self.platform, self.client, self.rng, self.numbers = platform, client, rng, count()
        self.unsent, self.starred, self.due, self.hired = [], set(), set(), set()
        self.synced = {"people": [], "stars": [], "live": []}

    def column(self, sql):
        return sorted(row[0] for row in self.platform.run(f"SELECT {sql}"))

    def new(self, table):
        rng, name = self.rng, f"{table[0]}{next(self.numbers)}"
        jobs, people = self.column("id FROM jobs"), self.column("id FROM people")
        if table == "jobs":
            row = name, rng.choice(REGIONS), rng.choice(LICENCES), "live"
        elif table == "people":
            row = name, rng.choice(REGIONS), rng.randrange(40), 139, rng.choice(LICENCES)
        elif table == "shifts":
            row = name, rng.choice(jobs), in_hours(rng.randint(3, 99)), rng.randint(1, 5), 0, "live"
        elif table == "hires":
            row = name, rng.choice(people), rng.choice(jobs), in_hours(-1)
        else:
            row = rng.choice(people), rng.choice(jobs)
            if (table, *row) in self.starred:  # Each pair is added once, so it must count once.
                return None
            self.starred.add((table, *row))
        self.platform.insert(table, row)
        return row

    def staff_act(self):
        rng, run = self.rng, self.platform.run
        job, shift = (rng.choice(self.column(f"id FROM {table}")) for table in ("jobs", "shifts"))
        person, star = rng.choice(self.synced["people"]), rng.choice(self.synced["stars"])
        state, region = rng.choice(["live", "live", "draft"]), rng.choice(REGIONS)
        changes = [
            f"UPDATE jobs SET state = '{state}' WHERE id = '{job}'",
            f"UPDATE jobs SET region = '{region}', licence = NULL WHERE id = '{job}'",
            f"DELETE FROM jobs WHERE id = '{job}'",
            f"UPDATE people SET region = '{region}', lat = lat + 1 WHERE id = '{person}'",
            f"DELETE FROM people WHERE id = '{person}'",
            f"UPDATE shifts SET state = '{state}', taken = taken + 1 WHERE id = '{shift}'",
            f"UPDATE shifts SET job = '{job}', starts = '{in_hours(50)}' WHERE id = '{shift}'",
            f"DELETE FROM shifts WHERE id = '{shift}'",
            f"DELETE FROM stars WHERE person = '{star[0]}' AND job = '{star[1]}'",
            f"DELETE FROM bans WHERE job = '{job}'",
        ]
        run(rng.choice(changes))
        self.new(
            rng.choice(["jobs", "people", "shifts", "shifts", "stars", "stars", "bans", "hires"])
        )

    def app_acts(self):
        """It commits first. Its event may be held up, so that sync sees the change before it."""
        if self.rng.random() < 0.3:
            name, region, lat, lon, licence = self.new("people")
            self.client.put_worker(name, market=region, lat=lat, lon=lon, qualifications=licence)
        elif (pair := self.new("stars")) and pair[1] in self.synced["live"]:
            self.unsent.append(event("favorited", pair[1], pair[0]))
        if self.rng.random() < 0.5:
            self.send()

    def send(self):
        assert not self.client.send_events(self.unsent).rejected
        self.unsent = []


async def sync_beside_the_app(life, settings, *, calls):
    """Run sync, and kill it just before or after its call number `calls` that waits for Redis."""
    async with open_store(settings) as store:
        execute, made = store.redis._execute, count(1)

        async def interrupted(requests, is_write):
            if life.rng.random() < 0.03:
                life.app_acts()
            if is_write and requests and next(made) >= calls:
                if life.rng.random() < 0.5:
                    await execute(requests, is_write)
                raise asyncio.CancelledError
            return await execute(requests, is_write)

        store.redis._execute = interrupted
        task = asyncio.create_task(life.platform.sync(store, force=True))
        await asyncio.wait([task])
        assert task.cancelled() or task.result() is not None
        return task.cancelled()


async def check(life, store):
    run, catalog = life.platform.run, await store.templates.catalog()
    live = {
        row[0]: row[1:] for row in run("SELECT id, region, licence FROM jobs WHERE state = 'live'")
    }
    stored = [await store.templates.get(name) for name in catalog.indexes]
    assert {t.template_id: (t.market, *(t.requires or [None])) for t in stored if t.active} == live

    people = {row[0]: row[1:] for row in run("SELECT id, region, lat, licence FROM people")}
    for name in {*people, *life.synced["people"]}:
        try:
            own = await store.workers.get(name)
            assert (own.market, own.lat, *(own.qualifications or [None])) == people[name]
        except NotFoundError:
            assert name not in people
    pairs = {}
    for table, field in (("stars", "favorites"), ("bans", "blocked")):
        pairs[table] = {row for row in run(f"SELECT * FROM {table}") if row[1] in catalog.indexes}
        held = {
            (name, job) for name in people for job in getattr(await store.workers.get(name), field)
        }
        assert held == {pair for pair in pairs[table] if pair[0] in people}

    shifts = [
        r
        for r in run("SELECT id, job, starts, slots, taken FROM shifts WHERE state = 'live'")
        if r[1] in live
    ]
    states = {n: s.describe(n) for n, s in (await store.offerings.all()).items() if not s.cancelled}
    assert {
        (name, s.template_id, f"{s.starts_at.astimezone(TOKYO):%F %T}", s.capacity, s.filled)
        for name, s in states.items()
    } == {(name, job, str(starts), slots, taken) for name, job, starts, slots, taken in shifts}

    events, free, counted = Counter(await life.platform.events()), Counter(), Counter()
    for _, job, _, slots, taken in shifts:
        free[job] += max(slots - taken, 0)
    async for state in store.markets.read_all(with_table=True):
        counted.update(
            dict(
                zip(
                    map(catalog.ids.__getitem__, state.published.templates),
                    state.published["open_capacity"],
                    strict=True,
                )
            )
        )
    assert +counted == +free
    life.due |= pairs["stars"]
    assert {events["favorited", *pair] for pair in life.due - life.stock} <= {1}
    assert all(count == 1 for (kind, *_), count in events.items() if kind != "matched")
    hires = Counter(
        ("matched", *r) for r in run("SELECT person, job FROM hires") if r[1] in catalog.indexes
    )
    assert {key: count for key, count in events.items() if key[0] == "matched"} == hires
    life.synced = {"people": sorted(people), "stars": sorted(pairs["stars"]), "live": sorted(live)}


async def test_after_each_run_the_store_equals_the_database(
    database, store, settings, client, tmp_path
):
    rng = random.Random(database.kind)
    life = Life(Platform(database, store, tmp_path), client, rng)
    for table, rows in {"jobs": 14, "people": 12, "shifts": 20, "stars": 25, "bans": 8}.items():
        for _ in range(rows):
            life.new(table)
    life.stock = set(database.run("SELECT * FROM stars"))
    await life.platform.sync()
    await check(life, store)
    kills = 0
    for _ in range(8):
        for _ in range(6):
            life.staff_act()
        life.app_acts()
        for calls in sorted(rng.sample(range(1, 50), 4)):
            kills += await sync_beside_the_app(life, settings, calls=calls)
        await life.platform.sync(force=True)
        life.send()
        await check(life, store)
    assert kills > 8
