"""A bounded sample of each market's workers, used for cold-start lists and for diagnostics."""

import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tec.algorithms import worker_offset
from tec.algorithms.arrays import Floats
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script, in_chunks
from tec.store.repositories.markets import Markets

SAMPLE_SIZE = 1000

MOST_LOST_SHARE = 0.1
"""If more of a sample than this has no usable candidates, Redis has lost workers."""

_OFFER = Script("sample_workers")
_WORKERS_PER_READ = 50


class _SampleKeys(NamedTuple):
    members: str
    revision: str
    loads: str


@dataclass
class Sample:
    """In each market, the `SAMPLE_SIZE` workers whose ids have the lowest hashes of those added.

    Because the hash decides, adding a worker twice does not change who is in the sample.
    """

    _redis: Connection
    _keys: Keys
    _markets: Markets
    _clock: Callable[[], float]
    _name: str

    async def add(self, workers: Iterable[tuple[str, str]]) -> None:
        """Offer newly written workers, as pairs of a market and a worker's id."""
        offers: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)
        for market, worker_id in workers:
            offers[market].append((worker_offset(market, -1, worker_id), worker_id))
        for market, offered in offers.items():
            args: list[Argument] = [SAMPLE_SIZE, secrets.token_hex(8), self._clock()]
            args += (part for pair in sorted(offered)[:SAMPLE_SIZE] for part in pair)
            if await self._redis.run(_OFFER, self._keys_in(market), args):
                await self._on_change()

    async def remove(self, worker_ids: Collection[str]) -> None:
        """Take the workers out of every market's sample.

        Do this before deleting their data. A sample that an interruption left naming workers who
        are gone would be reported as lost data.
        """
        for market in await self._markets.names() if worker_ids else ():
            names = worker_ids
            if len(names) > SAMPLE_SIZE:  # Reading the sample is then less work than sending them.
                names = [name for name in await self.worker_ids(market) if name in worker_ids]
            await self.remove_from(market, names)

    async def remove_from(self, market: str, worker_ids: Collection[str]) -> None:
        """Take up to `SAMPLE_SIZE` workers out of one market's sample, if they are in it."""
        if not worker_ids:
            return
        members, revision, loads = self._keys_in(market)
        await self._redis.call("ZREM", loads, *worker_ids)
        if await self._redis.call("ZREM", members, *worker_ids):
            await self._redis.set_when_full({revision: secrets.token_hex(8)})
            await self._on_change()

    async def revision(self, market: str) -> bytes | None:
        """Return a token that changes whenever a sampled worker is added, changed or removed."""
        revision: bytes | None = await self._redis.call("GET", self._keys_in(market).revision)
        return revision

    async def size(self, market: str) -> int:
        """Return how many workers the market's sample lists."""
        size: int = await self._redis.call("ZCARD", self._keys_in(market).members)
        return size

    async def worker_ids(self, market: str) -> list[str]:
        """Return the sampled workers. Any first part of the list is a random sample too."""
        members = await self._redis.call("ZRANGE", self._keys_in(market).members, 0, -1)
        return [member.decode() for member in members]

    async def loaded_at(self, market: str) -> float | None:
        """Return the latest epoch time since which a tenth of the sample has been loaded.

        So neither a few newcomers nor many workers who have left hide the time of the last full
        load. It is None while too few times are known.
        """
        rank, key = await self.size(market) // 10, self._keys_in(market).loads
        found = await self._redis.call("ZRANGE", key, rank, rank, "REV", "WITHSCORES")
        return float(found[1]) if found else None

    async def _on_change(self) -> None:
        """React to a new revision of a market's sample."""

    def _keys_in(self, market: str) -> _SampleKeys:
        return _SampleKeys(*self._keys.of_sample(market, self._name))


class CandidateSample(Sample):
    """The sample of the workers who have candidates in each market."""

    async def _on_change(self) -> None:
        # Lists without candidates follow this sample, so the API's caches must check it.
        await self._redis.set_when_full({self._keys.change_token: secrets.token_hex(8)}, wait=False)

    async def offer(self, workers: Mapping[str, Candidates], catalog: Catalog) -> None:
        """Offer newly written workers to the sample of each market where they have a candidate."""
        await self.add(
            (catalog.markets[number], worker_id)
            for worker_id, own in workers.items()
            for number in np.bincount(catalog.market_numbers.take(own.templates)).nonzero()[0]
            if catalog.markets[number]  # A deleted market's templates have the market "".
        )

    async def candidates(self, market: str, catalog: Catalog) -> AsyncIterator[Candidates]:
        """Yield the candidates of each worker in the market's sample, except any that were lost."""
        keys = list(map(self._keys.candidates, await self.worker_ids(market)))
        for chunk in in_chunks(keys, _WORKERS_PER_READ):
            for packed in await self._redis.get_many(chunk):
                if packed and (candidates := Candidates.unpack(packed)).agree_with(catalog):
                    yield candidates

    async def average_probabilities(self, market: str, catalog: Catalog) -> Floats | None:
        """Return each template's mean probability over the sampled workers who have it.

        The result is by catalog index. A template that no sampled worker has gets its
        `default_probability`, or else 0. The result is None if no sampled worker has candidates.
        """
        size = len(catalog)
        sums, counts = np.zeros(size), np.zeros(size)
        async for candidates in self.candidates(market, catalog):
            known = candidates.templates < size
            sums[candidates.templates[known]] += probabilities.decode(candidates.codes[known])
            counts[candidates.templates[known]] += 1
        if not counts.any():
            return None
        for index, default in catalog.having("default_probability").items():
            if index < size and not counts[index]:
                sums[index] = default
        return sums / np.maximum(counts, 1)
