"""A market's table: the score and threshold of each template, fixed for one round."""

import io
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from tec.algorithms.arrays import Booleans, Floats, Integers
from tec.algorithms.prices import MEMORY_COLUMNS
from tec.schemas import MarketSettings
from tec.store.encodings.catalog import Catalog


@dataclass(frozen=True)
class Table:
    templates: Integers
    """Catalog indexes."""
    since: Integers
    """`Catalog.since` of each, which tells a returned template from the one that retired."""
    scores: Floats
    capped_scores: Floats
    thresholds: Floats
    weights: Floats
    memory: Floats
    """What `price` remembers: a row for each template."""
    posted: Integers
    """This and the next three are counts of the round whose close made the table."""
    unfilled: Integers
    favorited: Integers
    exposure: Integers

    @classmethod
    def of_new(cls, templates: Integers, since: Integers, settings: MarketSettings) -> Self:
        """Return the table of templates that have seen no round close."""
        size = len(templates)
        return cls(
            templates=templates,
            since=since,
            scores=np.full(size, settings.initial_score, np.float64),
            capped_scores=np.zeros(size),
            thresholds=np.full(size, 0.0 if settings.policy == "tec" else 1.0),
            weights=np.ones(size),
            memory=np.zeros((size, MEMORY_COLUMNS if settings.policy == "price" else 0)),
            posted=np.zeros(size, np.int64),
            unfilled=np.zeros(size, np.int64),
            favorited=np.zeros(size, np.int64),
            exposure=np.zeros(size, np.int64),
        )

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        with np.load(io.BytesIO(packed), allow_pickle=False) as columns:
            return cls(**{column.name: columns[column.name] for column in fields(cls)})

    def pack(self) -> bytes:
        """Return NumPy's .npz format, whose named columns leave room for more."""
        buffer = io.BytesIO()
        columns = {name: _narrowed(column) for name, column in vars(self).items()}
        np.savez(buffer, allow_pickle=False, **columns)
        return buffer.getvalue()

    def restarted(self, settings: MarketSettings) -> Self:
        """Return the table of a new policy, with the same counts."""
        new = self.of_new(self.templates, self.since, settings)
        counts = ("posted", "unfilled", "favorited", "exposure")
        return replace(new, **{name: getattr(self, name) for name in counts})

    def in_demand(self, settings: MarketSettings) -> Booleans:
        """Mark the templates that posted in the last round, or are still owed for earlier ones."""
        owed = (self.scores > settings.initial_score) | (self.weights > 1)
        return (self.posted > 0) | (self.unfilled > 0) | owed

    def starved(self) -> Booleans:
        """Mark the templates that left slots unfilled on under half their share of the exposure."""
        demand = np.maximum(self.posted, self.unfilled)
        fair = demand / (demand.sum() or 1) * self.exposure.sum()
        starved: Booleans = (self.unfilled > 0) & (self.exposure <= fair / 2)
        return starved

    def carry_over(self, published: "Table", catalog: Catalog) -> None:
        """Copy in the published rows of the templates that have stayed in the market since."""
        positions = np.full(len(catalog), -1)
        positions[self.templates] = np.arange(len(self.templates))
        source = np.flatnonzero(published.templates < len(catalog))
        target = positions[published.templates[source]]
        stayed = target >= 0
        stayed[stayed] = self.since[target[stayed]] == published.since[source[stayed]]
        for name, column in vars(self).items():
            column[target[stayed]] = getattr(published, name)[source[stayed]]


def _narrowed(column: Floats | Integers) -> Floats | Integers:
    if column.dtype.kind == "f":
        return column
    return column.astype(np.min_scalar_type(int(column.max(initial=0))))
