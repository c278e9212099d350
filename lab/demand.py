"""How many slots each template posts in a round (F in the paper)."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from tec.algorithms.arrays import Floats, Integers


class Demand(Protocol):
    @property
    def means(self) -> Floats:
        """Each template's mean capacity per round."""

    def draw(self, rng: np.random.Generator) -> Integers:
        """Return one round's capacity for each template."""

    def of(self, templates: Integers) -> Self:
        """Return the demand of these templates, which may repeat. -1 stands for one with none."""


@dataclass(frozen=True)
class PoissonDemand:
    means: Floats
    shape: float | None = None
    """If set, each mean is multiplied by a gamma of this shape and mean 1: a negative binomial."""

    def draw(self, rng: np.random.Generator) -> Integers:
        if self.shape is None:
            return rng.poisson(self.means)
        return rng.poisson(self.means * rng.gamma(self.shape, 1 / self.shape, len(self.means)))

    def of(self, templates: Integers) -> Self:
        return replace(self, means=np.where(templates < 0, 0, self.means[templates]))


@dataclass(frozen=True)
class EmpiricalDemand:
    """Each template posts what it did on a past day, which is drawn for each on its own."""

    daily: Integers
    """A row for each day, and a column for each template."""

    @property
    def means(self) -> Floats:
        means: Floats = self.daily.mean(axis=0)
        return means

    def draw(self, rng: np.random.Generator) -> Integers:
        days, templates = self.daily.shape
        posted: Integers = self.daily[rng.integers(days, size=templates), np.arange(templates)]
        return posted

    def of(self, templates: Integers) -> Self:
        return replace(self, daily=np.where(templates < 0, 0, self.daily[:, templates]))
