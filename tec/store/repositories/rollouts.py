"""Rollouts in Redis. Only the plans are stored: the scorer applies them as it closes rounds."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain

from tec.errors import ConflictError, InputError, NotFoundError
from tec.policies import PolicyName
from tec.schemas import MarketSettings
from tec.schemas.limits import MAX_ROLLOUTS
from tec.schemas.rollouts import ADVISED_BEFORE_DAYS, Rollout, RolloutStatus, draw_treated
from tec.store.keys import Keys
from tec.store.redis.connection import Connection, Script
from tec.store.repositories.identity import Identity
from tec.store.repositories.markets import Markets

BEFORE_DAYS = 10

_ADD = Script("add_rollout")


@dataclass
class Rollouts:
    """Creates, reads and stops rollouts."""

    _redis: Connection
    _keys: Keys
    _markets: Markets
    _identity: Identity
    _clock: Callable[[], float]

    async def all(self) -> list[Rollout]:
        """Return every rollout, including finished ones, ordered by start and then by name."""
        stored = map(
            Rollout.model_validate_json, await self._redis.call("HVALS", self._keys.rollouts)
        )
        return sorted(stored, key=lambda rollout: (rollout.start, rollout.name))

    async def get(self, name: str) -> Rollout:
        """Return the named rollout, or raise `NotFoundError`."""
        if stored := await self._redis.call("HGET", self._keys.rollouts, name):
            return Rollout.model_validate_json(stored)
        raise NotFoundError(f"There is no rollout {name!r}. `tec rollout list` names them.")

    def with_status(self, rollout: Rollout) -> RolloutStatus:
        """Return the rollout together with its current phase."""
        return RolloutStatus(**rollout.model_dump(), status=rollout.phase(self._now()))

    async def create(
        self,
        name: str,
        markets: Sequence[str],
        *,
        start: datetime | None = None,
        end: datetime,
        treatment: PolicyName = "tec",
        control: PolicyName | None = None,
        treated: int | None = None,
        before_days: int = BEFORE_DAYS,
        seed: int | None = None,
        strata: Sequence[Sequence[str]] = (),
    ) -> Rollout:
        """Split the markets at random into treated and control markets, and store the plan.

        Args:
            name: A name that no other rollout has.
            markets: The markets that take part.
            start: When the treated markets switch to `treatment`. The default is now.
            end: When all the markets return to their own policies.
            treatment: The policy for treated markets.
            control: The policy for control markets, and for every market in the `before_days`
                before the start. The default is the markets' own policy, which must then be the
                same in all of them and differ from `treatment`.
            treated: How many markets to treat. The default is half, rounded down.
            before_days: How many days before the start the analysis uses for comparison.
            seed: The seed of the random split. The default is a random seed.
            strata: Groups of like markets, such as pairs. Each gets its share of the treated ones.

        Raises:
            InputError: An arm would be empty, overall or in a stratum, the start is in the past or
                not before the end, or `control` is needed and was not given.
            NotFoundError: A market does not exist.
            ConflictError: The name is taken, a market is in another rollout at the same time, or
                the store already holds `MAX_ROLLOUTS` rollouts.
        """
        now, names = self._now(), sorted(set(markets))
        start, count = start or now, len(names) // 2 if treated is None else treated
        if not 0 < count < len(names):
            raise InputError(
                "A rollout needs at least one treated market and one control, "
                f"not {count} treated of {len(names)}."
            )
        if strata and sorted(chain(*strata)) != names:
            raise InputError("The strata must hold each of the markets once.")
        if not now <= start < end:
            raise InputError(
                f"The start, {start:%Y-%m-%d %H:%M %Z}, must be before the end, and not past."
            )
        states = [await self._markets.read(market) for market in names]
        own = {state.own_policy or state.settings.policy for state in states}
        if control is None and (len(own) > 1 or treatment in own):
            raise InputError(
                f"These markets serve {' and '.join(sorted(own))} now, so there is no single other "
                f"policy to compare {treatment} with. Give --control, such as --control greedy. "
                "All the markets then serve that policy in the days before the start."
            )

        seed = secrets.randbelow(10**9) if seed is None else seed
        drawn = draw_treated(names, count, seed=seed, strata=strata)
        if not all(0 < len(set(group) & set(drawn)) < len(group) for group in strata):
            raise InputError(
                f"Each of the {len(strata)} strata needs a treated market and a control, which "
                f"{count} treated of {len(names)} cannot give. Change --treated or --strata-size."
            )
        rollout = Rollout(
            name=name,
            seed=seed,
            treated=drawn,
            control=[market for market in names if market not in drawn],
            treatment_policy=treatment,
            control_policy=control or own.pop(),
            before_days=before_days,
            start=start,
            end=end,
            timezone=states[0].timezone.key,
            created_at=now,
            strata=list(map(list, strata)),
        )
        while True:
            _check_room(rollout, others := await self.all())
            for policy in (rollout.treatment_policy, rollout.control_policy):
                await self._markets.allow_policy(policy)
            if strata:  # An older scorer would archive the plan without them.
                await self._identity.need_format(2)
            if await self._redis.run(
                _ADD, [self._keys.rollouts], [len(others), name, rollout.model_dump_json()]
            ):
                return rollout

    async def sizes(self, markets: Sequence[str]) -> dict[str, float]:
        """Return each market's mean slots a day, over its last `ADVISED_BEFORE_DAYS` whole days.

        These are filled slots if every market has had some, and otherwise posted slots.

        Raises:
            InputError: A market has no whole day with any slots.
        """
        states = [await self._markets.read(name, with_table=True) for name in markets]
        whole = {state.market: state.days[1:-1][-ADVISED_BEFORE_DAYS:] for state in states}
        for count in ("started_filled", "posted"):
            totals = {n: sum(getattr(day, count) for day in days) for n, days in whole.items()}
            if all(total > 0 for total in totals.values()):
                return {name: total / len(whole[name]) for name, total in totals.items()}
        raise InputError(
            f"Market {min(totals, key=totals.__getitem__)!r} has no whole day with slots yet, so "
            "its size is unknown. Give the markets' past matches with --history."
        )

    async def stop(self, name: str) -> Rollout:
        """End the rollout now, unless it is already over, and return it.

        Each of its markets returns to its own policy when the market's open round closes.

        Raises:
            NotFoundError: There is no such rollout.
        """
        rollout, now = await self.get(name), self._now()
        if now < rollout.window[1]:
            rollout.stopped_at = now
            await self._redis.call("HSET", self._keys.rollouts, name, rollout.model_dump_json())
        return rollout

    async def policy_of(self, market: str, now: datetime) -> PolicyName | None:
        """Return the policy that a rollout sets for the market's round opening at `now`, if any."""
        return next(filter(None, (r.policy_of(market, now) for r in await self.all())), None)

    async def allowed_part(self, market: str, settings: MarketSettings) -> MarketSettings:
        """Return the part of a settings update that may be applied to the market.

        While a rollout sets the market's policy, an unchanged `policy` is dropped from the update.
        At other times the whole update is returned.

        Raises:
            ConflictError: The update would change a policy that a rollout sets.
        """
        named = settings.model_dump(exclude_unset=True)
        if named.pop("policy", None):
            for rollout in await self.all():
                if not rollout.policy_of(market, self._now()):
                    continue
                if settings.policy == (await self._markets.read(market)).settings.policy:
                    return type(settings)(**named)
                raise ConflictError(
                    f"Rollout {rollout.name!r} sets the policy of {market!r}. "
                    "End it first, with `tec rollout stop`."
                )
        return settings

    async def refuse_if_running(self, market: str, action: str, *, planned: bool = False) -> None:
        """Raise `ConflictError` if a rollout is measuring the market, or if `planned`, will."""
        phases = ("before", "running", "planned") if planned else ("before", "running")
        for rollout in await self.all():
            if market in rollout.markets and rollout.phase(self._now()) in phases:
                raise ConflictError(
                    f"Market {market!r} is in rollout {rollout.name!r}, so it cannot be {action}. "
                    "End the rollout first, with `tec rollout stop`."
                )

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._clock(), UTC)


def _check_room(new: Rollout, others: Sequence[Rollout]) -> None:
    """Raise `ConflictError` if the store is full of rollouts, or `new` clashes with another."""
    if len(others) >= MAX_ROLLOUTS:
        raise ConflictError(f"A store holds {MAX_ROLLOUTS:,} rollouts at most.")
    for other in others:
        if other.name == new.name:
            raise ConflictError(f"There is a rollout {new.name!r} already. Choose another name.")
        first = max(new.window[0], new.created_at, other.window[0])
        shared = sorted(set(new.markets) & set(other.markets))
        if shared and first < min(new.window[1], other.window[1]):
            raise ConflictError(
                f"Market {shared[0]!r} is in rollout {other.name!r} until "
                f"{other.window[1]:%Y-%m-%d %H:%M %Z}. Stop that rollout, or start later: the "
                f"{new.before_days} days before the new start must not overlap it either."
            )
