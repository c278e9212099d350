"""Writing the archive of a simulated rollout that has no effect, without running the service."""

from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np

from lab.simulation import Greedy
from lab.simulation.runs import CompiledWorld, Run
from lab.stand_in import ENOUGH_CANDIDATES, TEMPLATES, WORKERS, stand_in_market
from tec.algorithms import LIST_SIZE
from tec.archive import Archive
from tec.archive.writing import RoundWriter
from tec.schemas import RoundSummary
from tec.schemas.rollouts import Rollout

NAME = "placebo"

_START = datetime(2026, 1, 12, tzinfo=UTC)
_DAY = timedelta(1)
_PLAN = Rollout(
    name=NAME,
    seed=0,
    treated=["a"],
    control=["b"],
    treatment_policy="greedy",
    control_policy="greedy",
    before_days=10,
    start=_START,
    end=_START + 31 * _DAY,
    timezone="UTC",
    created_at=_START - 10 * _DAY,
)


def write_placebo(folder: Path, *, workers: int, seed: int) -> Archive:
    """Write the archive of a placebo rollout into `folder`, and return the archive.

    Two simulated markets of `workers` workers each first reach a steady state under Greedy. Both
    keep Greedy for the 10 days before the rollout and for its 31 days, so the true effect is zero.
    """
    archive = Archive(folder)
    with archive.locked(wait=True):
        archive.put_rollouts([_PLAN])
        for number, name in enumerate(_PLAN.markets):
            own = (seed, number)
            market = stand_in_market(own, templates=TEMPLATES * workers // WORKERS, workers=workers)
            run = Run(CompiledWorld(market.with_top_candidates(ENOUGH_CANDIDATES), own), Greedy())
            run.settle()
            _write_market(archive, name, run)
    return archive


def _write_market(archive: Archive, name: str, run: Run) -> None:
    world, numbers = run.world, count()
    workers = np.array([f"{name}{next(numbers)}" for _ in world.types], object)
    templates = np.array([name + template for template in world.market.template_ids], object)
    for number in range(41):
        draws = world.draw(LIST_SIZE)
        world.replace(draws)
        workers[draws.leavers] = [f"{name}{next(numbers)}" for _ in draws.leavers]
        lists = run.policy.recommend(world, draws.order)[draws.viewers]
        rows, positions = np.nonzero(lists >= 0)
        fans, liked = world.favorite(draws, lists)
        matches, offered = world.match(draws), draws.posted.nonzero()[0]

        opened_at = _PLAN.created_at + number * _DAY
        summary = RoundSummary.model_construct(
            **dict.fromkeys(RoundSummary.model_fields, 0)  # type: ignore[arg-type]
        ).model_copy(
            update={"market": name, "round": number, "policy": "greedy"}
            | {"opened_at": opened_at, "closed_at": opened_at + _DAY}
        )
        noon = np.datetime64(round(opened_at.timestamp() * 1000) + 43_200_000, "ms")
        with RoundWriter(archive, summary, "UTC") as writer:
            writer.add("rounds", {column: [value] for column, value in summary})
            writer.add(
                "impressions",
                {
                    "served_at": np.full(len(rows), noon),
                    "worker_id": workers[draws.viewers[rows]],
                    "template_id": templates[
                        world.templates_at(draws.viewers[rows], lists[rows, positions])
                    ],
                    "rank": positions + 1,
                    "policy": ["greedy"] * len(rows),
                    "source": ["threshold"] * len(rows),
                    "personalized": [True] * len(rows),
                },
            )
            for kind, which, who, capacity in (
                ("favorited", liked, workers[fans], None),
                ("matched", matches.templates, workers[matches.workers], None),
                ("posted", offered, None, draws.posted[offered]),
            ):
                nothing = [None] * len(which)
                writer.add(
                    "events",
                    {
                        **dict.fromkeys(("occurred_at", "received_at"), np.full(len(which), noon)),
                        "event_id": [f"{name}{next(numbers)}" for _ in which],
                        "type": [kind] * len(which),
                        "template_id": templates[which],
                        "worker_id": nothing if who is None else who,
                        "capacity": nothing if capacity is None else capacity,
                    },
                )
            writer.commit()
