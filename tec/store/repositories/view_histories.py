"""Workers' view histories: on how many days each worker was shown each template.

They are recorded only in markets that use `repeat_discount`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tec.errors import StoreError
from tec.store.encodings.view_history import REMEMBERED_DAYS
from tec.store.keys import Keys
from tec.store.redis.connection import Call, Connection, Script

LIFE_SECONDS = REMEMBERED_DAYS * 86400

_SET_EXPIRING = Script("set_expiring")


@dataclass
class ViewHistories:
    """Reads and writes each worker's packed `ViewHistory`."""

    _redis: Connection
    _keys: Keys

    async def load(self, worker_ids: Sequence[str]) -> list[bytes | StoreError | None]:
        """Return each worker's packed history, or None for a worker who has none."""
        return await self._redis.get_each(list(map(self._keys.shown, worker_ids)))

    async def save(self, workers: Mapping[str, bytes]) -> None:
        """Store packed histories by worker id. Each expires `LIFE_SECONDS` after its last save.

        If two requests for one worker race, the later save wins and one list may be missing from
        the history. That is harmless.
        """
        calls: list[Call] = [
            ([self._keys.shown(w)], [kept, LIFE_SECONDS]) for w, kept in workers.items()
        ]
        await self._redis.run_each(_SET_EXPIRING, calls, wait=False)
