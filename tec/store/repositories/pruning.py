"""Finding all stored workers, and removing those that nobody has written since."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from tec.store.encodings.favorites import times_of_changes, unpack_favorites
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script, in_chunks
from tec.store.redis.scanning import scan_keys
from tec.store.repositories.samples import CandidateSample
from tec.store.repositories.templates import Templates
from tec.store.repositories.workers import Workers

_SURVEY = Script("survey_workers")
_PRUNE = Script("prune_workers")
_WORKERS_PER_CALL = 50  # The scripts hash each worker's candidates, and Redis waits meanwhile.


class Surveyed(NamedTuple):
    """What was stored for a worker at the time of a survey."""

    market: str
    """That of their candidates, or else the one market of all their favorites, or else ""."""
    favorites: int
    fingerprint: bytes


@dataclass
class Pruning:
    """Surveys workers, and removes them or their favorites. Blocks and profiles always stay."""

    _redis: Connection
    _keys: Keys
    _templates: Templates
    _workers: Workers
    _samples: CandidateSample

    async def survey(self, *, favorites: bool = False) -> dict[str, Surveyed]:
        """Return every worker who has candidates, or if `favorites` is set, stored favorites.

        Raises:
            StoreChangedError: Redis failed over or was resharded, so workers may be missing.
        """
        keys, found = self._keys, {}
        pattern = keys.favorites("*") if favorites else keys.candidates("*")
        async for page in scan_keys(self._redis, pattern):
            catalog = await self._templates.catalog()
            for names in in_chunks(list(map(keys.worker_of, page)), _WORKERS_PER_CALL):
                replies = await self._read(names)
                for name, (market, packed, fingerprint) in zip(names, replies, strict=True):
                    own = unpack_favorites(packed, catalog)
                    own = own[own < len(catalog)]
                    if not (home := market.decode()) and favorites:
                        homes = set(map(catalog.market_of, own.tolist()))
                        home = homes.pop() if len(homes) == 1 else ""
                    found[name] = Surveyed(sys.intern(home), len(own), fingerprint)
        return found

    async def markets_of(self, worker_ids: Sequence[str]) -> set[str]:
        """Return the markets of those of the workers who have candidates."""
        markets: set[str] = set()
        for names in in_chunks(worker_ids, _WORKERS_PER_CALL):
            markets.update(market.decode() for market, _, _ in await self._read(names) if market)
        return markets

    async def written_between(
        self, worker_ids: Sequence[str], since: float, until: float
    ) -> set[str]:
        """Return those whose candidates were loaded, or favorites changed, between epoch times."""
        written = set()
        for names in in_chunks(worker_ids, _WORKERS_PER_CALL):
            for name, worker in zip(names, await self._workers.load(names), strict=True):
                loaded_at = worker.candidates.loaded_at if worker.candidates else None
                times = np.append(times_of_changes(worker.favorites), loaded_at or 0)
                if ((since < times) & (times <= until)).any():
                    written.add(name)
        return written

    async def remove_favorites(self, workers: Mapping[str, Surveyed]) -> list[str]:
        """Remove all favorites of the workers. Return those kept, as written since the survey."""
        return await self._prune(workers, only_favorites=True)

    async def remove_workers(self, workers: Mapping[str, Surveyed]) -> list[str]:
        """Remove the workers' candidates, favorites, view histories and places in samples.

        A worker with a profile is still served, and so loses only their candidates.

        Returns:
            The workers who were kept, because they were written since the survey.
        """
        await self._samples.remove(workers)
        kept = await self._prune(workers, only_favorites=False)
        for names in in_chunks(kept, _WORKERS_PER_CALL):
            stored = await self._workers.load(names)
            catalog = await self._templates.catalog()
            offers = {
                name: own
                for name, worker in zip(names, stored, strict=True)
                if (own := worker.candidates) and own.agree_with(catalog)
            }
            await self._samples.offer(offers, catalog)
        return kept

    async def _read(self, names: Sequence[str]) -> list[list[bytes]]:
        keys = self._keys
        calls: list[Call] = [([keys.candidates(name), keys.favorites(name)], []) for name in names]
        return list(chain(*await self._redis.run_each(_SURVEY, calls, wait=False, measure=True)))

    async def _prune(self, workers: Mapping[str, Surveyed], *, only_favorites: bool) -> list[str]:
        keys = self._keys
        own = (keys.candidates, keys.favorites, keys.shown, keys.profile)
        kept: list[str] = []
        for names in in_chunks(list(workers), _WORKERS_PER_CALL):
            calls: Sequence[Call] = [
                ([key(name) for key in own], [workers[name].fingerprint, int(only_favorites)])
                for name in names
            ]
            removed = chain(*await self._redis.run_each(_PRUNE, calls, measure=True))
            kept += (name for name, done in zip(names, removed, strict=True) if not done)
        return kept
