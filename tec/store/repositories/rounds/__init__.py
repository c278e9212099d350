"""Closing a round exactly once, without a lock.

Any scorer may cut the open round and count it, any number of times, because counting writes
nothing. Publishing is one script that succeeds only while that round is still open. So if several
scorers close the same round, one succeeds and the others' results are discarded.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import orjson

from tec.policies import PolicyName
from tec.schemas.markets import DaySummary
from tec.store.encodings.ledger import Ledger
from tec.store.encodings.notices import NOTICES, Notice
from tec.store.encodings.tables import Table
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script
from tec.store.repositories.feeding.event_log import EventLog
from tec.store.repositories.heartbeat import Heartbeats
from tec.store.repositories.markets import DAYS, Markets, MarketState
from tec.store.repositories.rounds.backlog import MAX_BACKLOG, Backlog, ClosedRound

HISTORY_ROUNDS = 200
TRAIL_ENTRIES = 1000

_CUT = Script("cut_round")
_DRAFT = Script("draft_ledger")
_PUBLISH = Script("publish_round")


@dataclass(frozen=True)
class Cut:
    """The end of a round. Events and lists that arrive after the cut belong to the next round.

    The round's events lie after the stream id `events_after`, up to the marker `events_until`.
    """

    state: MarketState
    events_after: str
    events_until: str


@dataclass(frozen=True)
class Opening:
    """The table and the policy that the next round serves.

    `own_policy` is the policy to return to after a rollout, or None if no rollout sets `policy`.
    """

    table: Table
    policy: PolicyName
    own_policy: PolicyName | None


class Records(NamedTuple):
    """What a close carries on to the next, besides the table."""

    ledger: Ledger
    days: list[DaySummary]
    notices: list[Notice]
    entry_ids: Sequence[str]
    """The stream ids of the last batches of events that the round counted."""


class Rounds:
    """The Redis steps of closing a round: `cut` before counting, and `publish` after it."""

    def __init__(
        self, redis: Connection, keys: Keys, markets: Markets, log: EventLog, heartbeat: Heartbeats
    ) -> None:
        self.backlog = Backlog(redis, keys, log)
        self._heartbeat = heartbeat
        self._redis = redis
        self._keys = keys
        self._markets = markets
        self._log = log

    async def cut(self, market: str, round_number: int) -> Cut | None:
        """Set the round's served lists aside for counting, and mark its end in the event log.

        Returns:
            The cut, or None if another scorer has already closed the round.
        """
        keys = self._keys
        await self._redis.run(
            _CUT,
            [keys.state(market), keys.served(market), keys.served_in(market, round_number)],
            [round_number],
        )
        state = await self._markets.read(market, with_table=True)
        if state.round != round_number:
            return None
        # If a failover took the end of the log, the round starts after the last entry that is left.
        after = await self._log.first_held(market, [state.events_after, *reversed(state.trail)])
        return Cut(state, after, await self._log.mark(market))

    async def ledger(self, market: str) -> Ledger:
        """Return the published ledger.

        It is read in parts. If another scorer replaces it meanwhile, the result is a mixture, but
        then this scorer's round cannot be published.
        """
        key = self._keys.ledger(market)
        names = await self._redis.call("HKEYS", key)
        parts = {name.decode(): await self._redis.call("HGET", key, name) or b"" for name in names}
        return Ledger.unpack(parts)

    async def publish(
        self, cut: Cut, closed: ClosedRound, opening: Opening, records: Records
    ) -> bool:
        """Close the round that was cut and open the next one, in one atomic step.

        Returns:
            False, with nothing written, if the market has changed since the cut. That happens when
            another scorer closes the round first, or when a setting changes, or when a failover
            takes events that were to be counted.
        """
        keys, state, summary = self._keys, cut.state, closed.summary
        market = state.market
        if await self._log.first_held(market, [cut.events_until]) != cut.events_until:
            return False
        trail = [*state.trail, *records.entry_ids, cut.events_until][-TRAIL_ENTRIES:]
        draft, parts = keys.ledger(market, secrets.token_hex(8)), records.ledger.pack()
        for part in parts.items():
            await self._redis.run(_DRAFT, [draft], part, wait=False)
        args: list[Argument] = [state.revision, secrets.token_hex(8)]
        args += [summary.model_dump_json(), HISTORY_ROUNDS]
        is_archiving = await self._heartbeat.is_archiving()
        args += [closed.pack() if is_archiving else b"", MAX_BACKLOG, len(parts)]
        fields: dict[str, Argument] = {
            "days": DAYS.dump_json(records.days),
            "notices": NOTICES.dump_json(records.notices),
            "published_at": summary.closed_at.timestamp(),
            "events_after": cut.events_until,
            "table": opening.table.pack(),
            "setting:policy": orjson.dumps(opening.policy),
            "own_policy": orjson.dumps(opening.own_policy),
            "trail": " ".join(trail),
        }
        args += (part for field in fields.items() for part in field)
        own = [keys.state(market), keys.served_in(market, state.round), keys.history(market)]
        own += [keys.backlog(market), keys.ledger(market), draft]
        if not await self._redis.run(_PUBLISH, own, args):
            await self._redis.call("UNLINK", draft, wait=False)
            return False
        if not await self.backlog.rounds(market, wait=True):
            await self._log.trim(market, before=cut.events_until)
        await self._markets.announce()
        return True

    async def keys_of(self, market: str) -> list[str]:
        """Return the keys that closing or archiving a round of this market reads or changes."""
        keys = self._keys
        numbers = [*await self.backlog.rounds(market), (await self._markets.read(market)).round]
        return [*keys.of_rounds(market), *(keys.served_in(market, n) for n in numbers)]

    async def progress(self, market: str) -> object:
        """Return a value that changes when a round of the market is cut, closed or archived.

        The value also changes with the market's settings. A backup compares it before and after
        copying the keys from `keys_of`.
        """
        state = await self._redis.call("HMGET", self._keys.state(market), "stamp", "cut")
        return state, await self.backlog.rounds(market)
