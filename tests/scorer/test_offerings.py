"""However offerings' states arrive, the totals counted are those that the final states imply."""

import asyncio
import random
import re
from collections import Counter

import duckdb
import pytest

from load_tests.rig import ROOT
from scorer import closing
from scorer.schedule import close_markets
from tec.archive import Archive
from tec.schemas import MarketSettings, Offering, Template
from tec.store import open_store
from tec.store.backup import back_up, restore, taking
from tec.store.encodings import ledger
from tests.support.bodies import offer, offering, scores_of

pytestmark = pytest.mark.anyio

HOUR, DAY = 3600, 86400


@pytest.fixture
async def store(settings, clock):
    async with open_store(settings, clock=clock) as opened:
        await opened.templates.register(dict.fromkeys("abc", "default"))
        yield opened


async def close(store, seconds=HOUR):
    store.clock.now += seconds
    outcome = await close_markets(store, round_seconds=None)
    assert not outcome.failed | outcome.unarchived
    return outcome.closed[0]


async def column(store, name):
    table = (await store.markets.read("default", with_table=True)).published
    return dict(zip("abc", table[name].tolist(), strict=False))


def archived(store, table):
    files = Archive(store.settings.archive_folder).read(table, ["default"])
    return [row for rows in files for row in rows.to_pylist()]


async def die_in_a_close(store, rng):
    """Stop a close after a random number of its calls to Redis, as a killed scorer would."""
    execute, calls = store.redis._execute, iter(range(rng.randrange(40)))

    async def until_killed(*args):
        if next(calls, None) is None:
            raise asyncio.CancelledError
        return await execute(*args)

    store.redis._execute = until_killed
    await asyncio.wait([asyncio.create_task(close_markets(store, round_seconds=None))])
    del store.redis._execute


@pytest.mark.parametrize("seed", range(8))
async def test_any_history_adds_up_to_its_final_states(store, clock, seed, monkeypatch):
    monkeypatch.setattr(ledger, "_ROWS_PER_PART", 4)
    rng, start, states, final = random.Random(seed), clock(), [], {}
    for number in range(25):
        template = rng.choice("abc")
        for edit in range(rng.randint(1, 4)):
            template = rng.choice([template, *"abc"])
            fields = {"filled": rng.randrange(8), "cancelled": rng.random() < 0.2}
            starts_at = start + rng.randint(-2, 30) * HOUR + rng.choice([0, 0.5, 900])
            final[number] = (template, starts_at, rng.randrange(7), fields)
            states.append(
                offering(number, *final[number][:3], **fields, updated_at=start - 9 + edit / 1e6)
            )
    states += rng.choices(states, k=30)
    rng.shuffle(states)
    while states:
        size = rng.randint(1, 12)
        assert not (await offer(store, *states[:size])).rejected
        del states[:size]
        clock.now += rng.random() * HOUR / 2
        await rng.choice([close, lambda store: die_in_a_close(store, rng)])(store)

    for seconds in (0, 2 * DAY):
        await close(store, seconds)
        implied, counted = Counter(), Counter()
        for template, starts_at, capacity, fields in final.values():
            if not fields["cancelled"]:
                free = max(capacity - fields["filled"], 0)
                implied["posted", template] += capacity
                implied["unfilled" if starts_at <= clock() else "open", template] += free
        for row in archived(store, "templates"):
            counted.update({(k, row["template_id"]): row[k] for k in ("posted", "unfilled")})
        counted.update({("open", t): n for t, n in (await column(store, "open_capacity")).items()})
        assert counted == implied
        assert sum((await scores_of(store)).values()) == pytest.approx(3 * 40)
    days = (await store.markets.read("default", with_table=True)).days
    held = [(capacity, f["filled"]) for _, _, capacity, f in final.values() if not f["cancelled"]]
    assert sum(day.started_capacity for day in days) == sum(capacity for capacity, _ in held)
    assert sum(day.started_filled for day in days) == sum(map(min, held))


async def test_a_receipt_says_what_became_of_each_state(store, clock):
    shift = offering("s", "a", clock() + HOUR, 3, updated_at=clock())
    receipts = [
        await offer(store, each)
        for each in (
            shift,
            shift,
            shift | {"filled": 5},
            offering("s", "a", clock() + HOUR, 9, updated_at=clock() - 1),
            offering("old", "a", clock() - DAY - 1, 9),
        )
    ]
    assert [name for receipt in receipts for name, count in receipt if count] == [
        *("created", "unchanged", "updated", "outdated", "history")
    ]
    summary = await close(store)
    assert (summary.posted, summary.unfilled, summary.started_filled) == (3, 0, 3)
    assert [
        (r["offering_id"], r["filled"], r["history"]) for r in archived(store, "offerings")
    ] == [*(("s", 0, False), ("s", 5, False), ("old", 0, True))]


