"""Notices demand that is probably a mistake.

Each test weighs a round against the market's last 24 hours, so that the few slots of a round at
night set none of them off.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from scorer.demand import Demand
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.notices import NOTICE_SECONDS, Notice
from tec.store.encodings.tables import Table

_DOMINANT_SLOTS = 100
_DOMINANT_SHARE = 0.25
_DOMINANT_TIMES = 10
_DOMINANT_AMONG = 3
_OLD_SLOTS = 10
_OLD_SHARE_OF_DAY = 0.1
_MOST_IDS = 5


def next_notices(
    earlier: Sequence[Notice], demand: Demand, table: Table, catalog: Catalog, now: float
) -> list[Notice]:
    """Return the notices about this round, and those of the last day that still hold."""
    kept = {notice.code: notice for notice in earlier if abs(now - notice.at) < NOTICE_SECONDS}
    before = kept.pop("dominant_template", None)
    found = [*_dominant(before, table, catalog, now), *_of_log(demand, table, catalog, now)]
    return list((kept | {notice.code: notice for notice in found}).values())


def _dominant(
    before: Notice | None, table: Table, catalog: Catalog, now: float
) -> Iterator[Notice]:
    """A correction takes the slots back, and so ends the notice."""
    slots = np.maximum(table["day_posted"], table["day_unfilled"]).clip(0)
    if len(slots) < _DOMINANT_AMONG:
        return
    row = int(slots.argmax())
    own, others = int(slots[row]), np.delete(slots, row)
    usual = others.sum() / max(np.count_nonzero(others), 1)
    if own < max(_DOMINANT_SLOTS, _DOMINANT_SHARE * slots.sum(), _DOMINANT_TIMES * usual):
        return
    names = [catalog.ids[table.templates[row]]]
    if max(table["posted"][row], table["unfilled"][row]) >= own / 2:
        share = own / slots.sum()
        yield Notice(code="dominant_template", at=now, slots=own, share=share, template_ids=names)
    elif before and before.template_ids == names:
        yield before


def _of_log(demand: Demand, table: Table, catalog: Catalog, now: float) -> Iterator[Notice]:
    day_slots = (table["day_posted"] + table["day_unfilled"]).sum()
    old = demand.old_slots
    if old >= max(_OLD_SLOTS, _OLD_SHARE_OF_DAY * day_slots) and old > demand.event_slots / 2:
        yield Notice(code="old_events", at=now, slots=old, share=old / demand.event_slots)
    if demand.lost_its_end:
        yield Notice(code="events_lost", at=now)
    if retired := demand.retired:
        names = [catalog.ids[template] for template, _ in retired.most_common(_MOST_IDS)]
        yield Notice(code="retired_demand", at=now, slots=retired.total(), template_ids=names)
