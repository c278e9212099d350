"""The sections about workers: their profiles, favorites and blocks, and who has candidates.

All of one worker is compared in one step, and written in one step that fails if the worker has
changed meanwhile. That step also stores what the sections returned for the worker.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from tec.algorithms.arrays import Integers
from tec.errors import InputError, StoreChangedError
from tec.files import layouts
from tec.importing.pairs import Pairs
from tec.schemas import DEFAULT_MARKET
from tec.store.encodings.catalog import Catalog
from tec.store.encodings.favorites import edit_favorites, read_favorites
from tec.store.encodings.profiles import Profile, pack_change
from tec.store.encodings.synced import Flip, Memory
from tec.store.redis.connection import in_chunks
from tec.store.repositories.feeding.event_log import NewEvent
from tec.store.repositories.feeding.synced import Edit
from tec.sync.outcome import Outcome
from tec.sync.sections import Run, Source
from tec.sync.sections.records import Fields, read_keyed

_WORKERS_PER_STEP = 200
_ATTEMPTS = 20


class ProfileRows:
    """The rows of the `workers` section. An empty cell removes the stored value."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.good = read_keyed(source, layouts.WORKERS, self._parse)

    def _parse(self, fields: Fields) -> Profile:
        if (fields["lat"] is None) != (fields["lon"] is None):
            raise InputError("give both lat and lon, or neither")
        return Profile.unpack(pack_change(fields["market"] or self.source.market or "", fields, 0))

    def homes(self) -> dict[str, str]:
        """Return the market of each worker whose row names one."""
        return {name: row.market for name, (row, _) in self.good.items() if row.market}

    def merged(self, row: Profile, stored: Profile, home: str) -> Profile:
        """Return the stored profile with the row's values. A column that the rows lack stays."""
        found = self.source.reading.found
        return Profile(
            row.market or stored.market or home,
            row.home if row.home or "lat" in found else stored.home,
            row.qualifications or (() if "qualifications" in found else stored.qualifications),
            row.blocked_tags or (() if "blocked_tags" in found else stored.blocked_tags),
            stored.written_at,
        )


class PairRows:
    """The rows of `favorites` or `blocks`: for each worker, positions in `template_ids`."""

    def __init__(self, source: Source, kind: str) -> None:
        self.source = source
        self.good: dict[str, bytes] = {}
        with Pairs(source.reading, kind) as pairs:
            for group in source.groups(pairs):
                templates = group.templates.astype(np.int32)
                self.good |= {name: templates[own].tobytes() for name, own in group}
        self.template_ids = pairs.template_ids


