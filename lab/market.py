"""What stays fixed in a simulated market: its templates, its worker types and its rates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from lab.demand import Demand
from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.errors import InputError

# The paper does not give these three rates. They were fitted together with the stand-in market.
VIEW_RATE = 0.18
SEARCH_RATE = 0.45
REPLACE_RATE = 0.045

ACTIVE_CAPACITY = 0.1
"""The paper calls a template active if it posts at least this many slots in an average round."""

NO_TEMPLATE = -1


def numbered_ids(templates: int) -> list[str]:
    """Return template ids, such as t001 to t838, that sort as text in the order of their index."""
    return [f"t{number:0{len(str(templates))}}" for number in range(1, templates + 1)]


class Preferences(NamedTuple):
    """The candidate templates of each worker type: one row per type, most probable first."""

    templates: Integers
    """Template indexes. A row with fewer candidates is padded with `NO_TEMPLATE`."""
    probabilities: Floats
    """The probability that the worker favorites each of these templates when shown it."""

    @classmethod
    def from_matrix(cls, probabilities: Floats) -> Self:
        """Build preferences from a matrix with a row per worker type and a column per template.

        NaN marks a template that is not a candidate for that type.
        """
        order = np.argsort(-probabilities, axis=1, kind="stable")
        ranked = np.take_along_axis(probabilities, order, axis=1)
        templates = np.where(np.isnan(ranked), NO_TEMPLATE, order).astype(np.int32)
        return cls(templates, np.nan_to_num(ranked))


@dataclass(frozen=True)
class Market:
    """The description of a simulated market. A `World` holds the state that changes.

    Raises:
        InputError: There is no worker, a rate is outside 0 to 1, or `template_ids`, `preferences`
            and `demand` do not cover the same templates.
    """

    scenario_name: ClassVar[str] = "paper"

    template_ids: list[str]
    preferences: Preferences
    demand: Demand
    workers: int
    view_rate: float = VIEW_RATE
    """The chance that a worker looks at their list in a round (gamma)."""
    search_rate: float = SEARCH_RATE
    """The chance that a worker looks for a shift in a round (lambda)."""
    replace_rate: float = REPLACE_RATE
    """The share of workers who leave and are replaced by newcomers in a round (delta)."""
    fatigue: float = 0.0
    """Subtracted from the probability of favoriting for each earlier day of seeing a template."""

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise InputError(f"A market needs at least one worker, not {self.workers}.")
        for name in ("view_rate", "search_rate", "replace_rate", "fatigue"):
            if not 0 <= (rate := getattr(self, name)) <= 1:
                raise InputError(f"{name} must be from 0 to 1, not {rate}.")
        # Checked here because the compiled loops do not check array bounds.
        if not self.preferences.templates.max() < self.templates == len(self.demand.means):
            raise InputError("template_ids, preferences and demand must cover the same templates.")

    @property
    def templates(self) -> int:
        """The number of templates."""
        return len(self.template_ids)

    @cached_property
    def active(self) -> Booleans:
        """For each template, whether its mean capacity is at least `ACTIVE_CAPACITY`."""
        return self.demand.means >= ACTIVE_CAPACITY

    def facts(self) -> dict[str, float]:
        """Return the market's sizes and rates by name."""
        names = ("templates", "workers", "view_rate", "search_rate", "replace_rate", "fatigue")
        return {name: getattr(self, name) for name in names}

    def with_templates(self, templates: Integers) -> Self:
        """Return a copy of the market that has only the templates with these indexes.

        An index that is given twice becomes two templates with the same demand and probabilities.
        Every template gets a new id: its old id, `#` and its new index.
        """
        templates = np.sort(templates)
        # One extra count of 0 at the end, so that indexing with NO_TEMPLATE (-1) gives no copies.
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
        """Return a copy in which each worker keeps only their `count` most probable candidates."""
        templates, probabilities = self.preferences
        top = Preferences(templates[:, :count].copy(), probabilities[:, :count].copy())
        return replace(self, preferences=top)
