"""Offerings in Redis: the latest state of each, until some days after it starts.

Each change goes into its market's event log together with the state that it replaces. The scorer
counts the difference between the two, and never reads the states here.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from tec.errors import NotFoundError, StoreMovingError
from tec.schemas import Offering, OfferingReceipt, Rejection, StoredOffering
from tec.store.encodings.offerings import HISTORY_MS, HISTORY_PREFIX, LAYOUT, OfferingState, life_of
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script, in_chunks
from tec.store.redis.scanning import scan_hash
from tec.store.repositories.feeding.event_log import MAX_BATCHES_PER_ROUND, EventLog, log_is_full
from tec.store.repositories.feeding.events import locate, named_markets, placement_problem
from tec.store.repositories.feeding.feeds import Feeds
from tec.store.repositories.identity import Identity
from tec.store.repositories.markets import Markets
from tec.store.repositories.templates import Templates

KEPT_DAYS = 3
"""How long after its start an offering stays in Redis, at least."""

_PUT = Script("put_offerings")
_SWEEP = Script("sweep_offerings")
_OFFERINGS_PER_WRITE = 500  # Lists wait while Redis runs a write.
_SECONDS_BETWEEN_SWEEPS = 6 * 3600
# A wrong time zone stays within this. A state from further ahead would block all later ones.
_MOST_SECONDS_AHEAD = 24 * 3600

_Row = tuple[str, str, list[Any]]
"""The market, the offering's id, and its state."""


def offering_problem(offering: Offering, market: str | None, now: float) -> str | None:
    """Return why the offering must be rejected, if so. See `placement_problem` for `market`."""
    if offering.updated_at and offering.updated_at.timestamp() > now + _MOST_SECONDS_AHEAD:
        return "updated_at: is more than a day in the future, so it would outrank later changes"
    return placement_problem(offering, market)


@dataclass
class Offerings:
    """Accepts offerings, both from the API and from imported files."""

    _redis: Connection
    _keys: Keys
    _log: EventLog
    _templates: Templates
    _markets: Markets
    _feeds: Feeds
    _identity: Identity
    _clock: Callable[[], float]

    async def put(self, offerings: Mapping[int, Offering]) -> OfferingReceipt:
        """Store each offering, unless a later state of it is stored. The keys are its positions.

        Of two states with the same `updated_at`, the one that arrives later wins.
        """
        receipt = OfferingReceipt()
        for chunk in in_chunks(list(offerings.items()), _OFFERINGS_PER_WRITE):
            await self._put(dict(chunk), receipt)
        return receipt

    async def get(self, offering_id: str) -> StoredOffering:
        """Return the offering's latest state, or raise `NotFoundError`."""
        fields = (HISTORY_PREFIX + offering_id, offering_id)
        stored = await self._redis.call("HMGET", self._keys.offering(offering_id), *fields)
        if not (states := [OfferingState(*orjson.loads(each)) for each in stored if each]):
            raise NotFoundError(
                f"There is no offering {offering_id!r}. PUT /offerings stores one, and it is kept "
                f"until about {KEPT_DAYS} days after it starts."
            )
        return max(states, key=lambda state: state.updated_at_us).describe(offering_id)

    async def all(self) -> dict[str, OfferingState]:
        """Return the latest state of every stored offering."""
        states: dict[str, OfferingState] = {}
        for key in self._keys.offerings:
            async for page in scan_hash(self._redis, key):
                for field, packed in page.items():
                    name = field.decode().removeprefix(HISTORY_PREFIX)
                    state = OfferingState(*orjson.loads(packed))
                    if name not in states or states[name].updated_at_us < state.updated_at_us:
                        states[name] = state
        return states

    async def sweep(self) -> None:
        """Delete the offerings that started over `KEPT_DAYS` ago. It acts a few times a day."""
        now = self._clock()
        last = float(await self._redis.call("GET", self._keys.swept) or 0)
        if abs(now - last) < _SECONDS_BETWEEN_SWEEPS:
            return
        # Going by the earlier of two sweeps, one scorer with a wrong clock deletes nothing.
        before_ms = round((min(now, last) - KEPT_DAYS * 86400) * 1000)
        for key in self._keys.offerings if last else ():
            cursor = None
            while cursor != b"0":
                cursor = await self._redis.run(_SWEEP, [key], [cursor or 0, before_ms], wait=False)
        await self._redis.call("SET", self._keys.swept, now, wait=False)

    async def _put(self, offerings: dict[int, Offering], receipt: OfferingReceipt) -> None:
        catalog = await self._templates.register(named_markets(offerings.values()))
        now = self._clock()
        lives: dict[str, str] = {}
        rows: dict[int, _Row] = {}
        fed = set()
        for index, offering in offerings.items():
            template, market = locate(catalog, offering.template_id)
            if (problem := offering_problem(offering, market, now)) or market is None:
                receipt.rejected.append(Rejection(index=index, reason=str(problem)))
                continue
            if market not in lives:
                lives[market] = (await self._markets.read(market)).life
            life = life_of(lives[market], catalog.reset_versions.item(template))
            state = OfferingState.of(offering, life, now)
            rows[index] = (market, offering.offering_id, state.as_array())
            if not state.is_history:
                fed.add(market)
        if rows:
            await self._identity.need_format(2)
        try:
            outcomes = await self.write(list(rows.values()), now) if rows else []
        except StoreMovingError:
            await self._log.park("offerings", [list(rows.values()), now])
            outcomes = ["updated"] * len(rows)
        for outcome in outcomes:
            vars(receipt)[outcome] += 1
        await self._feeds.note("offerings", fed, now)

    async def write(self, rows: Sequence[_Row], now: float) -> list[str]:
        """Store rows that `put` has checked, or has parked. Return their outcomes in any order.

        An offering that changes its template is stored in a second step, since only the first one
        tells which market it leaves.
        """
        done: list[str] = []
        homes: dict[str, str | None] = {}
        while True:
            outcomes = await self._run(rows, now, homes)
            done += (outcome for outcome in outcomes if outcome[0] != "=")
            if not (left := {outcome[1:] for outcome in outcomes if outcome[0] == "="}):
                return done
            await self._identity.need_format(3)  # An older scorer would not follow the move.
            rows = [row for row, outcome in zip(rows, outcomes, strict=True) if outcome[0] == "="]
            left.update(OfferingState(*state).template_id for _, _, state in rows)
            catalog = await self._templates.catalog()
            homes |= {name: locate(catalog, name)[1] for name in left}

    async def _run(
        self, rows: Sequence[_Row], now: float, homes: Mapping[str, str | None]
    ) -> list[str]:
        logs: dict[str, int] = {}
        logs_of = {
            template_id: logs.setdefault(market, len(logs) + 1) if market else 0
            for template_id, market in homes.items()
        }
        hashes: dict[str, int] = {}
        numbered = [
            (
                logs.setdefault(market, len(logs) + 1),
                hashes.setdefault(self._keys.offering(offering_id), len(hashes) + 1),
                offering_id,
                state,
            )
            for market, offering_id, state in rows
        ]
        keys = [self._keys.event_batches, *map(self._keys.event_log, logs), *hashes]
        now_ms = round(now * 1000)
        args: list[Argument] = [len(logs), MAX_BATCHES_PER_ROUND, now_ms, now_ms - HISTORY_MS]
        args += [secrets.randbits(48), orjson.dumps(numbered), LAYOUT, orjson.dumps(logs_of)]
        if not (outcomes := await self._redis.run(_PUT, keys, args, outlasts_move=False)):
            raise log_is_full()
        return [outcome.decode() for outcome in outcomes]