async def test_a_state_with_no_time_outranks_those_from_before_its_arrival(store, clock):
    await offer(store, shift := offering("s", "a", clock() + DAY, 3, posted_at=clock() - DAY))
    clock.now += 60
    await offer(store, shift)
    late = offering("s", "a", clock() + DAY, 9, updated_at=clock() - 30)
    assert (await offer(store, late)).outdated == 1
    await offer(store, offering("s", "a", clock() + DAY, 4))
    await close(store)
    assert {row["posted_at"].timestamp() for row in archived(store, "offerings")} == {
        clock() - HOUR - 60 - DAY
    }


async def test_history_changes_no_score_but_a_start_corrected_into_it_is_taken_back(store, clock):
    await offer(
        store, done := offering("done", "a", clock(), 4), offering("s", "b", clock() + 9 * DAY, 5)
    )
    assert (await close(store, 25 * HOUR)).unfilled == 4
    await offer(store, done | {"filled": 4}, offering("s", "b", clock() - 9 * DAY, 5))
    summary = await close(store)
    assert (summary.posted, summary.unfilled, summary.open_capacity) == (-5, 0, 0)


async def test_offerings_leave_redis_days_after_they_start(store, clock):
    await offer(
        store, offering("soon", "a", clock(), 1), offering("far", "a", clock() + 9 * DAY, 1)
    )
    held = []
    for _ in range(5):
        await close(store, DAY)
        held.append(sum([await store.redis.call("HLEN", key) for key in store.keys.offerings]))
    assert held == [2, 2, 2, 2, 1]
    await close(store, 400 * DAY)  # One close on a wrong clock.
    assert await store.redis.call("HLEN", store.keys.offering("far")) == 1


async def test_a_template_that_returns_counts_its_offerings_anew_and_once(store, clock):
    shifts = [offering(name, "a", clock() + DAY, 5) for name in ("kept", "dropped")]
    await offer(store, *shifts)
    await close(store)
    for active in (False, True):
        await store.templates.upsert([Template(template_id="a", active=active)])
    for _ in range(2):
        await offer(store, shifts[0], shifts[1] | {"cancelled": True})
    summary = await close(store)
    assert (summary.posted, summary.open_capacity) == (5, 5)


async def test_open_capacity_outlasts_a_reset_and_a_change_of_policy(store, clock):
    await offer(store, offering("s", "a", clock() + 3.5 * HOUR, 5))
    await close(store)
    await store.markets.reset("default")
    assert (await close(store)).open_capacity == 5
    assert await scores_of(store) == dict.fromkeys("abc", 40)
    await store.markets.configure("default", MarketSettings(policy="price"))
    await offer(store, offering("s", "a", clock() + 1.5 * HOUR, 2))
    assert (await close(store)).open_capacity == 2
    assert (await close(store)).unfilled == 2


async def test_a_close_whose_draft_has_expired_starts_again(store, clock):
    await offer(store, offering("s", "a", clock() + DAY, 5))
    run, drafts = store.redis.run, []

    async def lose_the_first_draft(script, keys, *args, **options):
        result = await run(script, keys, *args, **options)
        if ":ledger:" in keys[0] and not drafts:
            drafts.append(await store.redis.call("DEL", keys[0]))
        return result

    store.redis.run = lose_the_first_draft
    await closing.close_round(store, "default", 0)
    assert (drafts, (await close(store, DAY)).unfilled) == ([1], 5)


async def test_days_and_the_last_24_hours_follow_the_markets_zone(store, clock):
    await store.markets.configure("default", MarketSettings(timezone="Asia/Tokyo"))
    await offer(store, offering("s", "a", clock() + 15.5 * HOUR, 4, filled=3))  # At 00:30 there.
    day_posted = []
    for _ in range(26):
        await close(store)
        day_posted.append((await column(store, "day_posted"))["a"])
    assert day_posted == [4] * 24 + [0] * 2
    days = (await store.markets.read("default", with_table=True)).days
    assert [(d.day.day, d.posted, d.started_filled, d.started_capacity) for d in days] == [
        *((2, 4, 0, 0), (3, 0, 3, 4))
    ]


async def test_a_backup_under_traffic_holds_states_and_changes_together(
    store, settings, clock, tmp_path, monkeypatch
):
    shifts = [offering(number, "a", clock() + DAY, 2) for number in range(4)]
    await offer(store, shifts[0])
    await close(store)
    last_batch, sent = taking._last_batch, iter(shifts[1:])

    async def between_writes(store):
        await offer(store, next(sent))
        number = await last_batch(store)
        await offer(store, shifts[0] | {"capacity": number})
        return number

    monkeypatch.setattr(taking, "_last_batch", between_writes)
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    await offer(store, *shifts)
    summary = await close(store)
    assert (summary.posted, summary.open_capacity) == (6, 8)


