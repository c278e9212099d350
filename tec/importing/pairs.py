"""Reading a file of candidates, favorites or blocks, with its rows grouped by worker."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Floats, Integers
from tec.files import LINE, Reading, layouts
from tec.files.columns.cells import NO_TEMPLATE
from tec.files.temporary import TemporaryRows
from tec.schemas.limits import MAX_BLOCKS, MAX_CANDIDATES, MAX_FAVORITES

T = TypeVar("T")

_NONE = -1
_GATHERED_ROWS = 500_000
_LAYOUTS = {
    "candidates": layouts.CANDIDATES,
    "favorites": layouts.FAVORITES,
    "blocks": layouts.BLOCKS,
}


@dataclass(frozen=True)
class Group:
    """A set of workers with all of their rows. Each worker's rows are sorted by template id.

    Iterating yields each worker's id with the slice of `templates`, `probabilities` and `lines`
    that holds the worker's rows. Only candidates have `probabilities`. A worker
    whose list in the file is empty has no rows.
    """

    worker_ids: list[str]
    markets: list[str | None]
    """The market that each worker's rows name, or None if they name no market."""
    bounds: Integers
    """The rows of worker i run from `bounds[i]` to `bounds[i + 1]`."""
    templates: Integers
    """Positions in `Pairs.template_ids`."""
    probabilities: Floats
    lines: Integers

    def __iter__(self) -> Iterator[tuple[str, slice]]:
        bounds = self.bounds.tolist()
        return zip(self.worker_ids, map(slice, bounds, bounds[1:]), strict=False)


class Pairs:
    """The (worker, template) rows of a file of "candidates", "favorites" or "blocks".

    Entering the `with` block reads the whole file. The rows are kept on disk, so memory does not
    grow with their number, whatever their order.
    """

    def __init__(self, reading: Reading, kind: str = "candidates") -> None:
        self.template_ids: list[str] = []
        self.skipped_workers: set[str] = set()
        """After a pass over `groups`, this includes every worker whose rows were all bad."""
        self._reading = reading
        self._kind = kind
        self._is_ranked = kind == "candidates"
        self._has_scores = self._is_ranked and reading.options.scores
        self._markets: list[str] = []
        self._rows = TemporaryRows(by="worker_id")
        self._checked = False
        self._emptied = self._masked = 0

    def __enter__(self) -> Self:
        templates, markets = _Numbering(), _Numbering()
        templates.of(pa.array([NO_TEMPLATE]))  # It gets number 0, and so ends up as _NONE.

        def numbered(batch: pa.RecordBatch) -> pa.RecordBatch:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            ids = batch["template_id"]
            if self._has_scores:
                masked = _is_masked(batch["probability"].to_numpy())
                ids = pc.if_else(masked, NO_TEMPLATE, ids)
                self._masked += int(masked.sum())
            columns["template_id"] = pc.subtract(templates.of(ids), pa.scalar(1, pa.int32()))
            columns["market"] = markets.of(batch["market"])
            return pa.record_batch(columns)

        def note_skipped(rows: pa.RecordBatch) -> None:
            self.skipped_workers.update(rows["worker_id"].drop_null().unique().to_pylist())

        self._reading.on_bad_cells = note_skipped
        layout = layouts.SCORED_CANDIDATES if self._has_scores else _LAYOUTS[self._kind]
        batches = self._reading.batches(layout)
        for _ in _in_a_thread(self._rows.add, map(numbered, _gathered(batches))):
            pass
        if self._masked:
            self._reading.notes.append(
                "Pairs that were left out as masked, because their score is minus infinity or a "
                f"float's lowest value: {self._masked:,}."
            )
        template_ids = templates.names[1:]
        self.template_ids, self._markets = template_ids.to_pylist(), markets.names.to_pylist()
        # Arrow orders by UTF-8 bytes, which is the order of code points.
        self._id_ranks = np.argsort(pc.sort_indices(template_ids).to_numpy())
        return self

    def __exit__(self, *error: object) -> None:
        self._rows.__exit__(*error)

    def groups(self, stage: str) -> Iterator[Group]:
        """Yield the workers in groups, each worker once. Progress is reported under `stage`.

        A row is left out if it gives a worker a second market, repeats a candidate, or belongs to
        a worker with too many rows. Only the first full pass counts these as bad rows. A repeated
        favorite or block is dropped without being counted.
        """
        for done, group in enumerate(_in_a_thread(self._group, self._rows), 1):
            yield group
            self._reading.progress(stage, done / len(self._rows))
        if self._emptied and not self._checked:
            self._reading.notes.append(
                f"Workers with an empty list, and so with no {self._kind}: {self._emptied:,}."
            )
        self._checked = True

    def _group(self, part: pa.RecordBatch) -> Group:
        encoded = pc.dictionary_encode(part["worker_id"])
        names = encoded.dictionary.to_pylist()
        workers = encoded.indices.to_numpy().astype(np.int64)
        lines, templates, markets = (part[n].to_numpy() for n in (LINE, "template_id", "market"))

        def without(rows: Integers, bad: np.ndarray, reason: Callable[[int], str]) -> Integers:
            if not bad.any():
                return rows
            if not self._checked:
                refused = rows[bad]
                self._reading.refuse_many(lines[refused], lambda n: reason(int(refused[n])))
            kept: Integers = rows[~bad]
            return kept

        # NumPy keeps the last write to an index, so in reverse the worker's first market wins.
        homes = np.full(len(names), _NONE)
        naming = np.flatnonzero(markets != _NONE)[::-1]
        homes[workers[naming]] = markets[naming]
        rows = without(
            np.arange(len(part)),
            (markets != _NONE) & (markets != homes[workers]),
            lambda row: (
                f"market is {self._markets[markets[row]]!r}, but an earlier row puts worker "
                f"{names[workers[row]]!r} in {self._markets[homes[workers[row]]]!r}"
            ),
        )

        emptied = np.zeros(len(names), bool)
        if (is_empty := templates == _NONE).any():
            emptied[workers[rows[is_empty[rows]]]] = True
            rows = rows[~is_empty[rows]]

        # The rank appended for _NONE puts an empty list in a place that no pair has.
        ranks = np.append(self._id_ranks, len(self.template_ids))
        pairs = workers * len(ranks) + ranks[templates]
        by_pair = rows[_stable_order(pairs[rows])]
        repeats = np.diff(pairs[by_pair], prepend=-1) == 0
        if not self._is_ranked:
            rows = by_pair[~repeats]
        else:
            rows = without(
                by_pair,
                repeats,
                lambda row: (
                    f"worker {names[workers[row]]!r} has template "
                    f"{self.template_ids[templates[row]]!r} already, on "
                    + self._reading.place(lines[np.argmax(pairs == pairs[row])])
                ),
            )

        limits = {"candidates": MAX_CANDIDATES, "favorites": MAX_FAVORITES, "blocks": MAX_BLOCKS}
        most = limits[self._kind]
        sizes = np.bincount(workers[rows], minlength=len(names))
        rows = without(
            rows,
            np.repeat(sizes > most, sizes),
            lambda row: f"worker {names[workers[row]]!r} has more than {most:,} rows",
        )
        self.skipped_workers.update(names[n] for n in np.flatnonzero(sizes > most).tolist())
        present = np.flatnonzero(((sizes > 0) | emptied) & (sizes <= most))
        if not self._checked:
            self._emptied += int((emptied & (sizes == 0)).sum())
        values = part["probability"].to_numpy()[rows] if self._is_ranked else np.empty(0)
        return Group(
            worker_ids=[names[worker] for worker in present.tolist()],
            markets=[None if m == _NONE else self._markets[m] for m in homes[present].tolist()],
            bounds=np.cumulative_sum(sizes[present], include_initial=True),
            templates=templates[rows],
            probabilities=_as_probabilities(values) if self._has_scores else values,
            lines=lines[rows],
        )


