"""Markets in Redis: their settings, their open round and their published table."""

import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import orjson
from pydantic import TypeAdapter

from tec.algorithms.arrays import Integers
from tec.errors import NotFoundError, StoreRefusedError
from tec.policies import POLICIES, PolicyName
from tec.schemas import Market, MarketSettings, MarketUpdate, RoundSummary
from tec.schemas.markets import DaySummary
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.notices import NOTICES, Notice
from tec.store.encodings.tables import Table
from tec.store.keys import Keys
from tec.store.redis.connection import Argument, Connection, Script
from tec.store.redis.scanning import as_fields
from tec.store.repositories.boundaries import Boundaries
from tec.store.repositories.identity import Identity

TRUST_SECONDS = 1.0
"""How long a cache may rely on an unchanged change token before it checks Redis anyway.

A writer could die after making a change and before updating the token.
"""

DAYS = TypeAdapter(list[DaySummary])

_RESET = Script("reset_market")
_CONFIGURE = Script("configure_market")
_READ = Script("read_market")


@dataclass(frozen=True)
class MarketState:
    """A market's stored state at one instant.

    `published` is the published table. It is None if the table was not asked for, or if no round
    has closed since the market was created or its policy was changed.
    """

    market: str
    revision: bytes
    """A random token that changes whenever the market's settings, round or table change."""
    settings: MarketSettings
    round: int
    published_at: datetime
    events_after: str
    """The stream id in the event log up to which earlier rounds have counted."""
    trail: list[str]
    """The ids of the last entries that were counted, oldest first. It is read with the table."""
    published: Table | None
    former: Table | None
    """The table from before a reset or a change of policy, until the next round closes."""
    days: list[DaySummary]
    """The latest days, oldest first. They are read with the table."""
    notices: list[Notice]
    life: str
    """A random token that is new each time that the market is created."""
    own_policy: PolicyName | None
    """While a rollout sets the policy, the policy that the market will return to afterwards."""
    timezone: ZoneInfo
    was_lost: bool
    """Whether Redis lost the state, and the market has had default settings since."""

    def table(self, templates: Integers, catalog: Catalog) -> Table:
        """Return a table of `templates`: each one's published row, or else a new template's row."""
        table = Table.of_new(templates, catalog, self.settings)
        if self.published:
            table.carry_over(self.published, catalog, self.settings.served_policy())
        elif self.former:
            table.carry_over(self.former, catalog)
        return table

    def describe(self, catalog: Catalog) -> Market:
        """Return the market's settings and state as the API reports them."""
        return Market(
            **self.settings.model_dump(),
            market=self.market,
            round=self.round,
            published_at=self.published_at,
            active_templates=int(catalog.active_in(self.market).sum()),
        )


