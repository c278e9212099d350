"""Writing the archive of a simulated rollout that has no effect, without running the service."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from lab.living import LivingMarket
from lab.simulation import Greedy
from lab.simulation.runs import CompiledLivingWorld
from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
from lab.worlds.paper import Draws
from tec.algorithms import LIST_SIZE
from tec.algorithms.arrays import Integers
from tec.archive import SCHEMAS, Archive
from tec.archive.writing import RoundWriter
from tec.schemas import RoundSummary
from tec.schemas.rollouts import Rollout

NAME = "placebo"

_START = datetime(2026, 1, 12, tzinfo=UTC)
_DAY = timedelta(1)
_HOUR = np.timedelta64(3_600_000, "ms")


def placebo_plan(treated: Sequence[str], control: Sequence[str], before_days: int = 10) -> Rollout:
    """Return a rollout of 31 days in which both arms keep Greedy."""
    return Rollout(
        name=NAME,
        seed=0,
        treated=list(treated),
        control=list(control),
        treatment_policy="greedy",
        control_policy="greedy",
        before_days=before_days,
        start=_START,
        end=_START + 31 * _DAY,
        timezone="UTC",
        created_at=_START - before_days * _DAY,
    )


def write_placebo(folder: Path, *, workers: int, seed: int, plan: Rollout | None = None) -> Archive:
    """Write the archive of a placebo rollout into `folder`, and return the archive.

    Each market is an independent living market of `workers` workers, which settles under Greedy
    and then keeps it, so the true effect is zero. The default plan has the markets a and b.
    """
    archive, plan = Archive(folder), plan or placebo_plan(["a"], ["b"])
    first, last = plan.window
    with archive.locked(wait=True):
        archive.put_rollouts([plan])
        for number, name in enumerate(plan.markets):
            market = _Market(name, workers, (seed, number), first)
            for day in range((last - first).days):
                market.write_day(archive, day)
    return archive


class _Market:
    """A settled living market under Greedy, whose next day begins at `first`."""

    def __init__(self, name: str, workers: int, seed: tuple[int, int], first: datetime) -> None:
        market = stand_in_market(seed, templates=TEMPLATES * workers // WORKERS, workers=workers)
        living = LivingMarket.of(market.with_top_candidates(ENOUGH_CANDIDATES))
        self._world = world = CompiledLivingWorld(living, seed)
        self._name, self._first, self._policy = name, first, Greedy()
        self._policy.start(world.market)
        self._ids = (f"{name}-{number}" for number in count())
        self._workers = np.array([next(self._ids) for _ in world.types], object)
        self._templates = np.array([f"{name}-{each}" for each in world.market.template_ids], object)
        self._hour_zero = np.datetime64(round(first.timestamp() * 1000), "ms")
        self._hour_zero -= 24 * world.settling_days * _HOUR
        # A template's shifts on one day are one offering. These arrays are by day and template.
        self._capacity = np.zeros_like(world.free)
        self._posted_hours = np.zeros_like(world.free)
        self._sent = np.zeros((2, *world.free.shape), np.int64)
        self._rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        for _ in range(24 * world.settling_days):
            draws, lists = self._begin_hour()
            world.favorite(draws, lists)
            world.match(draws)

    def write_day(self, archive: Archive, number: int) -> None:
        """Play the next day, and write it as the round `number`."""
        for _ in range(24):
            self._record_hour()
        opened_at = self._first + number * _DAY
        numbers = dict.fromkeys(SCHEMAS["templates"].names[6:], 0)
        at = np.datetime64(round(opened_at.timestamp() * 1000), "ms")
        self._add(
            "templates", template_id=self._templates, opened_at=at, policy="greedy", **numbers
        )
        summary = RoundSummary.model_construct(
            **dict.fromkeys(RoundSummary.model_fields, 0)  # type: ignore[arg-type]
        ).model_copy(
            update={"market": self._name, "round": number, "policy": "greedy"}
            | {"opened_at": opened_at, "closed_at": opened_at + _DAY}
        )
        with RoundWriter(archive, summary, "UTC") as writer:
            writer.add(
                "rounds", {column: [value] for column, value in [*summary, ("settings", None)]}
            )
            for table, parts in self._rows.items():
                writer.add(table, {c: np.concatenate([p[c] for p in parts]) for c in parts[0]})
            writer.commit()
        self._rows.clear()

    def _begin_hour(self) -> tuple[Draws, Integers]:
        world = self._world
        world.replace(draws := world.draw(LIST_SIZE))
        hours, templates, days, capacities = world.shifts_posted()
        is_new = self._capacity[days, templates] == 0
        self._posted_hours[days[is_new], templates[is_new]] = hours[is_new]
        np.add.at(self._capacity, (days, templates), capacities)
        if not len(draws.viewers):
            return draws, np.empty((0, LIST_SIZE), int)
        return draws, self._policy.recommend(world.audience(draws)[0], draws.order)

    def _record_hour(self) -> None:
        world, (draws, lists) = self._world, self._begin_hour()
        self._workers[draws.leavers] = [next(self._ids) for _ in draws.leavers]
        now = self._hour_zero + world.hour * _HOUR
        rows, positions = np.nonzero(lists >= 0)
        viewers = draws.viewers[rows]
        self._add(
            "impressions",
            worker_id=self._workers[viewers],
            template_id=self._templates[world.templates_at(viewers, lists[rows, positions])],
            served_at=now,
            rank=positions + 1,
            policy="greedy",
            source="threshold",
            personalized=True,
        )
        favorites, matches = world.favorite(draws, lists), world.match(draws)
        later = now + _HOUR // 2
        for kind, (workers, templates) in (
            ("favorited", favorites),
            ("matched", (matches.workers, matches.templates)),
        ):
            self._add(
                "events",
                worker_id=self._workers[workers],
                template_id=self._templates[templates],
                event_id=np.array([next(self._ids) for _ in workers], object),
                occurred_at=later,
                received_at=later,
                type=kind,
                capacity=None,
            )
        self._record_offerings(later)

    def _record_offerings(self, now: np.datetime64) -> None:
        """Add the offerings that are new or were booked. A shift starts as its day ends."""
        today = self._world.hour // 24
        ahead = slice(today, today + self._world.scenario.lead_days + 1)
        state = np.array([self._capacity[ahead], self._capacity[ahead] - self._world.free[ahead]])
        days, templates = (state != self._sent[:, ahead]).any(axis=0).nonzero()
        self._sent[:, ahead] = state
        days = days + today
        self._add(
            "offerings",
            template_id=self._templates[templates],
            offering_id=self._templates[templates] + "@" + days.astype(str).astype(object),
            received_at=now,
            updated_at=now,
            starts_at=self._hour_zero + 24 * (days + 1) * _HOUR - _HOUR // 60,
            posted_at=self._hour_zero + self._posted_hours[days, templates] * _HOUR,
            capacity=self._sent[0, days, templates],
            filled=self._sent[1, days, templates],
            cancelled=False,
            history=False,
        )

    def _add(self, table: str, **columns: Any) -> None:
        """Add rows to the day's table. A single value is repeated in every row."""
        if length := len(columns["template_id"]):
            self._rows[table].append({n: np.full(length, v) for n, v in columns.items()})
