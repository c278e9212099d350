"""Workers in Redis: their candidates, favorites and blocks, and their profiles beside those."""

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum
from itertools import chain
from typing import NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.errors import InputError, NotFoundError, StoreError
from tec.schemas import DEFAULT_MARKET, Candidate, Worker, WorkerReceipt, WorkerUpdate
from tec.schemas.limits import MAX_BLOCKS, MAX_FAVORITES
from tec.schemas.workers import PROFILE_FIELDS, worker_digest
from tec.store.encodings import probabilities
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.favorites import pack_change, pack_favorites, unpack_favorites
from tec.store.encodings.profiles import NO_PROFILE, Profile
from tec.store.encodings.workers import Candidates
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script, in_chunks, raise_any
from tec.store.repositories.erasures import ErasureRecord
from tec.store.repositories.identity import Identity
from tec.store.repositories.markets import Markets
from tec.store.repositories.profiles import Profiles
from tec.store.repositories.samples import CandidateSample
from tec.store.repositories.templates import Templates

_REPLACE = Script("replace_workers")
_CHANGE_FAVORITES = Script("change_favorites")
_MARK_ERASED = Script("set_expiring", when_full=True)
_BYTES_PER_WRITE = 2**20
_KEYS_PER_READ = 4 * 10  # A worker's four keys can hold over a megabyte.
_CLOCK_SKEW_SECONDS = 60


class StoredWorker(NamedTuple):
    """A worker's data as read from Redis. Templates are given as catalog indexes."""

    candidates: Candidates | None
    """None if there are none. Even an unknown worker may have favorites and blocks."""
    favorites: bytes | None
    """What `unpack_favorites` takes."""
    change_token: bytes | None
    """The store's change token, read with the worker. While it is unchanged, caches are current."""
    blocked: bytes | None
    """The templates never to show, even to an unknown worker. `unpack_favorites` takes it too."""
    profile: Profile

    @property
    def market(self) -> str | None:
        """The worker's own market, or None for an unknown worker. A profile's comes first."""
        return self.profile.market or (self.candidates.market if self.candidates else None)


class PairChange(NamedTuple):
    """A template being added to, or removed from, a worker's favorites or blocks."""

    worker_id: str
    template: int
    is_block: bool
    added: bool
    at_us: int


class Changed(Enum):
    """What became of a `PairChange`."""

    YES = 0
    NO_ROOM = 1
    """The worker has `MAX_BLOCKS` blocks."""
    NO = 2
    """The template was added or removed already, or a later change or erasure is stored."""


def unknown_worker(worker_id: str) -> NotFoundError:
    """Return the error to raise for a worker who has neither a profile nor candidates."""
    return NotFoundError(
        f"There is no worker {worker_id!r}. Store them with PUT /workers/{{worker_id}}, "
        "or ask for a cold-start list by adding ?market= to a request for recommendations."
    )


def lost_candidates(worker_id: str) -> NotFoundError:
    """Return the error to raise for a worker whose candidates do not agree with the catalog."""
    return NotFoundError(
        f"Redis lost templates that the candidates of worker {worker_id!r} refer to, in a failover "
        "or a flush. Load the worker's candidates again."
    )


def _damaged(worker_id: str) -> StoreError:
    return StoreError(
        f"What Redis holds for worker {worker_id!r} is damaged. "
        "Erase the worker, and load them again."
    )


def _template_ids(packed: bytes | None, catalog: Catalog) -> list[str]:
    indexes = unpack_favorites(packed, catalog).tolist()
    return sorted(catalog.ids[index] for index in indexes if index < len(catalog))


def _described(candidates: Candidates, catalog: Catalog) -> list[Candidate]:
    ids, values = catalog.ids, probabilities.decode(candidates.codes).tolist()
    return [
        Candidate.model_construct(template_id=ids[index], probability=value)
        for index, value in zip(candidates.templates.tolist(), values, strict=True)
        if index < len(ids)
    ]


