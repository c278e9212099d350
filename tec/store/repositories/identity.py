"""What the store is: its format, its archive, and whether it has been emptied.

An empty Redis looks the same as a new one. So a store gets a random id with its first market. Each
process remembers the id, and leaves a mark in Redis if it goes or changes, so that every other
process can report the loss too.
"""

import math
import secrets
from contextlib import suppress

from tec.errors import StoreRefusedError
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script

_MARK_SECONDS = 24 * 3600
_SWAP = Script("swap_archive_mark")


class Identity:
    """The store's id, and the marks that say whether the store was emptied and loaded again."""

    def __init__(self, redis: Connection, keys: Keys) -> None:
        self.known: bytes | None = None
        """The id that this process saw last."""
        self.losses = 0
        """How often this process has found the id gone or changed."""
        self._redis = redis
        self._keys = keys

    async def assign(self) -> None:
        """Give the store an id and a format, unless it has them."""
        await self._redis.call("SETNX", self._keys.format, 1)
        await self._redis.call("SETNX", self._keys.store_id, secrets.token_hex(8))

    async def stored_format(self, *, wait: bool = False) -> int:
        """Return the store's format. See `Connection` for `wait`."""
        return int(await self._redis.call("GET", self._keys.format, wait=wait) or 1)

    async def need_format(self, version: int) -> None:
        """Raise the store's format before a write that an older release would misread.

        That release then refuses the store, where it would otherwise lose the data in silence.
        """
        if await self.stored_format(wait=True) < version:
            # A new change token stops that release from serving lists out of its cache.
            keys, token = self._keys, secrets.token_hex(8)
            await self._redis.set_when_full({keys.format: version, keys.change_token: token})

    async def compare(self, before: bytes | None, found: bytes | None) -> None:
        """Mark the store as emptied if a read did not find the id that was `known` before it."""
        if before and found != before:
            self.losses += 1
            with suppress(StoreRefusedError):
                await self._redis.call(
                    "SET", self._keys.emptied, 1, "EX", _MARK_SECONDS, wait=False
                )
        if self.known == before:
            self.known = found

    async def note_load(self, *, is_whole: bool) -> None:
        """Record that a restore has finished, or else an import of candidates."""
        await self._redis.call("SET" if is_whole else "SETNX", self._keys.loaded, int(is_whole))

    async def was_emptied(self) -> bool:
        """Return whether the store was emptied in the last day, and has not been loaded since."""
        emptied, loaded = await self._redis.get_many([self._keys.emptied, self._keys.loaded])
        return bool(emptied) and not loaded

    async def was_refilled(self) -> bool:
        """Return whether the store was emptied in the last day, and loaded without a restore."""
        emptied, loaded = await self._redis.get_many([self._keys.emptied, self._keys.loaded])
        return bool(emptied) and loaded == b"0"

    async def archive_mark(self) -> str:
        """Return the mark by which the store knows its archive, or "" if it has none."""
        return bytes(await self._redis.call("GET", self._keys.archive, wait=True) or b"").decode()

    async def swap_archive_mark(self, old: str, new: str) -> bool:
        """Replace the mark if it is still `old`, and return whether it is now `new`."""
        return bool(await self._redis.run(_SWAP, [self._keys.archive], [old, new]))

    async def archive_problem(self) -> str:
        """Return why a scheduled scorer lately could not use its archive, or ""."""
        return bytes(await self._redis.call("GET", self._keys.archive_problem) or b"").decode()

    async def note_archive_problem(self, problem: str | None, seconds: float = 0) -> None:
        """Keep the problem for this long, or with None forget it."""
        key = self._keys.archive_problem
        with suppress(StoreRefusedError):
            if problem:
                await self._redis.call("SET", key, problem, "EX", math.ceil(seconds), wait=False)
            else:
                await self._redis.call("DEL", key, wait=False)
