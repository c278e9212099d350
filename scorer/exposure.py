"""Counts the exposure of a round that has been cut off, in memory that does not grow with it."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tec.algorithms.arrays import Integers
from tec.files.temporary import TemporaryRows
from tec.store import Store
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.served import ServedList, positions_of
from tec.store.repositories.rounds import Cut

_POSITIONS_IN_MEMORY = 2_000_000


class Exposure(NamedTuple):
    """The exposure in one round.

    Attributes:
        per_template: By catalog index, the number of distinct workers who were shown the template.
        workers: The number of distinct workers with a list, even an empty one.
        fallback_share: The share of served positions that the fallback filled. Reported
            positions are left out, because what filled them is unknown.
    """

    per_template: Integers
    workers: int
    fallback_share: float


async def count_exposure(store: Store, cut: Cut, catalog: Catalog) -> Exposure:
    """Count, for every template, the distinct workers whose served or reported lists held it.

    A list from before a template was last reset does not count for it. A worker may have several
    lists in a round, so the lists of a large round are sorted by worker in a temporary file.
    """
    held: list[pa.RecordBatch] = []
    positions = spilled = served_positions = fallbacks = 0
    spill = None  # Opened on demand, so that a small round needs no temporary folder.
    with ExitStack() as stack:
        async for page in store.served.read(cut.state.market, cut.state.round):
            if positions - spilled >= _POSITIONS_IN_MEMORY:
                if spill is None:
                    spill = stack.enter_context(TemporaryRows(by="worker_id"))
                spill.add(pa.concat_batches(held))
                held, spilled = [], positions
            held.append(_as_rows(list(page), catalog))
            positions += sum(served.size for served in page)
            served_positions += sum(served.size for served in page if not served.reported)
            fallbacks += sum(served.fallbacks for served in page)
        rest = pa.concat_batches(held)
        if spill is not None and len(rest):
            spill.add(rest)
        per_template, workers = _count_distinct([rest] if spill is None else spill, len(catalog))
    return Exposure(per_template, workers, fallbacks / max(served_positions, 1))


def _as_rows(lists: Sequence[ServedList], catalog: Catalog) -> pa.RecordBatch:
    """Return a row for each list. A template that does not count has the index `len(catalog)`."""
    owners, templates = positions_of(lists, catalog)
    versions = np.array([served.reset_version for served in lists], np.int64)[owners]
    counts = templates < len(catalog)
    counts[counts] = versions[counts] >= catalog.reset_versions[templates[counts]]
    offsets = np.cumsum([0, *(served.size for served in lists)], dtype=np.int32)
    kept = np.where(counts, templates, len(catalog)).astype(np.uint32)
    worker_ids = pa.array([served.worker_id for served in lists], pa.string())
    return pa.record_batch(
        {"worker_id": worker_ids, "list": pa.ListArray.from_arrays(offsets, kept)}
    )


def _count_distinct(parts: Iterable[pa.RecordBatch], size: int) -> tuple[Integers, int]:
    """Return each template's distinct workers, and the total. No worker is in two of the parts."""
    per_template, total = np.zeros(size + 1, np.int64), 0
    for part in parts:
        workers = part["worker_id"].dictionary_encode()
        numbers = np.asarray(workers.indices, np.int64)
        pairs = np.repeat(numbers << 32, part["list"].value_lengths())
        pairs |= np.asarray(part["list"].flatten())
        pairs.sort()
        distinct = pairs[np.diff(pairs, prepend=-1) > 0]
        per_template += np.bincount(distinct & 0xFFFFFFFF, minlength=size + 1)
        total += len(workers.dictionary)
    return per_template[:size], total
