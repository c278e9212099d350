"""Workers' profiles in Redis. `Workers.load` reads them, together with the rest of a worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from tec.store.encodings.profiles import Profile, pack_change
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script, in_chunks
from tec.store.repositories.identity import Identity
from tec.store.repositories.samples import Sample

_CHANGE = Script("change_profiles")
_WORKERS_PER_READ = 50

Change = tuple[str, Mapping[str, Any]]
"""A worker's market, and the fields of their profile that change."""


@dataclass
class Profiles:
    """Writes profiles, and keeps a `sample` of each market's workers who have one."""

    _redis: Connection
    _keys: Keys
    sample: Sample
    _identity: Identity
    _clock: Callable[[], float]

    async def change(self, workers: Mapping[str, Change], *, create: bool = True) -> None:
        """Change the workers' profiles. Without `create`, a worker who has none is left alone."""
        if create and workers:
            # An older release would show what a profile forbids, and its erasure would miss one.
            await self._identity.need_format(3)
        now = self._clock()
        calls: list[Call] = [
            ([self._keys.profile(name)], [pack_change(market, fields, now), int(create)])
            for name, (market, fields) in workers.items()
        ]
        runs = await self._redis.run_each(_CHANGE, calls)
        written = zip(workers.items(), chain(*runs), strict=True)
        await self.sample.add((market, name) for (name, (market, _)), has in written if has)

    async def sampled(self, market: str) -> list[Profile | None]:
        """Return the profile of each worker in the market's sample, or None if Redis lost it."""
        keys = list(map(self._keys.profile, await self.sample.worker_ids(market)))
        return [
            Profile.unpack(packed) if packed else None
            for chunk in in_chunks(keys, _WORKERS_PER_READ)
            for packed in await self._redis.get_many(chunk)
        ]
