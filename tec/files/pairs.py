"""A file of workers and templates, candidates or favorites, grouped by worker."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tec.algorithms.arrays import Floats, Integers
from tec.files import layouts
from tec.files.reading import LINE, Reading
from tec.files.spill import Spill
from tec.schemas.limits import MAX_CANDIDATES, MAX_FAVORITES

_NONE = -1


@dataclass(frozen=True)
class Group:
    """Some workers, with all of their rows. A worker's rows are in the order of template ids."""

    worker_ids: list[str]
    markets: list[str | None]
    """The market that each worker's rows name."""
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
    """Holds the rows on disk, so memory does not grow with the file, whatever its order."""

    def __init__(self, reading: Reading, *, favorites: bool = False) -> None:
        self.template_ids: list[str] = []
        self._reading = reading
        self._favorites = favorites
        self._markets: list[str] = []
        self._spill = Spill(by="worker_id")
        self._checked = False

    def __enter__(self) -> Self:
        templates: dict[str, int] = {}
        markets: dict[str, int] = {}
        layout = layouts.FAVORITES if self._favorites else layouts.CANDIDATES
        for batch in self._reading.batches(layout):
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            columns["template_id"] = _numbered(batch["template_id"], templates)
            columns["market"] = _numbered(batch["market"], markets)
            self._spill.add(pa.record_batch(columns))
        self.template_ids, self._markets = list(templates), list(markets)
        self._id_ranks = np.argsort(
            sorted(range(len(templates)), key=self.template_ids.__getitem__)
        )
        return self

    def __exit__(self, *error: object) -> None:
        self._spill.__exit__(*error)

    def groups(self, stage: str) -> Iterator[Group]:
        """Yield every worker once. The first pass refuses the rows that contradict earlier ones."""
        for done, part in enumerate(self._spill, 1):
            yield self._group(part)
            self._reading.progress(stage, done / len(self._spill))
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

        # Of repeated indexes NumPy keeps the last, which here is the worker's first row.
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

        pairs = workers << 32 | self._id_ranks[templates]
        by_pair = rows[np.argsort(pairs[rows])]
        if (repeats := np.diff(pairs[by_pair], prepend=-1) == 0).any():
            by_pair = rows[np.argsort(pairs[rows], kind="stable")]
        if self._favorites:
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

        most = MAX_FAVORITES if self._favorites else MAX_CANDIDATES
        sizes = np.bincount(workers[rows], minlength=len(names))
        rows = without(
            rows,
            np.repeat(sizes > most, sizes),
            lambda row: f"worker {names[workers[row]]!r} has more than {most:,} rows",
        )
        present = np.flatnonzero((sizes > 0) & (sizes <= most))
        return Group(
            worker_ids=[names[worker] for worker in present.tolist()],
            markets=[None if m == _NONE else self._markets[m] for m in homes[present].tolist()],
            bounds=np.cumulative_sum(sizes[present], include_initial=True),
            templates=templates[rows],
            probabilities=np.empty(0) if self._favorites else part["probability"].to_numpy()[rows],
            lines=lines[rows],
        )


def _numbered(names: pa.Array, numbers: dict[str, int]) -> pa.Array:
    """Replace each name by its number, giving new names the next ones."""
    encoded = pc.dictionary_encode(names)
    known = [numbers.setdefault(name, len(numbers)) for name in encoded.dictionary.to_pylist()]
    return pa.array(known, pa.int32()).take(encoded.indices).fill_null(_NONE)
