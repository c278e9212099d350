"""Importing workers' candidates and favorites."""

import numpy as np

from tec.files import Reading
from tec.importing.loss import Counts, checked_for_loss
from tec.importing.pairs import Group, Pairs
from tec.importing.pruning import Prune
from tec.store import Store
from tec.store.encodings.workers import Candidates


@checked_for_loss
async def import_candidates(
    store: Store,
    reading: Reading,
    *,
    market: str | None = None,
    prune: bool = False,
    force: bool = False,
    dry_run: bool = False,
    started_at: float | None = None,
) -> Counts:
    """Replace the candidates of each worker in the file.

    `market` applies to workers whose rows name no market. Without it, those workers keep their
    current market, and new workers join `default`. An unknown template joins the market of the
    worker in its first row.

    Other workers stay as they are, unless `prune` is set. That removes those of the file's markets.
    `Prune` describes `force`, `dry_run` and `started_at`.

    Returns:
        The numbers of `workers`, `candidates` and `new_templates`, and with `prune`, that of
        `removed_workers`. A dry run returns only `workers_to_remove`.
    """
    pruner = await Prune.begin(store, prune, force=force, dry_run=dry_run, started_at=started_at)
    return await _import_pairs(store, reading, market, pruner, favorites=False)


@checked_for_loss
async def import_favorites(
    store: Store,
    reading: Reading,
    *,
    market: str | None = None,
    prune: bool = False,
    force: bool = False,
    dry_run: bool = False,
    started_at: float | None = None,
) -> Counts:
    """Replace the favorites of each worker in the file.

    An unknown template joins a market as in `import_candidates`. `market` moves no worker.

    Other workers stay as they are, unless `prune` is set. That removes the favorites of those in
    the file's markets. `Prune` describes `force`, `dry_run` and `started_at`.

    Returns:
        The numbers of `workers`, `favorites` and `new_templates`, and with `prune`, that of
        `removed_favorites`. A dry run returns only `favorites_to_remove`.
    """
    pruner = await Prune.begin(
        store, prune, force=force, dry_run=dry_run, started_at=started_at, favorites=True
    )
    return await _import_pairs(store, reading, market, pruner, favorites=True)


async def _import_pairs(
    store: Store, reading: Reading, market: str | None, pruner: Prune | None, *, favorites: bool
) -> Counts:
    workers = rows = 0
    with Pairs(reading, favorites=favorites) as pairs:
        new = await _check(store, reading, pairs, market, pruner)
        removed = await pruner.finish(reading, pairs, market) if pruner else {}
        if pruner and pruner.dry_run:
            return removed
        catalog = await store.templates.register(new)
        # A template that appears only in skipped rows is not in the catalog. Its 0 is never used.
        indexes = np.array([catalog.indexes.get(name, 0) for name in pairs.template_ids], np.uint32)
        for group in pairs.groups("Storing"):
            templates, version = indexes[group.templates], catalog.version
            if favorites:
                await store.workers.put_favorites({n: templates[own] for n, own in group}, catalog)
            else:
                homes = await _homes(store, group, market)
                for home in set(homes):
                    await store.markets.create(home)
                ranked = {
                    name: Candidates.ranked(home, version, templates[own], group.probabilities[own])
                    for (name, own), home in zip(group, homes, strict=True)
                }
                await store.workers.put_candidates(ranked, catalog)
            workers, rows = workers + len(group.worker_ids), rows + len(templates)
    kind = "favorites" if favorites else "candidates"
    return {"workers": workers, kind: rows, "new_templates": len(new), **removed}


async def _check(
    store: Store, reading: Reading, pairs: Pairs, market: str | None, pruner: Prune | None
) -> dict[str, str]:
    """Check the rows, and show them to `pruner`. This writes nothing.

    Returns:
        For each unknown template, the market of the worker in its first row.
    """
    known = (await store.templates.catalog()).indexes
    # Known templates get first line 0. No row has that line number, so they never count as new.
    first_lines = np.array([0 if name in known else 2**62 for name in pairs.template_ids], np.int64)
    new: dict[str, str] = {}
    for group in pairs.groups("Checking"):
        if pruner:
            await pruner.note(group, market)
        np.minimum.at(first_lines, group.templates, group.lines)
        if len(firsts := np.flatnonzero(group.lines == first_lines[group.templates])):
            homes = await _homes(store, group, market)
            owners = group.bounds.searchsorted(firsts, side="right") - 1
            for template, owner in zip(group.templates[firsts], owners, strict=True):
                new[pairs.template_ids[template]] = homes[owner]
    reading.check()
    return new


async def _homes(store: Store, group: Group, market: str | None) -> list[str]:
    """Return each worker's market: the one their rows name, else `market`, else the stored one."""
    named = [own or market for own in group.markets]
    unnamed = [name for name, home in zip(group.worker_ids, named, strict=True) if not home]
    stored = iter(await store.workers.markets_of(unnamed))
    return [home or next(stored) for home in named]
