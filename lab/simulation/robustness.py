"""Robustness: the steady state in smaller and larger markets, with fewer and more workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lab import stand_in
from lab.living import LivingMarket
from lab.market import Market
from lab.parallel import ALL_CORES, Pool
from lab.simulation.policies import PAPER_ORDER, Policy, default_policies
from lab.simulation.steady import Gain, play_path
from tec.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SIZES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0)
RATIOS = (0.8, 1.0, 1.2, 1.5, 2.0, 3.0)
SEEDS = 10

_CELL = ["templates", "workers"]


@dataclass(frozen=True)
class Robustness:
    """The results of `robustness`. A "cell" is one pair of template and worker counts."""

    paths: "pd.DataFrame"
    """The job-finding rate, indexed by templates, workers and path, with a column per policy."""

    def summary(self) -> "pd.DataFrame":
        """Return each policy's job-finding rate in each cell, averaged over the paths."""
        return self.paths.groupby(_CELL).mean()

    def gains(self, policy: str, *, over: str) -> "pd.DataFrame":
        """Return, for each cell, how far `policy`'s job-finding rate is above that of `over`.

        The columns are those of `Gain`: the mean paired difference and its 95% interval.
        """
        import pandas as pd

        differences = (self.paths[policy] - self.paths[over]).groupby(_CELL)
        return differences.apply(lambda cell: pd.Series(Gain.of(cell)._asdict())).unstack()

    def orderings(self) -> dict[str, int]:
        """Count the cells in which the policies rank as they do in the paper.

        Returns:
            `cells`, the number of cells; `paper_ordering`, those with AQ and TEC above SQ and SQ
            above Greedy; and `with_tec_above_aq`, those of them with TEC also above AQ. The result
            is empty unless the study ran all four of the paper's policies.
        """
        cells = self.summary()
        if not set(PAPER_ORDER) <= set(cells):
            return {}
        greedy, sq, aq, tec = (cells[name] for name in PAPER_ORDER)
        holds = (greedy < sq) & (sq < aq) & (sq < tec)
        return {
            "cells": len(cells),
            "paper_ordering": int(holds.sum()),
            "with_tec_above_aq": int((holds & (aq < tec)).sum()),
        }


def robustness(
    market: Market,
    policies: Mapping[str, Policy] | None = None,
    *,
    paths: int = SEEDS,
    seed: int = 0,
    sizes: Sequence[float] = SIZES,
    ratios: Sequence[float] = RATIOS,
    pool: Pool = ALL_CORES,
) -> Robustness:
    """Measure the steady-state job-finding rate over a grid of market sizes and worker counts.

    Args:
        market: The market whose templates are sampled, with replacement, for each size and path.
        policies: The policies to compare, by name. By default, `default_policies`.
        paths: The number of independent runs in each cell of the grid.
        seed: The seed of all random draws.
        sizes: The numbers of templates, as multiples of the number in `market`.
        ratios: The workers per template, for a market like the paper's, which has about 1.2. For
            any other market the ratios are rescaled, so that 1.2 stays close to that market's own
            workers per template.
        pool: The processes to run in.

    Raises:
        InputError: The market replays a platform's own shifts.
    """
    import pandas as pd

    if isinstance(market, LivingMarket) and market.history:
        raise InputError("The robustness study samples templates, so it cannot replay a history.")
    policies = policies or default_policies(market)
    crowding = market.workers / market.templates / (stand_in.WORKERS / stand_in.TEMPLATES)
    calls = []
    for templates in sorted({max(round(size * market.templates), 1) for size in sizes}):
        staffs = sorted({max(round(ratio * crowding * templates), 1) for ratio in ratios})
        calls += [(market, policies, templates, staffs, seed, path) for path in range(paths)]
    rows = [row for rows in pool.map("Robustness", _play_size, calls) for row in rows]
    frame = pd.DataFrame(rows, columns=[*_CELL, "path", *policies])
    return Robustness(frame.set_index([*_CELL, "path"]).sort_index())


def _play_size(
    market: Market,
    policies: Mapping[str, Policy],
    templates: int,
    staffs: Sequence[int],
    seed: int,
    path: int,
) -> list[tuple[float, ...]]:
    rng = np.random.default_rng((seed, path, templates))
    sampled = market.with_templates(rng.integers(market.templates, size=templates))
    rows: list[tuple[float, ...]] = []
    for workers in staffs:
        played = play_path(
            replace(sampled, workers=workers), policies, (seed, path, templates, workers)
        )
        rates = (record.means().job_finding_rate for _, record in played.values())
        rows.append((templates, workers, path, *rates))
    return rows
