"""The record of erasures in Redis. A restore keeps it, and the scorer copies it to the archive."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from tec.escaping import first_few
from tec.schemas.workers import worker_digest
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script, in_chunks
from tec.store.redis.scanning import scan_hash

_RECORD = Script("record_erasures")
_PER_COMMAND = 500


@dataclass
class ErasureRecord:
    """For each `worker_digest`, the epoch time of that worker's latest erasure."""

    _redis: Connection
    _keys: Keys
    archived: bytes | None = None
    """The revision that this process last copied to the archive."""

    async def add(self, times: Mapping[str, float]) -> None:
        """Add erasures by digest. A later time that is recorded already stays."""
        keys = [self._keys.erasures, self._keys.erasures_revision]
        for chunk in in_chunks(list(times.items()), _PER_COMMAND):
            pairs: list[Argument] = [part for key, at in chunk for part in (key, at)]
            await self._redis.run(_RECORD, keys, [secrets.token_hex(8), *pairs])

    async def revision(self) -> bytes | None:
        """Return a token that changes with the record, or None if nobody was erased."""
        revision: bytes | None = await self._redis.call("GET", self._keys.erasures_revision)
        return revision

    async def all(self) -> dict[str, float]:
        """Return the whole record."""
        pages = scan_hash(self._redis, self._keys.erasures)
        return {key.decode(): float(at) async for page in pages for key, at in page.items()}

    async def among(self, worker_ids: Collection[str]) -> dict[str, float]:
        """Return those of the workers who were ever erased, each with the time."""
        erased: dict[str, float] = {}
        if worker_ids and await self.revision():
            for names in in_chunks(list(worker_ids), _PER_COMMAND):
                digests = map(worker_digest, names)
                times = await self._redis.call("HMGET", self._keys.erasures, *digests)
                erased |= {name: float(at) for name, at in zip(names, times, strict=True) if at}
        return erased


def erased_note(worker_ids: Collection[str]) -> str:
    """Return the note for rows that name these erased workers."""
    return (
        f"These rows name workers who were erased: {first_few(sorted(map(repr, worker_ids)))}. "
        "Unless they have signed up again, remove them from the source, and erase them again."
    )
