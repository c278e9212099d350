"""Importing workers' candidates and favorites."""

from datetime import datetime

import numpy as np

from tec.errors import InputError
from tec.files import Reading
from tec.importing.loss import Counts, checked_for_loss, report_erased
from tec.importing.pairs import Group, Pairs
from tec.importing.pruning import Prune
from tec.store import Store
from tec.store.encodings.workers import Candidates
from tec.store.repositories.heartbeat import CLOCK_SLACK_SECONDS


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
    as_of: datetime | None = None,
) -> Counts:
    """Replace the candidates of each worker in the file.

    `market` applies to workers whose rows name no market. Without it, those workers keep their
    current market, and new workers join `default`. An unknown template joins the market of the
    worker in its first row.

    `as_of` is when the model's data was read. Templates that joined later count as newer than these
    candidates. By default, only those that join after this import do.

    Other workers stay as they are, unless `prune` is set. That removes those of the file's markets.
    `Prune` describes `force`, `dry_run` and `started_at`.

    Returns:
        The numbers of `workers`, `candidates` and `new_templates`, and with `prune`, that of
        `removed_workers`. A dry run returns only `workers_to_remove`.
    """
    if as_of and as_of.timestamp() > store.clock() + CLOCK_SLACK_SECONDS:
        raise InputError(f"as_of is in the future: {as_of.isoformat()}. Check its time zone.")
    pruner = await Prune.begin(store, prune, force=force, dry_run=dry_run, started_at=started_at)
    return await _import_pairs(store, reading, market, pruner, "candidates", as_of=as_of)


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
    return await _import_pairs(store, reading, market, pruner, "favorites")


async def _import_pairs(
    store: Store,
    reading: Reading,
    market: str | None,
    pruner: Prune | None,
    kind: str,
    *,
    as_of: datetime | None = None,
) -> Counts:
    workers = rows = 0
    erased: dict[str, float] = {}
    with Pairs(reading, kind) as pairs:
        new = await _check(store, reading, pairs, market, pruner)
        removed = await pruner.finish(reading, pairs, market) if pruner else {}
        if pruner and pruner.dry_run:
            return removed
        # The model knew the templates that its own file adds, so those are not newer than it.
        catalog = await store.templates.register(new, recover=as_of is not None)
        version = await _version_at(store, as_of, reading) if as_of else catalog.version
        # A template that appears only in skipped rows is not in the catalog. Its 0 is never used.
        indexes = np.array([catalog.indexes.get(name, 0) for name in pairs.template_ids], np.uint32)
        for group in pairs.groups("Storing"):
            templates = indexes[group.templates]
            if kind == "favorites":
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
            erased |= await store.erasures.among(group.worker_ids)
            workers, rows = workers + len(group.worker_ids), rows + len(templates)
    counts = {"workers": workers, kind: rows, "new_templates": len(new), **removed}
    return counts | report_erased(reading, erased)


async def _version_at(store: Store, as_of: datetime, reading: Reading) -> int:
    catalog = await store.templates.catalog()
    if (version := await store.templates.version_at(as_of.timestamp())) is None:
        return catalog.version
    newer = int((catalog.active & (catalog.reset_versions > version)).sum())
    reading.notes.append(f"Templates that count as newer than these candidates: {newer:,}.")
    return version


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
    return await store.workers.homes(group.worker_ids, [own or market for own in group.markets])