def _is_masked(scores: Floats) -> np.ndarray:
    """Find minus infinity and the lowest float64, float32, bfloat16 and float16 (or nearly)."""
    is_lowest_32 = (scores > -3.41e38) & (scores < -3.38e38)
    return np.asarray((scores < -1.79e308) | is_lowest_32 | (scores == -65504))


def _as_probabilities(scores: Floats) -> Floats:
    """Map finite numbers into (0, 1) by one fixed rising curve. Different scores stay different."""
    distinct, positions = np.unique(scores, return_inverse=True)
    squeezed = np.arcsinh(distinct)
    bits = (0.5 + 0.5 * squeezed / (1 + np.abs(squeezed))).view(np.int64)
    # Where rounding has joined neighbors, raise each to the next float after the one before it.
    steps = np.arange(len(bits))
    values: Floats = (np.maximum.accumulate(bits - steps) + steps).view(np.float64)[positions]
    return values


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Join small batches, as of small parts. Numbering and saving have a cost for each batch."""
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        if (rows := rows + len(batch)) >= _GATHERED_ROWS or len(held) == 1000:
            whole, held, rows = batch if len(held) == 1 else pa.concat_batches(held), [], 0
            yield whole
    if held:
        yield pa.concat_batches(held)


def _stable_order(keys: Integers) -> Integers:
    """Return a stable argsort. It is faster to sort the keys with their positions packed in."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    order: Integers = np.sort(keys << bits | np.arange(len(keys))) & (2**bits - 1)
    return order


class _Numbering:
    """Assigns each name a number, in order of first appearance."""

    def __init__(self) -> None:
        self.names = pa.array([], pa.string())

    def of(self, names: pa.Array) -> pa.Array:
        numbers = pc.index_in(names, self.names)
        if numbers.null_count > names.null_count:
            new = names.filter(numbers.is_null()).drop_null().unique()
            self.names = pa.concat_arrays([self.names, new])
            numbers = pc.index_in(names, self.names)
        return numbers.fill_null(_NONE)


def _in_a_thread(
    work: Callable[[pa.RecordBatch], T], batches: Iterable[pa.RecordBatch]
) -> Iterator[T]:
    """Like `map`, but run `work` in a thread, one batch ahead of the caller, on a second core."""
    with ThreadPoolExecutor(1) as thread:
        started = (thread.submit(work, batch) for batch in batches)
        for earlier, _ in pairwise(chain(started, [None])):
            if earlier:
                yield earlier.result()
