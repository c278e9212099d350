"""The fixed facts of a simulated market: its templates, its types of worker and its rates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lab.demand import Demand
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.errors import InputError

# The paper does not give these three. They were fitted with the stand-in market.
VIEW_RATE = 0.18
SEARCH_RATE = 0.45
REPLACE_RATE = 0.045

ACTIVE_CAPACITY = 0.1
"""The paper calls a template active if it posts at least this much in an average round."""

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
    fatigue: float = 0.0
    """The probability of favoriting that is lost for each earlier day of seeing a template."""

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise InputError(f"A market needs at least one worker, not {self.workers}.")
        for name in ("view_rate", "search_rate", "replace_rate", "fatigue"):
            if not 0 <= (rate := getattr(self, name)) <= 1:
                raise InputError(f"{name} must be from 0 to 1, not {rate}.")
        # The compiled loops check no index.
        if not self.preferences.templates.max() < self.templates == len(self.demand.means):
            raise InputError("template_ids, preferences and demand differ in their templates.")

    @property
    def templates(self) -> int:
        return len(self.template_ids)

    @cached_property
    def active(self) -> Booleans:
        return self.demand.means >= ACTIVE_CAPACITY

    def facts(self) -> dict[str, float]:
        names = ("templates", "workers", "view_rate", "search_rate", "replace_rate", "fatigue")
        return {name: getattr(self, name) for name in names}

    def with_templates(self, templates: Integers) -> Self:
        """Return the market of these templates. One that is named twice becomes two alike."""
        templates = np.sort(templates)
        # The count after the last template's is 0, and is the one that NO_TEMPLATE finds.
        copies = np.bincount(templates, minlength=self.templates + 1)
        first_copies = np.cumsum(copies) - copies
        width = max(int(copies[self.preferences.templates].sum(axis=1).max()), 1)
        shape = len(self.preferences.templates), width
        new = Preferences(np.full(shape, NO_TEMPLATE, np.int32), np.zeros(shape))
        for row, (ranked, probabilities) in enumerate(zip(*self.preferences, strict=True)):
            places = np.repeat(np.arange(len(ranked)), copies[ranked])
            nth_copy = np.arange(len(places)) - places.searchsorted(places)
            new.templates[row, : len(places)] = first_copies[ranked[places]] + nth_copy
            new.probabilities[row, : len(places)] = probabilities[places]
        return replace(
            self,
            template_ids=[f"{self.template_ids[old]}#{n}" for n, old in enumerate(templates)],
            preferences=new,
            demand=self.demand.of(templates),
        )

    def with_top_candidates(self, count: int) -> Self:
        """Return the market in which each worker has only their best `count` candidates."""
        templates, probabilities = self.preferences
        top = Preferences(templates[:, :count].copy(), probabilities[:, :count].copy())
        return replace(self, preferences=top)
