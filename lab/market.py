"""The fixed facts of a simulated market: its templates, its types of worker and its rates."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from lab.demand import Demand
from tec.algorithms.arrays import Floats, Integers

# The paper does not give these three. They were fitted with the stand-in market.
VIEW_RATE = 0.18
SEARCH_RATE = 0.45
REPLACE_RATE = 0.045

NO_TEMPLATE = -1


class Preferences(NamedTuple):
    """A row for each type of worker: their candidates, most probable first."""

    templates: Integers
    """A short row ends in `NO_TEMPLATE`."""
    probabilities: Floats

    @classmethod
    def from_matrix(cls, probabilities: Floats) -> Self:
        """Rank a matrix of types by templates, in which NaN marks an infeasible pair."""
        order = np.argsort(-probabilities, axis=1, kind="stable")
        ranked = np.take_along_axis(probabilities, order, axis=1)
        templates = np.where(np.isnan(ranked), NO_TEMPLATE, order).astype(np.int32)
        return cls(templates, np.nan_to_num(ranked))


@dataclass(frozen=True)
class Market:
    template_ids: list[str]
    preferences: Preferences
    demand: Demand
    workers: int
    view_rate: float = VIEW_RATE
    """The chance that a worker looks at their list in a round (gamma)."""
    search_rate: float = SEARCH_RATE
    """The chance that a worker looks for a shift in a round (lambda)."""
    replace_rate: float = REPLACE_RATE
    """The share of workers who give way to newcomers in a round (delta)."""

    def with_top_candidates(self, count: int) -> Self:
        """Return the market in which each worker has only their best `count` candidates."""
        templates, probabilities = self.preferences
        top = Preferences(templates[:, :count].copy(), probabilities[:, :count].copy())
        return replace(self, preferences=top)
