"""A market's table: a row for each template, fixed for one round."""

import io
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tec.algorithms.arrays import Booleans, Integers
from tec.algorithms.ranking import compute_appeal, fade_counts
from tec.policies.base import Columns, ServedPolicy
from tec.schemas import MarketSettings
from tec.schemas.markets import Span
from tec.store.encodings.catalog import Catalog

COUNTS = ("posted", "unfilled", "favorited", "exposure")
"""The columns that hold counts. In a published table, they are those of the last closed round."""
DAY_COUNTS = ("day_posted", "day_unfilled", "day_exposure")
"""The same for all rounds of the last 24 hours."""
_WHOLE_FACTS = (*COUNTS, *DAY_COUNTS, "open_capacity", "last_posted_at")
FACTS = (*_WHOLE_FACTS, "faded_favorited", "faded_exposure", "appeal")
"""The columns that belong to no policy, and so outlast a change of policy or a reset.

`last_posted_at` is in epoch seconds. Until a template posts, it is the template's first close.
`appeal` follows from the two fading counts beside it.
"""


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
        counts = {name: self[name] for name in FACTS}
        return replace(self, columns=_new_columns(len(self.templates), settings) | counts)

    def with_appeal(self, *, days: float) -> Self:
        """Return a table whose appeal takes in its counts, of a round that lasted `days`."""
        favorited = fade_counts(self["faded_favorited"], days=days) + self["favorited"]
        exposure = fade_counts(self["faded_exposure"], days=days) + self["exposure"]
        columns = {
            "faded_favorited": favorited,
            "faded_exposure": exposure,
            "appeal": compute_appeal(favorited, exposure),
        }
        return self.with_columns({name: own.astype(np.float32) for name, own in columns.items()})

    def in_demand(self, settings: MarketSettings) -> Booleans:
        """Return, for each template, whether it has demand.

        A template has demand if it had posted or unfilled slots in the last round, or if earlier
        rounds left its score above the initial score or its weight above 1.
        """
        owed = (self["scores"] > settings.initial_score) | (self["weights"] > 1)
        return (self["posted"] > 0) | (self["unfilled"] > 0) | owed

    def counts(self, span: Span) -> tuple[Integers, Integers, Integers]:
        """Return the posted slots, unfilled slots and exposure over that span."""
        prefix = "day_" if span == "day" else ""
        return self[f"{prefix}posted"], self[f"{prefix}unfilled"], self[f"{prefix}exposure"]

    def starved(self, span: Span, paused: Booleans) -> Booleans:
        """Mark the unpaused templates with unfilled slots and at most half their due exposure."""
        posted, unfilled, exposure = self.counts(span)
        demand = np.maximum(posted, unfilled).clip(0)
        fair = demand / (demand.sum() or 1) * exposure.sum()
        starved: Booleans = (unfilled > 0) & (exposure <= fair / 2) & ~paused
        return starved

    def paused(self, catalog: Catalog) -> Booleans:
        """Mark the templates that are paused."""
        return np.isin(self.templates, list(catalog.having("paused")))

    def quiet(self, *, since: float) -> Booleans:
        """Mark the templates with no open capacity and no posting after that epoch time."""
        last_posted_at = self["last_posted_at"]
        has_none = self["open_capacity"] == 0
        quiet: Booleans = has_none & (last_posted_at > 0) & (last_posted_at <= since)
        return quiet

    def stayed(self, catalog: Catalog) -> Booleans:
        """Mark the rows whose templates have not retired or moved since this table was made."""
        stayed = catalog.agreeing(self.templates, self.checksums)
        versions = catalog.reset_versions[self.templates[stayed]]
        stayed[stayed] = versions == self.reset_versions[stayed]
        return stayed

    def carry_over(
        self, earlier: "Table", catalog: Catalog, policy: ServedPolicy | None = None
    ) -> None:
        """Copy in the earlier table's rows of the templates that have stayed in the market.

        A column that the earlier table lacks, because an earlier release wrote it, keeps the values
        of a new template. Without the `policy` that made the table, only `FACTS` are copied.
        """
        positions = np.full(len(catalog), -1)
        positions[self.templates] = np.arange(len(self.templates))
        stayed = earlier.stayed(catalog)
        stayed[stayed] = positions[earlier.templates[stayed]] >= 0
        names = earlier.columns.keys() & (self.columns.keys() if policy else FACTS)
        staying = {name: earlier[name][stayed] for name in names}
        if policy and not stayed.all():
            staying |= policy.after_departures(staying, {n: earlier[n][~stayed] for n in names})
        for name, column in staying.items():
            self[name][positions[earlier.templates[stayed]]] = column


def _new_columns(size: int, settings: MarketSettings) -> Columns:
    # The API, the archive and format 1 have these columns under every policy.
    columns: Columns = {
        "scores": np.full(size, settings.initial_score, np.float64),
        "capped_scores": np.zeros(size),
        "thresholds": np.ones(size),
        "weights": np.ones(size),
        "memory": np.zeros((size, 0)),
        **{name: np.zeros(size, np.int64) for name in _WHOLE_FACTS},
        "faded_favorited": np.zeros(size, np.float32),
        "faded_exposure": np.zeros(size, np.float32),
        "appeal": np.ones(size, np.float32),
    }
    return columns | settings.served_policy().new_columns(size)


def _narrowed(column: NDArray[Any]) -> NDArray[Any]:
    """Return a column of non-negative integers in the smallest type that fits; others unchanged."""
    if column.dtype.kind == "f" or column.min(initial=0) < 0:
        return column
    return column.astype(np.min_scalar_type(int(column.max(initial=0))))