class Markets:
    """Reads and writes markets. `timezone` is the default for a market that sets none."""

    def __init__(
        self,
        redis: Connection,
        keys: Keys,
        identity: Identity,
        clock: Callable[[], float],
        timezone: ZoneInfo,
    ) -> None:
        self.boundaries = Boundaries(redis, keys)
        self._identity = identity
        self._timezone = timezone
        self._redis = redis
        self._keys = keys
        self._clock = clock

    async def names(self) -> list[str]:
        """Return the names of all markets, sorted."""
        members = await self._redis.call("SMEMBERS", self._keys.markets)
        return sorted(name.decode() for name in members)

    async def read_all(self, *, with_table: bool = False) -> AsyncIterator[MarketState]:
        """Yield every market in order of name, except any that is deleted meanwhile."""
        for market in await self.names():
            try:
                state = await self.read(market, with_table=with_table)
            except NotFoundError:
                continue
            yield state

    async def create(self, market: str) -> None:
        """Create the market with default settings, unless it exists."""
        if not await self._redis.call("SISMEMBER", self._keys.markets, market, wait=True):
            await self.configure(market, MarketSettings())

    async def configure(self, market: str, settings: MarketSettings) -> None:
        """Create the market if it is missing, and apply the fields explicitly set in `settings`.

        Changing the policy does what `reset` does.
        """
        keys = self._keys
        await self._identity.assign()
        if settings.quiet_days or settings.max_event_age_hours:
            await self._identity.need_format(2)
        await self.allow_policy(settings.policy)
        await self._write_settings(market, settings, lost=False)
        await self._redis.call("SADD", keys.markets, market)
        if isinstance(settings, MarketUpdate) and "boundary" in settings.model_fields_set:
            await self.boundaries.put(market, settings.boundary)
        await self.announce()

    async def allow_policy(self, name: PolicyName) -> None:
        """Raise the store's format if an older release would not know the policy."""
        await self._identity.need_format(POLICIES[name].store_format)

    async def reset(self, market: str) -> None:
        """Start every score again. What the open round has gathered so far still counts."""
        await self._redis.run(_RESET, [self._keys.state(market)], [secrets.token_hex(8)])
        await self.announce()

    async def delete(self, market: str) -> None:
        """Delete the market with its rounds and its log. Delete its templates first."""
        keys = self._keys
        await self._redis.call("SREM", keys.markets, market)
        await self.boundaries.put(market, None)
        rounds = await self._redis.call("HKEYS", keys.backlog(market))
        rounds.append(await self._redis.call("HGET", keys.state(market), "round") or 0)
        await self._redis.delete([keys.served_in(market, int(number)) for number in rounds])
        await self._redis.delete([*keys.of_samples(market), *keys.of_rounds(market)])
        await self.announce()

    async def renew(self, market: str) -> None:
        """Give the market a new revision, so that a round being counted now cannot be published."""
        await self.configure(market, MarketSettings())
        await self._redis.call("HSET", self._keys.state(market), "stamp", secrets.token_hex(8))

    async def change_token(self) -> bytes | None:
        """Return the token that changes whenever any template, setting or table changes."""
        token: bytes | None = await self._redis.call("GET", self._keys.change_token)
        return token

    async def announce(self) -> None:
        """Replace the change token. Requests read it, so every process refreshes its caches."""
        with suppress(StoreRefusedError):  # Caches check Redis every second anyway.
            await self._redis.call("SET", self._keys.change_token, secrets.token_hex(8), wait=False)

    async def revision(self, market: str) -> bytes | None:
        """Return the market's `MarketState.revision`, or None if the market does not exist."""
        revision: bytes | None = await self._redis.call("HGET", self._keys.state(market), "stamp")
        return revision

    async def read(self, market: str, *, with_table: bool = False) -> MarketState:
        """Return the market as it was at one instant, or raise `NotFoundError`.

        The published table may be megabytes, so it is read only if `with_table` is set. If Redis
        has lost the state of a market that it still lists, the market starts again with default
        settings and `was_lost` set.
        """
        flat = await self._redis.run(_READ, [self._keys.state(market)], [int(with_table)])
        if not flat and await self._should_exist(market):
            await self._write_settings(market, MarketSettings(), lost=True)
            flat = await self._redis.run(_READ, [self._keys.state(market)], [int(with_table)])
        if not flat:
            raise NotFoundError(
                f"There is no market {market!r}. Create it with PUT /markets/{{market}}, "
                "or load a template into it."
            )
        state = {name.decode(): value for name, value in as_fields(flat).items()}
        settings = MarketSettings.model_validate(
            {
                name: orjson.loads(state[f"setting:{name}"])
                for name in MarketSettings.model_fields
                if f"setting:{name}" in state
            }
        )
        return MarketState(
            market=market,
            revision=state["stamp"],
            settings=settings,
            round=int(state["round"]),
            published_at=datetime.fromtimestamp(float(state["published_at"]), UTC),
            events_after=state["events_after"].decode(),
            trail=state.get("trail", b"").decode().split(),
            was_lost="lost" in state,
            published=Table.unpack(state["table"]) if "table" in state else None,
            former=Table.unpack(state["former_table"]) if "former_table" in state else None,
            days=DAYS.validate_json(state.get("days", b"[]")),
            notices=NOTICES.validate_json(state.get("notices", b"[]")),
            life=state.get("life", b"")[:6].decode(),
            own_policy=orjson.loads(state.get("own_policy", "null")),
            timezone=ZoneInfo(settings.timezone) if settings.timezone else self._timezone,
        )

    async def history(self, market: str, *, limit: int) -> list[RoundSummary]:
        """Return the summaries of the last `limit` closed rounds, oldest first."""
        summaries = await self._redis.call("LRANGE", self._keys.history(market), -limit, -1)
        return [RoundSummary.model_validate_json(summary) for summary in summaries]

    async def _should_exist(self, market: str) -> bool:
        listed = await self._redis.call("SISMEMBER", self._keys.markets, market)
        return bool(listed) and not await self._redis.call("EXISTS", self._keys.restoring)

    async def _write_settings(self, market: str, settings: MarketSettings, *, lost: bool) -> None:
        args: list[Argument] = [secrets.token_hex(8), self._clock(), int(lost)]
        named = settings.model_fields_set
        for name in MarketSettings.model_fields:
            args += [f"setting:{name}", orjson.dumps(getattr(settings, name)), int(name in named)]
        await self._redis.run(_CONFIGURE, [self._keys.state(market)], args, wait=not lost)
