"""A market's table: a row for each template, fixed for one round."""

import io
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Booleans, Integers
from tec.policies.base import Columns
from tec.schemas import MarketSettings
from tec.store.encodings.catalog import Catalog

COUNTS = ("posted", "unfilled", "favorited", "exposure")
"""The columns that hold the counts of the round whose close made the table."""


@dataclass(frozen=True)
class Table:
    """Read a column as `table["scores"]`. The policy says which columns it has of its own."""

    templates: Integers
    """Catalog indexes."""
    reset_versions: Integers
    """`Catalog.reset_versions` of each, which tells a returned template from its earlier self."""
    columns: Columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @classmethod
    def of_new(
        cls, templates: Integers, reset_versions: Integers, settings: MarketSettings
    ) -> Self:
        """Return the table of templates that have not been through a round."""
        size = len(templates)
        # The API, the archive and format 1 have these columns under every policy.
        columns: Columns = {
            "scores": np.full(size, settings.initial_score, np.float64),
            "capped_scores": np.zeros(size),
            "thresholds": np.ones(size),
            "weights": np.ones(size),
            "memory": np.zeros((size, 0)),
            **{name: np.zeros(size, np.int64) for name in COUNTS},
        }
        return cls(templates, reset_versions, columns | settings.served_policy().new_columns(size))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read the columns that were stored, whichever they are."""
        with np.load(io.BytesIO(packed), allow_pickle=False) as stored:
            columns = dict(stored)
        return cls(columns.pop("templates"), columns.pop("since"), columns)

    def pack(self) -> bytes:
        """Return the table in NumPy's .npz format."""
        buffer = io.BytesIO()
        columns = {"templates": self.templates, "since": self.reset_versions, **self.columns}
        np.savez(buffer, allow_pickle=False, **{n: _narrowed(c) for n, c in columns.items()})
        return buffer.getvalue()

    def with_columns(self, columns: Columns) -> Self:
        """Return a table in which these columns are added or replaced."""
        return replace(self, columns=self.columns | columns)

    def restarted(self, settings: MarketSettings) -> Self:
        """Return the first table of the policy that `settings` names, with the same counts."""
        new = self.of_new(self.templates, self.reset_versions, settings)
        return new.with_columns({name: self[name] for name in COUNTS})

    def in_demand(self, settings: MarketSettings) -> Booleans:
        """Mark the templates that posted in the last round, or are still owed for earlier ones."""
        owed = (self["scores"] > settings.initial_score) | (self["weights"] > 1)
        return (self["posted"] > 0) | (self["unfilled"] > 0) | owed

    def starved(self) -> Booleans:
        """Mark the templates that left slots unfilled on under half their share of the exposure."""
        demand = np.maximum(self["posted"], self["unfilled"])
        fair = demand / (demand.sum() or 1) * self["exposure"].sum()
        starved: Booleans = (self["unfilled"] > 0) & (self["exposure"] <= fair / 2)
        return starved

    def carry_over(self, published: "Table", catalog: Catalog) -> None:
        """Copy in the published rows of the templates that have stayed in the market since.

        A column that the published table lacks, because an earlier release wrote it, keeps the
        values of a new template.
        """
        positions = np.full(len(catalog), -1)
        positions[self.templates] = np.arange(len(self.templates))
        source = np.flatnonzero(published.templates < len(catalog))
        target = positions[published.templates[source]]
        stayed = target >= 0
        versions = published.reset_versions[source[stayed]]
        stayed[stayed] = self.reset_versions[target[stayed]] == versions
        for name in self.columns.keys() & published.columns.keys():
            self[name][target[stayed]] = published[name][source[stayed]]


def _narrowed(column: NDArray[Any]) -> NDArray[Any]:
    """Return whole numbers in the smallest type that holds them."""
    if column.dtype.kind == "f" or column.min(initial=0) < 0:
        return column
    return column.astype(np.min_scalar_type(int(column.max(initial=0))))
