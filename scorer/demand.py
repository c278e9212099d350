"""Reads a round's log: the slots and favorites of its events, and the changes to its offerings."""

from collections import Counter, deque

import numpy as np

from tec.schemas.events import EFFECTS
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.ledger import Rows, merged
from tec.store.encodings.notices import OLD_EVENT_HOURS
from tec.store.encodings.offerings import OfferingState, life_of
from tec.store.repositories.feeding.event_log import LoggedBatch
from tec.store.repositories.rounds import TRAIL_ENTRIES, Cut

_COLUMNS = {kind: effect.counts_as for kind, effect in EFFECTS.items() if effect.counts_as}
_ROWS_BEFORE_MERGING = 500_000


class Demand:
    """What a round's log adds up to, leaving out what is from before a template's last reset.

    Attributes:
        lost_its_end: Whether Redis has lost log entries that the last round counted.
        totals: For each column that events add to, its totals by catalog index.
        offerings: Rows for `Ledger.upcoming`. A state adds its slots, and the state that it
            replaced takes its own away, so together they give the difference.
        posting: The catalog indexes of the templates that posted slots.
        entry_ids: The stream ids of the last batches.
        unknown: The ids of templates that have demand, but that the catalog has lost.
        retired: The slots that were posted for each template that is retired.
        event_slots: The slots of all capacity events that were counted.
        old_slots: Those of the events that arrived over `OLD_EVENT_HOURS` after they occurred.
    """

    def __init__(self, catalog: Catalog, cut: Cut) -> None:
        self.lost_its_end = cut.events_after != cut.state.events_after
        self.totals = {column: [0] * len(catalog) for column in _COLUMNS.values()}
        self.offerings: list[Rows] = []
        self.posting: set[int] = set()
        self.entry_ids = deque[str](maxlen=TRAIL_ENTRIES)
        self.unknown: set[str] = set()
        self.retired = Counter[int]()
        self.event_slots = self.old_slots = 0
        self._catalog, self._market_life = catalog, cut.state.life
        self._reset_versions = catalog.reset_versions.tolist()
        self._active = catalog.active.tolist()

    def add(self, batch: LoggedBatch) -> None:
        """Take in one entry of the log."""
        self.entry_ids.append(batch.entry_id)
        self._add_events(batch)
        if batch.offerings:
            self._add_offerings(batch)

    def _add_events(self, batch: LoggedBatch) -> None:
        old_before_ms = batch.received_at_ms - OLD_EVENT_HOURS * 3600_000
        template_ids = batch.template_ids(self._catalog)
        for (_, kind, _, value, at_ms), template_id in zip(batch.events, template_ids, strict=True):
            if kind not in _COLUMNS or (template := self._index_of(template_id)) is None:
                continue
            if batch.catalog_version < self._reset_versions[template]:
                continue
            self.totals[_COLUMNS[kind]][template] += value if isinstance(value, int) else 1
            if isinstance(value, int):
                self.event_slots += value
                self.old_slots += value if at_ms < old_before_ms else 0
                if kind == "posted" and value:
                    self._note_posting(template, value)

    def _add_offerings(self, batch: LoggedBatch) -> None:
        rows = []
        for _, new, old in batch.offerings:
            state = OfferingState(*new)
            if (template := self._index_of(state.template_id)) is None:
                continue
            posted = 0
            for sign, each in [(1, state), (-1, OfferingState(*old))] if old else [(1, state)]:
                own = self._catalog.indexes.get(each.template_id)
                if own is not None and self._counts(each, own):
                    free = max(each.capacity - each.filled, 0)
                    starts_at = -(-each.starts_at_ms // 1000)
                    rows.append(
                        (own, starts_at, sign * each.capacity, sign * each.filled, sign * free)
                    )
                    posted += sign * each.capacity if own == template else 0
            # A retired template's earlier shifts may be sent again, which is no sign of a mistake.
            is_new = not old and state.starts_at_ms > batch.received_at_ms
            if posted > 0 and (self._active[template] or is_new):
                self._note_posting(template, posted)
        self.offerings.append(np.array(rows, np.int64).reshape(-1, 5))
        if len(self.offerings) * len(rows) > _ROWS_BEFORE_MERGING:
            self.offerings = [merged(self.offerings)]

    def _counts(self, state: OfferingState, template: int) -> bool:
        life = life_of(self._market_life, self._reset_versions[template])
        return state.life == life and not (state.cancelled or state.is_history)

    def _note_posting(self, template: int, slots: int) -> None:
        self.posting.add(template)
        if not self._active[template]:
            self.retired[template] += slots

    def _index_of(self, template_id: str | None) -> int | None:
        if template_id is None:
            return None
        index = self._catalog.indexes.get(template_id)
        if index is None and template_id not in self._catalog.deleted:
            self.unknown.add(template_id)
        return index


async def count_demand(store: Store, cut: Cut, catalog: Catalog) -> Demand:
    """Add up the log of a round that has been cut off."""
    demand = Demand(catalog, cut)
    async for batch in store.event_log.read(
        cut.state.market, after=cut.events_after, until=cut.events_until
    ):
        demand.add(batch)
    return demand
