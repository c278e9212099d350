"""Short ways to spell request bodies, and to move a market on."""

import asyncio
from datetime import UTC, datetime
from itertools import count

from pydantic import SecretStr

from scorer.schedule import close_markets
from tec.schemas import WorkerUpdate, parse_event, parse_offering
from tec.store import open_store
from tec.store.encodings.catalog import Catalog

_numbers = count()


def event(kind, template_id, value, **fields):
    name = "capacity" if kind in ("posted", "unfilled") else "worker_id"
    event_id = f"e{next(_numbers)}"
    return {"event_id": event_id, "type": kind, "template_id": template_id, name: value, **fields}


def worker(probabilities, **fields):
    pairs = [{"template_id": name, "probability": p} for name, p in probabilities.items()]
    return {"candidates": pairs, **fields}


def ids(answer):
    return [slot.template_id for slot in answer.templates]


async def put_worker(store, worker_id, probabilities, **fields):
    return await store.workers.put(worker_id, WorkerUpdate(**worker(probabilities, **fields)))


async def send(store, *events):
    return await store.intake.accept(dict(enumerate(map(parse_event, events))))


async def scores_of(store, market="default"):
    table = (await store.markets.read(market, with_table=True)).published
    catalog = await store.templates.catalog()
    return {
        catalog.ids[t]: score for t, score in zip(table.templates, table["scores"], strict=True)
    }


def close_rounds(settings, **options):
    """Do what `tec score --now` does, in this process."""

    async def close():
        async with open_store(settings, **options) as store:
            return await close_markets(store, round_seconds=None)

    outcome = asyncio.run(close())
    assert not outcome.failed
    return outcome.closed


def pointed_at(settings, url, **changes):
    return settings.model_copy(update={"redis_url": SecretStr(url), **changes})


def catalog_of(size):
    catalog = Catalog()
    catalog.apply([(f"t{index}", index, "m", True, 0, "") for index in range(size)])
    return catalog


def offering(offering_id, template_id, starts_at, capacity, **fields):
    """`starts_at` and any other time are in epoch seconds."""
    row = {"offering_id": offering_id, "template_id": template_id, "capacity": capacity}
    row |= {"starts_at": starts_at, **fields}
    times = (name for name in row if name.endswith("_at"))
    return row | {name: datetime.fromtimestamp(row[name], UTC).isoformat() for name in times}


async def offer(store, *offerings):
    return await store.offerings.put(dict(enumerate(map(parse_offering, offerings))))