class WorkerSections:
    """Those of the sections that a run has. `plan` writes nothing, and `apply` writes."""

    def __init__(self, run: Run) -> None:
        self._run, self._store = run, run.store
        self.profiles: ProfileRows | None = None
        self.pairs: dict[str, PairRows] = {}
        self.with_candidates: tuple[Source, Collection[str]] | None = None
        """The `candidates` section, and the workers whom it names, in good rows or bad."""
        self._changed: list[str] = []

    def _sources(self) -> dict[str, Source]:
        sources = {kind: rows.source for kind, rows in self.pairs.items()}
        if self.profiles:
            sources["workers"] = self.profiles.source
        if self.with_candidates:
            sources["candidates"] = self.with_candidates[0]
        return sources

    async def plan(self) -> None:
        """Find the workers whom `apply` must write, and count their changes."""
        if not (sources := self._sources()):
            return
        names = await self._store.synced.worker_ids()
        names.update(*(rows.good for rows in self.pairs.values()))
        names.update(self.profiles.good if self.profiles else ())
        names.update(self.with_candidates[1] if self.with_candidates else ())
        self._stocked = await self._run.markets_with_templates()
        self._is_first_load = not await self._store.synced.has_finished("favorites")
        await self._prepare({kind: own.outcome for kind, own in sources.items()}, self._run.planned)
        for chunk in self._chunks(sorted(names), "Comparing"):
            self._changed += await self._edits(chunk)

    async def apply(self) -> None:
        """Compare each of those workers again, and write them."""
        if self._changed:
            await self._prepare({k: Outcome(own.as_of) for k, own in self._outcomes.items()}, ())
            for chunk in self._chunks(self._changed, "Storing"):
                await self._write(chunk)

    def _chunks(self, names: list[str], stage: str) -> Iterator[Sequence[str]]:
        progress = next(iter(self._sources().values())).reading.progress
        for done, chunk in enumerate(in_chunks(names, _WORKERS_PER_STEP)):
            yield chunk
            progress(stage, done * _WORKERS_PER_STEP / len(names))

    async def _prepare(self, outcomes: dict[str, Outcome], coming: Collection[str]) -> None:
        """Number the templates. Those that are `coming` with this run follow the catalog's."""
        self._outcomes = outcomes
        self._catalog: Catalog = (await self._store.templates.register({})).copy()
        new = [name for name in coming if name not in self._catalog.indexes]
        self._checks = self._catalog.check_numbers.tolist() + [-1.0] * len(new)
        self._ids = self._catalog.ids + new
        indexes = self._catalog.indexes | {n: i for i, n in enumerate(new, len(self._catalog))}
        self._indexes: dict[str, Integers] = {
            kind: np.array([indexes.get(name, -1) for name in rows.template_ids], np.intp)
            for kind, rows in self.pairs.items()
        }

    async def _write(self, names: Sequence[str]) -> None:
        synced = self._store.synced
        for _ in range(_ATTEMPTS):
            edits = await self._edits(names)
            names = await synced.write(edits)
            # The events come after the change that they report, so that the app cannot count it
            # too. If the run is killed in between, the next one finds them still to be logged.
            written = {name: edit for name, edit in edits.items() if name not in names}
            if events := [event for n, edit in written.items() for event in self._events(n, edit)]:
                for chunk in in_chunks(events, _WORKERS_PER_STEP):
                    await self._store.event_log.append(
                        chunk, catalog_version=self._catalog.version, now=self._store.clock()
                    )
                await synced.write(
                    {name: edit.with_flips_logged() for name, edit in written.items()}
                )
            if not names:
                return
        raise StoreChangedError(f"Worker {names[0]!r} kept changing during the sync. Run it again.")

    def _events(self, worker_id: str, edit: Edit) -> Iterator[NewEvent]:
        for template, added, at, is_logged in edit.memory.flips:
            if not is_logged and template < len(self._catalog):
                template_id, kind = self._ids[template], "favorited" if added else "unfavorited"
                digest = blake2b(repr((worker_id, template_id, added, at)).encode(), digest_size=12)
                event = (f"sync:{digest.hexdigest()}", kind, template, worker_id, round(at * 1000))
                if market := self._catalog.market_of(template):
                    yield market, event, template_id, ""

    async def _edits(self, names: Sequence[str]) -> dict[str, Edit]:
        """Return the edit that each of the workers needs, if any."""
        stored = dict(zip(names, await self._store.synced.load(names), strict=True))
        rows = self.profiles.good if self.profiles else {}
        new = [n for n in names if n in rows and not (stored[n].profile or rows[n][0].market)]
        homes = dict(zip(new, await self._store.workers.homes(new, [None] * len(new)), strict=True))
        edits = {}
        for name, data in stored.items():
            edit = Edit(data, data, Memory.unpack(data.memory))
            await self._reconcile(name, edit, homes.get(name, DEFAULT_MARKET))
            if edit.is_needed():
                edits[name] = edit
        return edits

    async def _reconcile(self, name: str, edit: Edit, home: str) -> None:
        profile, memory = Profile.unpack(edit.old.profile), edit.memory
        # A run with newer rows may have overtaken this one.
        kinds = {
            kind for kind, own in self._outcomes.items() if memory.as_of.get(kind, 0) <= own.as_of
        }
        before = replace(memory)
        for kind in kinds.intersection(self.pairs):
            self._reconcile_pairs(kind, name, edit, profile.written_at)
        has_left = "workers" in kinds and await self._reconcile_profile(name, edit, profile, home)
        if "candidates" in kinds:
            has_left |= await self._reconcile_candidates(name, memory)
        if has_left and not memory.candidates:  # As by a prune, of what no other section holds.
            edit.drops_candidates = True
            if not Profile.unpack(edit.new.profile).market and not memory.favorites:
                edit.new = edit.new._replace(favorites=b"")
        if memory != before or edit.new != edit.old:
            memory.as_of = memory.as_of | {kind: self._outcomes[kind].as_of for kind in kinds}
            oldest = self._store.clock() - self._store.settings.dedupe_seconds
            memory.flips = [flip for flip in memory.flips if flip.at > oldest or not flip.is_logged]
            edit.new = edit.new._replace(memory=memory.pack())

    async def _reconcile_profile(self, name: str, edit: Edit, stored: Profile, home: str) -> bool:
        """Change the profile to match the worker's row, and return whether the worker has gone."""
        assert self.profiles
        rows, outcome, memory = self.profiles, self._outcomes["workers"], edit.memory
        outcome.held += bool(memory.workers)
        if found := rows.good.get(name):
            row, digest = found
            is_news, memory.workers = memory.workers != digest.decode(), digest.decode()
            wanted = rows.merged(row, stored, home)
            if self._stocked and wanted.market not in self._stocked:
                outcome.count("without_templates", wanted.market)
            what = "changed" if stored.market else "added"
            if wanted != stored and outcome.decide(
                what, name, written_at=stored.written_at, is_news=is_news
            ):
                edit.new = edit.new._replace(
                    profile=wanted._replace(written_at=outcome.as_of).pack()
                )
        elif memory.workers and name not in rows.source.bad and rows.source.is_whole:
            written_at = await self._last_write(name, stored.written_at)
            if outcome.decide("removed", name, written_at=written_at):
                # Blocks outlive a prune. With no market, the worker counts as unknown.
                memory.workers = ""
                left = Profile(blocked_tags=stored.blocked_tags, written_at=outcome.as_of)
                edit.new = edit.new._replace(profile=left.pack() if left.blocked_tags else b"")
                return True
        return False

    async def _reconcile_candidates(self, name: str, memory: Memory) -> bool:
        """Note whether the section names the worker, and return whether they have gone from it."""
        assert self.with_candidates
        (source, named), outcome = self.with_candidates, self._outcomes["candidates"]
        outcome.held += memory.candidates
        if name in named:
            memory.candidates = True
        elif memory.candidates and source.is_whole:
            written_at = await self._last_write(name, 0)
            memory.candidates = not outcome.decide("removed", name, written_at=written_at)
            return not memory.candidates
        return False

    async def _last_write(self, name: str, profile_at: float) -> float:
        [worker] = await self._store.workers.load([name])
        return max(profile_at, (worker.candidates and worker.candidates.loaded_at) or 0)

    def _reconcile_pairs(self, kind: str, name: str, edit: Edit, profile_at: float) -> None:
        """Change the worker's favorites or blocks to match their rows."""
        rows, outcome, memory = self.pairs[kind], self._outcomes[kind], edit.memory
        numbers = np.frombuffer(rows.good.get(name, b""), np.int32)
        wanted = set((indexes := self._indexes[kind].take(numbers)).tolist())
        if -1 in wanted:
            wanted.remove(-1)
            unknown = numbers[indexes < 0]
            outcome.count("ignored", rows.template_ids[unknown[0]], len(unknown))
        returned = set(getattr(memory, kind))
        entries = read_favorites(getattr(edit.old, kind), self._checks)
        held = {template for template, (added, _) in entries.items() if added}
        outcome.held += len(returned)
        if wanted == returned and wanted <= held:
            return

        gone = returned - wanted if name not in rows.source.bad and rows.source.is_whole else set()
        changes = {}
        for template in sorted((wanted - held) | (gone & held)):
            added = template in wanted
            # A whole list that the app sent has no times of its own, but dates the profile.
            written_at = entries.get(template, (False, 0))[1] or profile_at
            example = f"{name} {self._ids[template] if template < len(self._ids) else template}"
            is_news = not added or template not in returned
            if outcome.decide(
                "added" if added else "removed", example, written_at=written_at, is_news=is_news
            ):
                changes[template] = added
            elif not added:
                gone.remove(template)
        setattr(memory, kind, sorted((returned | wanted) - gone))
        if changes:
            is_stock = kind == "favorites" and self._is_first_load
            packed = edit_favorites(
                getattr(edit.old, kind), changes, self._checks, None if is_stock else outcome.as_of
            )
            edit.new = edit.new._replace(**{kind: packed})
            if kind == "favorites" and not is_stock:
                memory.flips = memory.flips + [
                    Flip(t, added, outcome.as_of, False) for t, added in changes.items()
                ]