async def test_a_restore_counts_the_free_slots_that_no_resend_can_correct(
    store, clock, tmp_path, tec
):
    shifts = [offering(n, "a", clock() + n * HOUR, 10 * n, filled=1) for n in (2, 3, 9)]
    await offer(store, *shifts)
    await close(store)
    await back_up(store, path := tmp_path / "backup")
    assert "stale_slots" not in await restore(store, path, force=True)
    clock.now += DAY + 4 * HOUR
    assert (await restore(store, path, force=True))["stale_slots"] == 19 + 29
    await offer(store, *(shift | {"filled": 99} for shift in shifts))
    assert (await close(store)).unfilled == 19 + 29
    assert "Warning: 137 slots" in tec("restore", path, "--force").stderr  # On the real clock.


NAMES_AND_ORDER = {"offering_id", "market", "updated_at"}
CHANGES = {
    "template_id": "b",
    "starts_at": 4e9 + 1,
    "capacity": 4,
    "filled": 1,
    "cancelled": True,
    "posted_at": 1e9,
}


@pytest.mark.parametrize("field", sorted(Offering.model_fields.keys() - NAMES_AND_ORDER))
async def test_a_change_to_any_field_is_an_update(store, field):
    fields = {"offering_id": "s", "template_id": "a", "starts_at": 4e9, "capacity": 3}
    first, changed = offering(**fields), offering(**fields | {field: CHANGES[field]})
    receipts = [await offer(store, each) for each in (first, changed, changed)]
    assert [name for receipt in receipts for name, count in receipt if count] == [
        *("created", "updated", "unchanged")
    ]


async def test_a_shift_that_was_moved_earlier_is_kept_until_after_its_latest_start(store, clock):
    first = offering("s", "a", clock() + 9 * DAY, 5, updated_at=clock() - 1)
    await offer(store, first, offering("s", "a", clock() + HOUR, 5, updated_at=clock()))
    for _ in range(7):
        await close(store, DAY)
    assert (await offer(store, first)).outdated == 1


def latest_states(store):
    """By the SQL in docs/reference/archive.md."""
    [query] = re.findall(
        r"```sql\n(.*?)```", (ROOT / "docs/reference/archive.md").read_text(), re.DOTALL
    )
    rows = duckdb.sql(query.replace("'archive/", f"'{store.settings.archive_folder}/"))
    return rows.select("offering_id, capacity, cancelled").order("offering_id").fetchall()


async def test_a_late_cancellation_can_be_undone(store, clock):
    await offer(store, shift := offering("s", "a", clock(), 4))
    await close(store, 25 * HOUR)
    for state in (shift | {"cancelled": True}, shift):
        clock.now += 1
        assert (await offer(store, state)).history == 1
    assert (await offer(store, shift)).unchanged == 1
    assert (await close(store)).posted == 0
    assert latest_states(store) == [("s", 4, False)]
    await offer(store, offering("s", "a", clock() + DAY, 6))  # It takes back what was counted.
    summary = await close(store)
    assert (summary.posted, summary.unfilled, summary.open_capacity) == (2, -4, 6)


async def test_a_date_corrected_into_the_past_beats_an_older_state_that_comes_late(
    store, clock, tmp_path
):
    older = offering("s", "a", clock() + 9 * DAY, 5, updated_at=clock() - 9)
    await offer(store, offering("s", "a", clock() - 30 * DAY, 4, updated_at=clock()))
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    for _ in range(3):
        await close(store, DAY / 2)
    assert (await offer(store, older)).outdated == 1
    assert (await close(store)).open_capacity == 0


@pytest.mark.parametrize("step", [None, 0, 1e-6])
async def test_the_last_of_several_states_in_a_batch_is_the_archives_latest(store, clock, step):
    def state(name, n):
        at = {} if step is None else {"updated_at": clock() + n * step}
        return offering(name, "a", clock() + DAY, n, **at)

    await offer(store, *(state(name, n) for n in range(1, 30) for name in "st"))
    await close(store)
    assert latest_states(store) == [("s", 29, False), ("t", 29, False)]


@pytest.mark.parametrize("updated_at", [None, 1e9])
async def test_an_offering_that_moves_to_another_market_is_taken_back_from_the_first(
    store, clock, updated_at, tmp_path
):
    async def totals():
        clock.now += HOUR
        closed = (await close_markets(store, round_seconds=None)).closed
        return [(each.market, each.posted, each.open_capacity) for each in closed]

    at = {"updated_at": updated_at} if updated_at else {}
    shift = offering("s", "a", clock() + DAY, 5, **at)
    await offer(store, shift)
    assert await totals() == [("default", 5, 5)]
    assert await store.identity.stored_format() == 2
    moved = shift | {"template_id": "z", "market": "north", "capacity": 3}
    assert (await offer(store, shift | {"template_id": "b"}, moved, moved)).updated == 2
    assert await store.identity.stored_format() == 3
    await back_up(store, tmp_path / "backup")
    await restore(store, tmp_path / "backup", force=True)
    assert (await store.offerings.get("s")).template_id == "z"
    assert await totals() == [("default", -5, 0), ("north", 3, 3)]
    assert archived(store, "offerings")[-1]["cancelled"]
    assert latest_states(store) == [("s", 3, False)]
