"""Counts a round that has been cut off: slots and favorites from events, exposure from lists."""

from typing import NamedTuple

import numpy as np

from tec.algorithms.arrays import Integers
from tec.policies.base import Columns
from tec.schemas.events import EFFECTS
from tec.store import Store
from tec.store.repositories.rounds import Cut


class Exposure(NamedTuple):
    """The exposure in one round.

    Attributes:
        per_template: By catalog index, the number of distinct workers who were shown the template.
        workers: The number of distinct workers who were served a list.
        fallback_share: The share of list positions that the fallback filled.
    """

    per_template: Integers
    workers: int
    fallback_share: float


async def count_events(store: Store, cut: Cut, reset_versions: Integers) -> Columns:
    """Return the round's `posted`, `unfilled` and `favorited` totals, by catalog index.

    `reset_versions` holds the catalog version at which each template was last retired, reactivated
    or moved. Events from before that version are not counted.
    """
    first_versions = reset_versions.tolist()
    columns = {kind: effect.counts_as for kind, effect in EFFECTS.items() if effect.counts_as}
    totals = {column: [0] * len(first_versions) for column in columns.values()}
    async for batch in store.event_log.read(
        cut.state.market, after=cut.state.events_after, until=cut.events_until
    ):
        for _, kind, template, value, _ in batch.events:
            known = kind in columns and template < len(first_versions)
            if known and batch.catalog_version >= first_versions[template]:
                totals[columns[kind]][template] += value if isinstance(value, int) else 1
    return {column: np.array(counts, np.int64) for column, counts in totals.items()}


async def count_exposure(store: Store, cut: Cut, reset_versions: Integers) -> Exposure:
    """Count, for every template, the distinct workers whose lists contained it.

    As in `count_events`, a list from before a template's reset version does not count for it.
    """
    workers: dict[str, int] = {}
    pairs = [np.empty(0, np.int64)]
    positions = fallbacks = 0
    async for page in store.served.read(cut.state.market, cut.state.round):
        if not page:
            continue
        numbers = [workers.setdefault(served.worker_id, len(workers)) for served in page]
        lengths = [served.size for served in page]
        templates = np.frombuffer(b"".join(served.templates for served in page), "<u4")
        versions = np.repeat([served.reset_version for served in page], lengths)
        current = templates < len(reset_versions)
        current[current] = versions[current] >= reset_versions[templates[current]]
        pairs.append((np.repeat(np.array(numbers, np.int64), lengths) << 32 | templates)[current])
        positions += len(templates)
        fallbacks += sum(served.fallbacks for served in page)

    # A worker has several lists in a round if their favorites or candidates changed during it.
    every = np.concatenate(pairs)
    del pairs
    every.sort()
    first = np.ones(len(every), np.bool_)
    first[1:] = every[1:] != every[:-1]
    every &= 0xFFFFFFFF
    per_template = np.bincount(every[first], minlength=len(reset_versions))
    return Exposure(per_template, len(workers), fallbacks / max(positions, 1))
