"""What `tec sync` remembers from run to run, and its writes to workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

from tec.store.encodings.profiles import Profile
from tec.store.encodings.synced import Memory
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Call, Connection, Script, in_chunks, raise_any
from tec.store.redis.scanning import as_fields, scan_hash, scan_keys
from tec.store.repositories.markets import Markets
from tec.store.repositories.samples import Sample
from tec.store.repositories.workers import PairChange

_SWAP = Script("swap_workers")
_RAISE = Script("raise_field")
_FIELDS_PER_COMMAND = 1000
_KEYS_PER_READ = 4 * 25


class WorkerData(NamedTuple):
    """The packed values that sync reads and writes for a worker. A missing one is empty."""

    memory: bytes
    profile: bytes
    favorites: bytes
    blocks: bytes


@dataclass
class Edit:
    """A change to one worker. `memory` is `new.memory`, unpacked."""

    old: WorkerData
    new: WorkerData
    memory: Memory
    drops_candidates: bool = False
    """Whether to delete the worker's candidates and view history too."""

    def is_needed(self) -> bool:
        """Return whether there is anything to write, or an event that a killed run did not log."""
        is_logged = all(flip.is_logged for flip in self.memory.flips)
        return self.new != self.old or self.drops_candidates or not is_logged

    def with_flips_logged(self) -> Self:
        """Return the edit that follows this one, once its events are in the log."""
        flips = [flip._replace(is_logged=True) for flip in self.memory.flips]
        memory = replace(self.memory, flips=flips)
        return type(self)(self.new, self.new._replace(memory=memory.pack()), memory)


@dataclass
class Synced:
    """Sync's memory. It is in the store, so sync needs no disk and any machine can run it."""

    _redis: Connection
    _keys: Keys
    _markets: Markets
    _candidate_sample: Sample
    _profile_sample: Sample

    async def applied(self) -> dict[str, float]:
        """Return, for each section, the epoch time of the newest rows that a run began to write."""
        fields = as_fields(await self._redis.call("HGETALL", self._keys.synced("begun")))
        return {kind.decode(): float(as_of) for kind, as_of in fields.items()}

    async def note(self, stage: str, kind: str, as_of: float) -> None:
        """Record that a run has `begun` or `finished` writing a section's rows of that time."""
        await self._redis.run(_RAISE, [self._keys.synced(stage)], [kind, repr(as_of)])

    async def has_finished(self, kind: str) -> bool:
        """Return whether any run has written the whole of the section."""
        return bool(await self._redis.call("HEXISTS", self._keys.synced("finished"), kind))

    async def digests(self, kind: str) -> dict[str, bytes]:
        """Return the ids that a section last returned, each with a digest of its row."""
        pages = scan_hash(self._redis, self._keys.synced(kind))
        return {name.decode(): digest async for page in pages for name, digest in page.items()}

    async def remember(self, kind: str, digests: Mapping[str, bytes]) -> None:
        """Add these ids to a section's, or replace their digests."""
        for pairs in in_chunks(list(digests.items()), _FIELDS_PER_COMMAND):
            fields: list[Argument] = [part for name, digest in pairs for part in (name, digest)]
            await self._redis.call("HSET", self._keys.synced(kind), *fields)

    async def forget(self, kind: str, names: Sequence[str]) -> None:
        """Remove these ids from a section's."""
        for chunk in in_chunks(names, _FIELDS_PER_COMMAND):
            await self._redis.call("HDEL", self._keys.synced(kind), *chunk)

    async def worker_ids(self) -> set[str]:
        """Return every worker of whom sync remembers something."""
        pages = scan_keys(self._redis, self._keys.sync_memory("*"))
        return {self._keys.worker_of(key) async for page in pages for key in page}

    async def load(self, worker_ids: Sequence[str]) -> list[WorkerData]:
        """Read many workers. The result is in the same order."""
        keys = [key for name in worker_ids for key in self._keys_of(name)[:4]]
        found = raise_any(await self._redis.get_each(keys, per_command=_KEYS_PER_READ))
        return [WorkerData(*own) for own in in_chunks([value or b"" for value in found], 4)]

    async def write(self, edits: Mapping[str, Edit]) -> list[str]:
        """Make each edit in one atomic step. Return the workers who had changed, and were left."""
        homes = {
            name: Profile.unpack(edit.new.profile).market
            for name, edit in edits.items()
            if edit.new.profile != edit.old.profile
        }
        for market in set(filter(None, homes.values())):
            await self._markets.create(market)
        await self._profile_sample.remove({name for name in homes if not homes[name]})
        await self._candidate_sample.remove({n for n in edits if edits[n].drops_candidates})
        calls: list[Call] = [
            (self._keys_of(name), [*edit.old, *edit.new, int(edit.drops_candidates)])
            for name, edit in edits.items()
        ]
        done = dict(zip(edits, chain(*await self._redis.run_each(_SWAP, calls)), strict=True))
        await self._profile_sample.add((home, n) for n, home in homes.items() if home and done[n])
        return [name for name in edits if not done[name]]

    async def has_counted(self, changes: Sequence[PairChange]) -> list[bool]:
        """Return, for each change to a favorite, whether sync has lately made the same change."""
        keys = [self._keys.sync_memory(change.worker_id) for change in changes]
        return [
            any(flip[:2] == (change.template, change.added) for flip in Memory.unpack(packed).flips)
            for change, packed in zip(changes, await self._redis.get_many(keys), strict=True)
        ]

    def _keys_of(self, worker_id: str) -> list[str]:
        keys = self._keys
        candidates, favorites, blocks, profile = keys.of_worker(worker_id)
        return [
            keys.sync_memory(worker_id),
            profile,
            favorites,
            blocks,
            candidates,
            keys.shown(worker_id),
        ]
