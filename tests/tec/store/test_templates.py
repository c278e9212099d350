import asyncio
from datetime import UTC, datetime

import pytest

from tec.errors import StoreFormatError
from tec.schemas import MarketSettings, Template
from tec.store import open_store
from tests.support.bodies import offer, offering

pytestmark = pytest.mark.anyio


async def upsert(store, template_id, **fields):
    return await store.templates.upsert([Template(template_id=template_id, **fields)])


async def test_an_upsert_keeps_the_market_that_it_does_not_name(store):
    assert (await upsert(store, "a", market="north")).created == 1
    assert (await upsert(store, "a")).unchanged == 1
    assert (await upsert(store, "a", active=False)).updated == 1
    catalog = await store.templates.catalog()
    assert (catalog.market_of(0), catalog.active.tolist()) == ("north", [False])
    assert await store.markets.names() == ["north"]


async def test_processes_that_register_at_once_agree_on_every_index(store, settings):
    async with open_store(settings) as other:
        await asyncio.gather(
            *(
                each.templates.register({f"t{n}": "m" for n in range(start, start + 1500)})
                for each in (store, other)
                for start in (0, 700, 1400)
            )
        )
        ours, theirs = await store.templates.catalog(), await other.templates.catalog()
    assert ours.ids == theirs.ids
    assert sorted(ours.ids) == sorted(f"t{n}" for n in range(2900))


@pytest.mark.parametrize("changes", [3, 45, 520])
async def test_a_copy_catches_up_from_however_far_behind(store, settings, changes):
    await upsert(store, "first")
    await store.templates.catalog()
    async with open_store(settings) as other:
        for number in range(changes):
            await upsert(other, f"t{number}")
    assert (await store.templates.catalog()).ids == ["first", *(f"t{n}" for n in range(changes))]


async def test_ids_with_awkward_characters_come_back_as_they_went_in(store):
    awkward = ["007", "a/b", "{x}", "青森", 'q"\\', "a\x00b", "a\nb", "😀", "1e5"]
    assert (await store.templates.register(dict.fromkeys(awkward, "{m}"))).ids == awkward


async def test_a_newer_format_is_refused(store):
    await upsert(store, "a")
    assert await store.redis.call("INCRBY", store.keys.format, 3) == 4
    with pytest.raises(StoreFormatError, match="Upgrade"):
        await store.check()


async def roll_out(store, **policies):
    end = datetime.fromtimestamp(store.clock() + 86400, UTC)
    await store.rollouts.create(
        "r", ["default", "greedy"], end=end, **{"control": "tec"} | policies
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda store: upsert(store, "a", paused=True),
        lambda store: offer(store, offering("s", "a", store.clock(), 1)),
        lambda store: store.markets.configure("default", MarketSettings(quiet_days=7)),
        lambda store: store.delete_market("default"),
        lambda store: store.markets.configure("default", MarketSettings(policy="open")),
        lambda store: roll_out(store, treatment="open"),
        lambda store: roll_out(store, control="open"),
    ],
)
async def test_a_store_stays_at_format_1_until_it_holds_what_that_cannot(store, write):
    await upsert(store, "a", paused=False, tags=[])
    for policy in ("greedy", "price"):
        await store.markets.configure(policy, MarketSettings(policy=policy))
    assert await store.identity.stored_format() == 1
    await write(store)
    await store.markets.create("other")
    assert await store.identity.stored_format() == 2
