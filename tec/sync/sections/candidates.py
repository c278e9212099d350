"""The `candidates` section. Its rows stay on disk, and are read again for each step."""

from collections.abc import AsyncIterator, Collection

import numpy as np

from tec.importing.pairs import Pairs
from tec.schemas import DEFAULT_MARKET
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.workers import Candidates
from tec.store.redis.connection import in_chunks
from tec.sync.outcome import Outcome
from tec.sync.sections import Run, Source

_WORKERS_PER_STEP = 200


class CandidateSection:
    """Replaces the candidates that differ. `WorkerSections` prunes those of workers who have gone.

    The candidates count as made at the time of their rows, so later templates are newer than them.
    """

    def __init__(self, run: Run, source: Source, pairs: Pairs) -> None:
        self._run, self._store, self._source, self._pairs = run, run.store, source, pairs
        self.worker_ids = {name for group in source.groups(pairs) for name in group.worker_ids}
        """Every worker whom the rows name, in good rows or bad."""
        self.worker_ids |= pairs.skipped_workers
        self._new: dict[str, str] = {}
        self._changed: set[str] = set()

    async def plan(self) -> None:
        """Find and count the workers whose candidates differ."""
        catalog, outcome = await self._store.templates.catalog(), self._source.outcome
        async for changed in self._differences(catalog, outcome, self.worker_ids, "Comparing"):
            self._changed.update(changed)
        self._run.planned |= self._new

    async def create_templates(self) -> None:
        """Create the templates that only these rows name, if the file lists no templates."""
        await self._store.templates.register(self._new, recover=True)

    async def apply(self) -> None:
        """Compare those workers again, and write them."""
        if not self._changed:
            return
        store, as_of = self._store, self._source.outcome.as_of
        catalog = await store.templates.register({})
        version = await store.templates.version_at(as_of)
        version = catalog.version if version is None else version
        async for changed in self._differences(catalog, Outcome(as_of), self._changed, "Storing"):
            for market in {each.market for each in changed.values()}:
                await store.markets.create(market)
            dated = {name: own._replace(catalog_version=version) for name, own in changed.items()}
            await store.workers.put_candidates(dated, catalog, loaded_at=as_of)

    async def _differences(
        self, catalog: Catalog, outcome: Outcome, wanted: Collection[str], stage: str
    ) -> AsyncIterator[dict[str, Candidates]]:
        ids, run = self._pairs.template_ids, self._run
        # In the plan, an index beyond the catalog stands for a template that the run will create.
        indexes = np.array([catalog.indexes.get(name, -1) for name in ids], np.int64)
        if outcome is self._source.outcome:
            is_coming = np.array([not run.lists_templates or n in run.planned for n in ids], bool)
            indexes[(indexes < 0) & is_coming] = len(catalog)
        for group in self._pairs.groups(stage):
            rows = [(*r, m) for r, m in zip(group, group.markets, strict=True) if r[0] in wanted]
            for chunk in in_chunks(rows, _WORKERS_PER_STEP):
                changed = {}
                stored = await self._store.workers.load([name for name, _, _ in chunk])
                for (name, own, named), worker in zip(chunk, stored, strict=True):
                    home = run.homes.get(name) or worker.market or DEFAULT_MARKET
                    market = named or self._source.market or home
                    numbers = group.templates[own]
                    is_known = (templates := indexes[numbers]) >= 0
                    if not is_known.all():
                        outcome.count("ignored", ids[numbers[~is_known][0]], int((~is_known).sum()))
                    for number in () if run.lists_templates else numbers[templates == len(catalog)]:
                        self._new.setdefault(ids[number], market)
                    new = Candidates.ranked(
                        market, 0, templates[is_known], group.probabilities[own][is_known]
                    )
                    old = worker.candidates
                    if old and _is_same(old, new) and old.agree_with(catalog):
                        continue
                    written_at = (old and old.loaded_at) or 0
                    if outcome.decide("changed" if old else "added", name, written_at=written_at):
                        changed[name] = new
                yield changed


def _is_same(old: Candidates, new: Candidates) -> bool:
    has_same_templates = old.market == new.market and np.array_equal(old.templates, new.templates)
    return has_same_templates and np.array_equal(old.codes, new.codes)
