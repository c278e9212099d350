"""Closing a round exactly once.

There is no lock to wait for or to outlive. Any scorer may cut the open round and count it, any
number of times, and changes nothing by counting. Publishing is one script that succeeds only
while that round is still open, so of several scorers one wins and the others' work is dropped.
"""

import secrets
from dataclasses import dataclass

from tec.schemas import RoundSummary
from tec.store.connection import Argument, Connection, Script
from tec.store.event_log import EventLog
from tec.store.keys import Keys
from tec.store.markets import Markets, MarketState
from tec.store.tables import Table

HISTORY_ROUNDS = 200

_CUT = Script("cut_round")
_PUBLISH = Script("publish_round")


@dataclass(frozen=True)
class Cut:
    """The end of a round. Events and lists that come after it belong to the next one."""

    state: MarketState
    events_until: str


class Rounds:
    def __init__(self, redis: Connection, keys: Keys, markets: Markets, log: EventLog) -> None:
        self._redis = redis
        self._keys = keys
        self._markets = markets
        self._log = log

    async def cut(self, market: str, round_number: int) -> Cut | None:
        """End the round. Return None if another scorer has closed it."""
        keys = self._keys
        await self._redis.run(
            _CUT,
            [keys.state(market), keys.served(market), keys.served_in(market, round_number)],
            [round_number],
        )
        state = await self._markets.read(market, with_table=True)
        return Cut(state, await self._log.mark(market)) if state.round == round_number else None

    async def publish(self, cut: Cut, table: Table, summary: RoundSummary) -> bool:
        """Open the next round with this table. Return False if the market changed since the cut."""
        keys, state = self._keys, cut.state
        market = state.market
        args: list[Argument] = [state.stamp, secrets.token_hex(8), summary.closed_at.timestamp()]
        args += [cut.events_until, table.pack(), summary.model_dump_json(), HISTORY_ROUNDS]
        if not await self._redis.run(
            _PUBLISH,
            [keys.state(market), keys.served_in(market, state.round), keys.history(market)],
            args,
        ):
            return False
        await self._log.trim(market, before=cut.events_until)
        await self._markets.announce()
        return True

    async def keys_of(self, market: str) -> list[str]:
        """Return the keys that closing a round of this market reads or changes."""
        keys, number = self._keys, (await self._markets.read(market)).round
        own = [keys.state, keys.history, keys.served, keys.event_log]
        return [*(name(market) for name in own), keys.served_in(market, number)]

    async def progress(self, market: str) -> object:
        """Return something that changes with each step of a close that changes those keys."""
        return await self._redis.call("HMGET", self._keys.state(market), "stamp", "cut")