@dataclass
class Workers:
    """Reads and writes workers' candidates, favorites and blocks."""

    _redis: Connection
    _keys: Keys
    _markets: Markets
    _templates: Templates
    _samples: CandidateSample
    _profiles: Profiles
    _erasures: ErasureRecord
    _identity: Identity
    _clock: Callable[[], float]
    _dedupe_seconds: int

    async def load(self, worker_ids: Sequence[str]) -> list[StoredWorker]:
        """Read many workers, and the change token, in one call. The result is in the same order."""
        return raise_any(await self.load_each(worker_ids))

    async def load_each(self, worker_ids: Sequence[str]) -> list[StoredWorker | StoreError]:
        """Do what `load` does, but give an error for each worker whose Cluster master failed."""
        names: list[str] = []
        for worker_id in worker_ids:
            names += self._keys.of_worker(worker_id)
        names.append(self._keys.change_token)
        *packed, token = await self._redis.get_each(names, per_command=_KEYS_PER_READ)
        token = None if isinstance(token, StoreError) else token
        workers: list[StoredWorker | StoreError] = []
        values = iter(packed)
        for ranked, kept, blocked, lines in zip(values, values, values, values, strict=True):
            if (
                isinstance(error := ranked, StoreError)
                or isinstance(error := kept, StoreError)
                or isinstance(error := blocked, StoreError)
                or isinstance(error := lines, StoreError)
            ):
                workers.append(error)
            else:
                try:
                    candidates = Candidates.unpack(ranked) if ranked else None
                    profile = Profile.unpack(lines) if lines else NO_PROFILE
                    workers.append(StoredWorker(candidates, kept, token, blocked, profile))
                except (ValueError, TypeError, struct.error):
                    workers.append(_damaged(worker_ids[len(workers)]))
        return workers

    async def homes(self, worker_ids: Sequence[str], named: Sequence[str | None]) -> list[str]:
        """Return each worker's market: the `named` one, else the stored one, else `default`."""
        unnamed = [name for name, home in zip(worker_ids, named, strict=True) if not home]
        stored: dict[str, str | None] = {}
        if unnamed and await self._markets.names() not in ([], [DEFAULT_MARKET]):
            for chunk in in_chunks(unnamed, 200):
                stored.update(zip(chunk, (w.market for w in await self.load(chunk)), strict=True))
        pairs = zip(worker_ids, named, strict=True)
        return [home or stored.get(name) or DEFAULT_MARKET for name, home in pairs]

    async def get(self, worker_id: str) -> Worker:
        """Return what is stored for the worker, or raise `NotFoundError`."""
        [stored] = await self.load([worker_id])
        if stored.market is None:
            raise unknown_worker(worker_id)
        catalog = await self._templates.catalog()
        candidates, profile = stored.candidates, stored.profile
        if candidates and not candidates.agree_with(catalog):
            if profile is NO_PROFILE:
                raise lost_candidates(worker_id)
            candidates = None
        seconds = candidates.loaded_at if candidates else None
        lat, lon = profile.home or (None, None)
        return Worker(
            worker_id=worker_id,
            market=stored.market,
            candidates=_described(candidates, catalog) if candidates else None,
            favorites=_template_ids(stored.favorites, catalog),
            blocked=_template_ids(stored.blocked, catalog),
            lat=lat,
            lon=lon,
            qualifications=list(profile.qualifications),
            blocked_tags=list(profile.blocked_tags),
            loaded_at=None if seconds is None else datetime.fromtimestamp(int(seconds), UTC),
        )

    async def put(self, worker_id: str, update: WorkerUpdate) -> WorkerReceipt:
        """Change the profile, and then replace the candidates, favorites and blocks in one step.

        What `update` leaves out stays, and a new worker without a market joins `default`. Unknown
        templates join the worker's market.
        """
        [market] = await self.homes([worker_id], [update.market])
        values = {each.template_id: each.probability for each in update.candidates or ()}
        template_ids = sorted(values)
        named = [*template_ids, *(update.favorites or [])]
        if only_blocked := set(update.blocked or ()).difference(named):
            await self._refuse_unknown_blocks(only_blocked, market)
        catalog = await self._templates.register(
            dict.fromkeys([*named, *sorted(only_blocked)], market)
        )
        await self._markets.create(market)

        fields = update.model_dump(include=set(PROFILE_FIELDS), exclude_unset=True)
        # Candidates hold the market too, so a worker who has only those needs no profile.
        needed = update.candidates is None or any(v not in (None, []) for v in fields.values())
        await self._profiles.change({worker_id: (market, fields)}, create=needed)

        candidates = None
        if update.candidates is not None:
            ordered = np.array([values[template_id] for template_id in template_ids])
            indexes = catalog.lookup(template_ids)
            candidates = Candidates.ranked(market, catalog.version, indexes, ordered)
        elif "candidates" in update.model_fields_set:
            await self._samples.remove([worker_id])
            await self._redis.call("UNLINK", self._keys.candidates(worker_id))
        await self._replace(worker_id, candidates, update, catalog)
        return WorkerReceipt(worker_id=worker_id, market=market, candidates=len(values))

    async def _replace(
        self, worker_id: str, candidates: Candidates | None, update: WorkerUpdate, catalog: Catalog
    ) -> None:
        """Store any candidates, and any favorites and blocks of the update, in one atomic step."""
        if update.blocked:
            await self._identity.need_format(2)
        own, favorites, blocked, _ = self._keys.of_worker(worker_id)
        keys: list[str] = []
        args: list[bytes] = []
        # A late `unblocked` event from before this call must not lift one of its blocks.
        now = 2 * round(self._clock() * 1e6) - 1
        for key, given, order in (
            (favorites, update.favorites, None),
            (blocked, update.blocked, now),
        ):
            if given is not None:
                packed = candidates.pack(catalog, self._clock()) if candidates and not keys else b""
                keys += own, key
                args += packed, pack_favorites(np.unique(catalog.lookup(given)), catalog, order)
        loaded = {worker_id: candidates} if candidates else {}
        if keys:
            await self._redis.run(_REPLACE, keys, args)
            await self._samples.offer(loaded, catalog)
        else:
            await self.put_candidates(loaded, catalog)

    async def _refuse_unknown_blocks(self, template_ids: set[str], market: str) -> None:
        """Raise `InputError` if a block would create a template in what may be the wrong market."""
        unknown = template_ids.difference((await self._templates.catalog()).indexes)
        if unknown and set(await self._markets.names()) - {market}:
            raise InputError(
                f"blocked: {min(unknown)!r} is an unknown template, and there are several markets. "
                "Register it first, with PUT /templates."
            )

    async def put_candidates(
        self, workers: Mapping[str, Candidates], catalog: Catalog, *, loaded_at: float | None = None
    ) -> None:
        """Replace many workers' candidates, in writes small enough not to block Redis."""
        chunk: dict[str, bytes] = {}
        size, now = 0, loaded_at or self._clock()
        for worker_id, candidates in workers.items():
            chunk[self._keys.candidates(worker_id)] = packed = candidates.pack(catalog, now)
            size += len(packed) + 256
            if size >= _BYTES_PER_WRITE:
                await self._redis.set_many(chunk)
                chunk, size = {}, 0
        if chunk:
            await self._redis.set_many(chunk)
        await self._samples.offer(workers, catalog)

    async def put_favorites(self, workers: Mapping[str, Integers], catalog: Catalog) -> None:
        """Replace many workers' favorites, given as catalog indexes."""
        calls: list[Call] = [
            (self._keys.of_worker(name)[:2], [b"", pack_favorites(np.unique(kept), catalog)])
            for name, kept in workers.items()
        ]
        await self._redis.run_each(_REPLACE, calls, measure=True)

    async def change_pairs(self, changes: Sequence[PairChange], catalog: Catalog) -> list[Changed]:
        """Add and remove favorites and blocks. The changes may arrive in any order.

        For each worker and template, the change with the latest time wins. If the times are equal,
        the removal of a favorite wins, and so does a block.

        Returns:
            For each change, what became of it.
        """
        if any(change.is_block for change in changes):
            await self._identity.need_format(2)
        present = 2 * round((self._clock() + _CLOCK_SKEW_SECONDS) * 1e6)
        lists: defaultdict[tuple[str, bool], dict[int, bytes]] = defaultdict(dict)
        checks = catalog.check_numbers[[change.template for change in changes]].tolist()
        erased = await self._erasures.among({change.worker_id for change in changes})
        for n, (name, template, is_block, added, at_us) in enumerate(changes):
            if name in erased and at_us < round(erased[name] * 1e6):
                continue
            order = 2 * at_us + (added == is_block)
            lists[name, is_block][n] = pack_change(template, added, checks[n], order)
        calls: list[Call] = []
        for (name, is_block), packed in lists.items():
            key = self._keys.blocked(name) if is_block else self._keys.favorites(name)
            room = (MAX_BLOCKS, 0) if is_block else (MAX_FAVORITES, 1)
            calls.append(([key], [b"".join(packed.values()), present, *room]))
        runs = await self._redis.run_each(_CHANGE_FAVORITES, calls, measure=True)
        outcomes = dict(zip(chain(*lists.values()), chain(*runs), strict=True))
        return [Changed(outcomes.get(n, Changed.NO)) for n in range(len(changes))]

    async def erase(self, worker_id: str) -> bool:
        """Delete all that is stored for a worker, remove them from samples, and record that.

        Returns:
            Whether anything was stored for the worker.
        """
        await self._templates.catalog()  # Raises during a restore, which could undo the erasure.
        keys = self._keys
        for sample in (self._samples, self._profiles.sample):
            await sample.remove([worker_id])
        await self._redis.run(_MARK_ERASED, [keys.erased(worker_id)], [1, self._dedupe_seconds])
        await self._redis.call("DEL", keys.run_errors)  # The errors of a feed may name the worker.
        own = (*keys.of_worker(worker_id), keys.shown(worker_id), keys.sync_memory(worker_id))
        was_stored = bool(await self._redis.call("DEL", *own))
        # This comes last, so a backup that has the entry cannot have the data.
        await self._erasures.add({worker_digest(worker_id): self._clock()})
        await self._templates.catalog()  # A restore that has begun since may have missed the entry.
        return was_stored

    async def lately_erased(self, worker_ids: Sequence[str]) -> set[str]:
        """Return those of the workers who were erased within the dedupe window."""
        marks = await self._redis.get_many(list(map(self._keys.erased, worker_ids)))
        return {name for name, mark in zip(worker_ids, marks, strict=True) if mark}
