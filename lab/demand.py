"""How many slots each template posts in a round (F in the paper)."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from tec.algorithms.arrays import Floats, Integers


class Demand(Protocol):
    """A random model of the number of slots that each template posts in a round."""

    @property
    def means(self) -> Floats:
        """Each template's mean capacity per round."""

    def draw(self, rng: np.random.Generator) -> Integers:
        """Return one round's capacity for each template."""

    def of(self, templates: Integers) -> Self:
        """Return the demand of the templates with these indexes, in this order.

        An index may repeat. The index -1 gives a template that posts nothing.
        """


@dataclass(frozen=True)
class PoissonDemand:
    """Each template posts a Poisson number of slots in a round, around its own mean."""

    means: Floats
    shape: float | None = None
    """If set, capacities are negative binomial, which varies more than Poisson.

    In each round, every mean is multiplied by a gamma variable with this shape and a mean of 1.
    """

    def draw(self, rng: np.random.Generator) -> Integers:
        """Return one round's capacity for each template."""
        if self.shape is None:
            return rng.poisson(self.means)
        return rng.poisson(self.means * rng.gamma(self.shape, 1 / self.shape, len(self.means)))

    def of(self, templates: Integers) -> Self:
        """Return the demand of the templates with these indexes. See `Demand.of`."""
        return replace(self, means=np.where(templates < 0, 0, self.means[templates]))


@dataclass(frozen=True)
class EmpiricalDemand:
    """Each template posts as many slots as on a random past day, drawn separately per template."""

    daily: Integers
    """The slots that were posted, with a row for each day and a column for each template."""

    @property
    def means(self) -> Floats:
        """Each template's mean capacity over the past days."""
        means: Floats = self.daily.mean(axis=0)
        return means

    def draw(self, rng: np.random.Generator) -> Integers:
        """Return one round's capacity for each template."""
        days, templates = self.daily.shape
        posted: Integers = self.daily[rng.integers(days, size=templates), np.arange(templates)]
        return posted

    def of(self, templates: Integers) -> Self:
        """Return the demand of the templates with these indexes. See `Demand.of`."""
        return replace(self, daily=np.where(templates < 0, 0, self.daily[:, templates]))
