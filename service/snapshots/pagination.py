"""A market's published table for the API: page by page, and summarised as curves."""

import unicodedata
from functools import cached_property
from typing import Any

import numpy as np

from tec.algorithms.arrays import Booleans, Integers
from tec.schemas import TemplateThreshold, ThresholdPage
from tec.schemas.markets import Order, Outline, SortKey, Span, TemplatePage, TemplateStanding
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.tables import Table
from tec.store.repositories.markets import MarketState

_OUTLINE_POINTS = 200


class TablePages:
    """A market's templates, sorted by threshold, weight and score (highest first), then by id."""

    def __init__(self, state: MarketState, table: Table, catalog: Catalog) -> None:
        self._state = state
        self._table = table
        self._ids, self._indexes = catalog.ids, catalog.indexes
        by_id = table.templates.searchsorted(catalog.in_id_order(table.templates))
        keys = (table["scores"], table["weights"], table["thresholds"])
        self._ranking = by_id[np.lexsort([-key[by_id] for key in keys])]
        self._places_by_id = by_id.argsort()
        self._paused = table.paused(catalog)

    def thresholds(self, *, limit: int, offset: int) -> ThresholdPage:
        """Return up to `limit` templates with their thresholds, skipping the first `offset`."""
        rows = self._ranking[offset : offset + limit]
        return ThresholdPage(
            market=self._state.market,
            round=self._state.round,
            published_at=self._state.published_at,
            total=len(self._ranking),
            templates=[TemplateThreshold(**row) for row in self._describe(rows, "round")],
        )

    def templates(
        self,
        *,
        search: str,
        template_id: str | None,
        starved: bool,
        quiet: bool,
        span: Span,
        sort: SortKey,
        order: Order,
        limit: int,
        offset: int,
    ) -> TemplatePage:
        """Return a page of the matching templates, with their counts.

        Args:
            search: Keep only ids that contain this text, ignoring case and character width.
            template_id: If given, keep only the template with exactly this id.
            starved: Keep only starved templates.
            quiet: Keep only quiet templates. A market without `quiet_days` has none.
            span: The time that the counts cover.
            sort: The field to sort by. Ties stay in the class's own order.
            order: Whether the highest or the lowest comes first.
            limit: The most templates to return.
            offset: How many matching templates to skip.
        """
        rows = self._ranking
        if template_id is not None:
            rows = rows[self._table.templates[rows] == self._indexes.get(template_id, -1)]
        if quiet:
            rows = rows[self._quiet()[rows]]
        if starved:
            rows = rows[self._starved(span)[rows]]
        if text := _searchable(search.strip()):
            rows = rows[np.strings.find(self._searchable_ids, text)[rows] >= 0]
        keys = self._columns(span).get(sort, self._places_by_id)[rows]
        rows = rows[np.argsort(-keys if order == "descending" else keys, kind="stable")]
        return TemplatePage(
            sort=sort,
            order=order,
            market=self._state.market,
            round=self._state.round,
            total=len(rows),
            templates=[
                TemplateStanding(**r) for r in self._describe(rows[offset : offset + limit], span)
            ],
        )

    def outline(self, span: Span) -> Outline:
        """Return the curves of thresholds, weights, and cumulative shares of slots and exposure."""
        table, size = self._table, len(self._ranking)
        counts = np.linspace(1, size, min(size, _OUTLINE_POINTS)).round().astype(int)
        rows = self._ranking[counts - 1]
        posted, _, exposure = (values.clip(0) for values in table.counts(span))
        # Templates that posted equally many slots have no order, so interpolate across them.
        _, group, members = np.unique(-posted, return_inverse=True, return_counts=True)

        def shares(values: Integers) -> list[float]:
            sums = np.cumulative_sum(np.bincount(group, values), include_initial=True)
            edges = np.cumulative_sum(members, include_initial=True)
            return list(np.interp(counts, edges, sums) / (values.sum() or 1))

        return Outline(
            market=self._state.market,
            round=self._state.round,
            starved=int(self._starved(span).sum()),
            templates=counts.tolist(),
            thresholds=table["thresholds"][rows].tolist(),
            weights=table["weights"][rows].tolist(),
            posted_shares=shares(posted),
            exposure_shares=shares(exposure),
        )

    @cached_property
    def _searchable_ids(self) -> np.ndarray:
        ids = [_searchable(self._ids[index]) for index in self._table.templates.tolist()]
        return np.array(ids, np.dtypes.StringDType())

    def _starved(self, span: Span) -> Booleans:
        return self._table.starved(span, self._paused)

    def _quiet(self) -> Booleans:
        days = self._state.settings.quiet_days or np.inf
        return self._table.quiet(since=self._state.published_at.timestamp() - days * 86400)

    def _columns(self, span: Span) -> dict[str, np.ndarray]:
        """Return every field of a `TemplateStanding` but its id, for all of the table's rows."""
        table = self._table
        return {
            **{
                name: table[f"{name}s"] for name in ("score", "capped_score", "threshold", "weight")
            },
            **dict(zip(("posted", "unfilled", "exposure"), table.counts(span), strict=True)),
            "open_capacity": table["open_capacity"],
            "appeal": table["appeal"],
            "paused": self._paused,
            "quiet": self._quiet(),
            "starved": self._starved(span),
        }

    def _describe(self, rows: Integers, span: Span) -> list[dict[str, Any]]:
        columns = {name: column[rows].tolist() for name, column in self._columns(span).items()}
        columns["template_id"] = [self._ids[n] for n in self._table.templates[rows].tolist()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _searchable(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
