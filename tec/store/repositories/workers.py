"""Workers in Redis: their candidates and their favorites."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.errors import NotFoundError
from tec.schemas import DEFAULT_MARKET, Candidate, Worker, WorkerReceipt, WorkerUpdate
from tec.schemas.limits import MAX_FAVORITES
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates, pack_indexes, unpack_favorites
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script
from tec.store.repositories.markets import Markets
from tec.store.repositories.samples import Samples
from tec.store.repositories.templates import Templates

_REPLACE = Script("replace_workers")
_CHANGE_FAVORITES = Script("change_favorites")
_BYTES_PER_WRITE = 2**20


class StoredWorker(NamedTuple):
    """A worker's data as read from Redis. Templates are given as catalog indexes."""

    candidates: Candidates | None
    """None for an unknown worker, who may still have favorites."""
    favorites: Integers
    change_token: bytes | None
    """The store's change token, read with the worker. While it is unchanged, caches are current."""


class FavoriteChange(NamedTuple):
    """A worker adding a template to their favorites, or removing it if `favorite` is False."""

    worker_id: str
    template: int
    favorite: bool
    occurred_at: datetime


def unknown_worker(worker_id: str) -> NotFoundError:
    """Return the error to raise for a worker whose candidates have not been loaded."""
    return NotFoundError(
        f"There is no worker {worker_id!r}. Load their candidates with PUT /workers/{{worker_id}}, "
        "or ask for a cold-start list by adding ?market= to a request for recommendations."
    )


class Workers:
    """Reads and writes workers' candidates and favorites."""

    def __init__(
        self,
        redis: Connection,
        keys: Keys,
        markets: Markets,
        templates: Templates,
        samples: Samples,
    ) -> None:
        self._redis = redis
        self._keys = keys
        self._markets = markets
        self._templates = templates
        self._samples = samples

    async def load(self, worker_ids: Sequence[str]) -> list[StoredWorker]:
        """Read many workers, and the change token, in one call. The result is in the same order."""
        keys = self._keys
        change_token, *packed = await self._redis.get_many(
            [keys.change_token, *map(keys.candidates, worker_ids), *map(keys.favorites, worker_ids)]
        )
        return [
            StoredWorker(
                candidates and Candidates.unpack(candidates), unpack_favorites(kept), change_token
            )
            for candidates, kept in zip(packed, packed[len(worker_ids) :], strict=False)
        ]

    async def markets_of(self, worker_ids: Sequence[str]) -> list[str]:
        """Return each worker's market: the stored one, or `default` for an unknown worker."""
        if await self._markets.names() in ([], [DEFAULT_MARKET]):
            return [DEFAULT_MARKET] * len(worker_ids)
        markets: list[str] = []
        for start in range(0, len(worker_ids), 200):
            stored = await self.load(worker_ids[start : start + 200])
            markets += (w.candidates.market if w.candidates else DEFAULT_MARKET for w in stored)
        return markets

    async def get(self, worker_id: str) -> Worker:
        """Return the worker's market, candidates and favorites, or raise `NotFoundError`."""
        [(candidates, favorites, _)] = await self.load([worker_id])
        if candidates is None:
            raise unknown_worker(worker_id)
        ids = (await self._templates.catalog()).ids
        values = probabilities.decode(candidates.codes).tolist()
        return Worker(
            worker_id=worker_id,
            market=candidates.market,
            candidates=[
                Candidate.model_construct(template_id=ids[index], probability=value)
                for index, value in zip(candidates.templates.tolist(), values, strict=True)
                if index < len(ids)
            ],
            favorites=sorted(ids[index] for index in favorites.tolist() if index < len(ids)),
        )

    async def put(self, worker_id: str, update: WorkerUpdate) -> WorkerReceipt:
        """Replace a worker's candidates, and their favorites if given, in one atomic step.

        If `update` names no market, the worker keeps their current one, and a new worker joins
        `default`. Unknown templates join the worker's market.
        """
        market = update.market or (await self.markets_of([worker_id]))[0]
        values = {candidate.template_id: candidate.probability for candidate in update.candidates}
        template_ids = sorted(values)
        favorites = update.favorites or []
        catalog = await self._templates.register(dict.fromkeys(template_ids + favorites, market))
        await self._markets.create(market)

        candidates = Candidates.ranked(
            market,
            catalog.version,
            catalog.lookup(template_ids),
            np.array([values[template_id] for template_id in template_ids]),
        )
        if update.favorites is None:
            await self.put_candidates({worker_id: candidates}, catalog)
        else:
            call = self._replacement(worker_id, candidates.pack(), catalog.lookup(favorites))
            await self._redis.run(_REPLACE, *call)
            await self._samples.offer({worker_id: candidates}, catalog)
        return WorkerReceipt(worker_id=worker_id, market=market, candidates=len(values))

    async def put_candidates(self, workers: Mapping[str, Candidates], catalog: Catalog) -> None:
        """Replace many workers' candidates, in writes small enough not to block Redis."""
        chunk: dict[str, bytes] = {}
        size = 0
        for worker_id, candidates in workers.items():
            chunk[self._keys.candidates(worker_id)] = packed = candidates.pack()
            size += len(packed) + 256
            if size >= _BYTES_PER_WRITE:
                await self._redis.set_many(chunk)
                chunk, size = {}, 0
        if chunk:
            await self._redis.set_many(chunk)
        await self._samples.offer(workers, catalog)

    async def put_favorites(self, workers: Mapping[str, Integers]) -> None:
        """Replace many workers' favorites, given as catalog indexes."""
        calls = [self._replacement(worker_id, b"", kept) for worker_id, kept in workers.items()]
        await self._redis.run_each(_REPLACE, calls)

    async def change_favorites(self, changes: Iterable[FavoriteChange]) -> None:
        """Add and remove favorites. The changes may arrive in any order.

        For each worker and template, the change with the latest `occurred_at` wins. If the times
        are equal, a removal wins.
        """
        calls: list[Call] = []
        for worker_id, template, favorite, occurred_at in changes:
            order = 2 * round(occurred_at.timestamp() * 1e6) + (not favorite)
            args = [template, int(favorite), order, MAX_FAVORITES]
            calls.append(([self._keys.favorites(worker_id)], args))
        await self._redis.run_each(_CHANGE_FAVORITES, calls)

    async def erase(self, worker_id: str) -> None:
        """Delete a worker's candidates, favorites and view history, and remove them from samples.

        Erasing an unknown worker does nothing.
        """
        await self._templates.catalog()  # Raises during a restore, which could undo the erasure.
        keys = self._keys
        own = (keys.candidates, keys.favorites, keys.shown)
        await self._redis.call("DEL", *(key(worker_id) for key in own))
        for market in await self._markets.names():
            await self._samples.remove(market, worker_id)

    def _replacement(self, worker_id: str, candidates: bytes, favorites: Integers) -> Call:
        keys = [self._keys.candidates(worker_id), self._keys.favorites(worker_id)]
        return keys, [candidates, pack_indexes(np.unique(favorites))]
