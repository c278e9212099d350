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
"""The columns that hold counts. In a published table, they are those of the last closed round."""


@dataclass(frozen=True)
class Table:
    """Named columns with a row for each template. Read a column as `table["scores"]`.

    Every table has the columns listed in `of_new`, and a policy may add its own.
    """

    templates: Integers
    """The catalog index of each row's template."""
    reset_versions: Integers
    """Each template's reset version. A row is out of date if the catalog has a different one."""
    checksums: Integers
    """`Catalog.checksums` of each, or 0 in a table that was stored without them."""
    columns: Columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    @classmethod
    def of_new(cls, templates: Integers, catalog: Catalog, settings: MarketSettings) -> Self:
        """Return a table of initial values, for templates that have not been through a round."""
        versions, checksums = catalog.reset_versions[templates], catalog.checksums[templates]
        return cls(templates, versions, checksums, _new_columns(len(templates), settings))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Read a table from the bytes that `pack` returned, with whichever columns they hold."""
        with np.load(io.BytesIO(packed), allow_pickle=False) as stored:
            columns = dict(stored)
        templates = columns.pop("templates")
        checksums = columns.pop("checksums", np.zeros(len(templates), np.uint32))
        return cls(templates, columns.pop("since"), checksums, columns)

    def pack(self) -> bytes:
        """Return the table in NumPy's .npz format."""
        buffer = io.BytesIO()
        columns = {"templates": self.templates, "since": self.reset_versions, **self.columns}
        columns["checksums"] = self.checksums
        np.savez(buffer, allow_pickle=False, **{n: _narrowed(c) for n, c in columns.items()})
        return buffer.getvalue()

    def with_columns(self, columns: Columns) -> Self:
        """Return a table in which these columns are added or replaced."""
        return replace(self, columns=self.columns | columns)

    def restarted(self, settings: MarketSettings) -> Self:
        """Return a table with the same counts, and initial values for the policy in `settings`."""
        counts = {name: self[name] for name in COUNTS}
        return replace(self, columns=_new_columns(len(self.templates), settings) | counts)

    def in_demand(self, settings: MarketSettings) -> Booleans:
        """Return, for each template, whether it has demand.

        A template has demand if it had posted or unfilled slots in the last round, or if earlier
        rounds left its score above the initial score or its weight above 1.
        """
        owed = (self["scores"] > settings.initial_score) | (self["weights"] > 1)
        return (self["posted"] > 0) | (self["unfilled"] > 0) | owed

    def starved(self) -> Booleans:
        """Return, for each template, whether it left slots unfilled and got too little exposure.

        Too little is at most half of what the template would get if exposure were shared in
        proportion to demand. Demand here is the larger of its posted and unfilled slots.
        """
        demand = np.maximum(self["posted"], self["unfilled"])
        fair = demand / (demand.sum() or 1) * self["exposure"].sum()
        starved: Booleans = (self["unfilled"] > 0) & (self["exposure"] <= fair / 2)
        return starved

    def carry_over(self, published: "Table", catalog: Catalog) -> None:
        """Overwrite this table's rows with those of `published`, for the templates in both.

        A template that has been reset since `published` was made keeps its current values. So does
        any column that `published` lacks because an earlier release wrote it.
        """
        positions = np.full(len(catalog), -1)
        positions[self.templates] = np.arange(len(self.templates))
        source = np.flatnonzero(catalog.agreeing(published.templates, published.checksums))
        target = positions[published.templates[source]]
        stayed = target >= 0
        versions = published.reset_versions[source[stayed]]
        stayed[stayed] = self.reset_versions[target[stayed]] == versions
        for name in self.columns.keys() & published.columns.keys():
            self[name][target[stayed]] = published[name][source[stayed]]


def _new_columns(size: int, settings: MarketSettings) -> Columns:
    # The API, the archive and format 1 have these columns under every policy.
    columns: Columns = {
        "scores": np.full(size, settings.initial_score, np.float64),
        "capped_scores": np.zeros(size),
        "thresholds": np.ones(size),
        "weights": np.ones(size),
        "memory": np.zeros((size, 0)),
        **{name: np.zeros(size, np.int64) for name in COUNTS},
    }
    return columns | settings.served_policy().new_columns(size)


def _narrowed(column: NDArray[Any]) -> NDArray[Any]:
    """Return a column of non-negative integers in the smallest type that fits; others unchanged."""
    if column.dtype.kind == "f" or column.min(initial=0) < 0:
        return column
    return column.astype(np.min_scalar_type(int(column.max(initial=0))))
