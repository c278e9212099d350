import struct

import pytest

from tec.store import open_store
from tests.support.bodies import event, put_worker, send

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("fields", [{}, {"favorites": ["a"]}, {"blocked": ["a"]}])
async def test_a_worker_says_when_their_candidates_were_last_loaded(settings, fields):
    now = 1_800_000_000
    async with open_store(settings, clock=lambda: now) as store:
        await put_worker(store, "w", {"a": 0.5})
        now += 60
        await put_worker(store, "w", {"a": 0.5}, **fields)
        now += 60
        await send(store, event("favorited", "a", "w"))
        assert (await store.workers.get("w")).loaded_at.isoformat() == "2027-01-15T08:01:00+00:00"


@pytest.mark.parametrize("tail", [b"", bytes(4)])
async def test_candidates_that_were_stored_without_a_time_have_none(store, tail):
    await put_worker(store, "w", {"a": 0.5})
    packed = struct.pack("<IH7s3xIH", 1, 7, b"default", 0, 1) + tail
    await store.redis.call("SET", store.keys.candidates("w"), packed)
    worker = await store.workers.get("w")
    assert ([c.template_id for c in worker.candidates], worker.loaded_at) == (["a"], None)
