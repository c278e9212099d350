"""One run of sync: read every section, compare it with the store, check the whole, and write.

A section is the whole truth about its kind, so what it returned before and does not return now has
gone. Only differences are written. Sync takes away only what a section has returned, and never
undoes a write that is newer than the section's rows. A run may be killed, repeated, or run twice
at once.
"""

from collections.abc import Collection
from contextlib import ExitStack
from datetime import datetime
from difflib import get_close_matches
from functools import partial

from tec.errors import InputError
from tec.escaping import first_few
from tec.files import Reading
from tec.files.columns.headers import USUAL_NAMES, header_key
from tec.files.options import ASSUMED_UTC
from tec.files.reading import Progress
from tec.files.sources.files import Files
from tec.importing.pairs import Pairs
from tec.schemas import MarketSettings
from tec.schemas.offerings import HISTORY_HOURS
from tec.store import Store
from tec.store.repositories.erasures import erased_note
from tec.sync.advice import with_keys
from tec.sync.databases import open_snapshot
from tec.sync.file import KINDS, Kind, SyncFile
from tec.sync.outcome import Outcome
from tec.sync.sections import Run, Source
from tec.sync.sections.candidates import CandidateSection
from tec.sync.sections.records import BookingSection, OfferingSection, TemplateSection
from tec.sync.sections.workers import PairRows, ProfileRows, WorkerSections

Step = TemplateSection | OfferingSection | BookingSection | CandidateSection | WorkerSections

_RECORDS: dict[str, type[TemplateSection | OfferingSection | BookingSection]] = {
    "templates": TemplateSection,
    "offerings": OfferingSection,
    "bookings": BookingSection,
}
# Whatever may create a template is planned before the rest. Workers are written before their
# candidates, since that step claims the candidates for sync.
_PLANNING = ("templates", "candidates", "offerings", "workers", "bookings")
_WRITING = ("templates", "offerings", "workers", "candidates", "bookings")
_MISSPELLED = 0.85  # The similarity of "tag" to "tags".


async def sync_once(
    store: Store,
    file: SyncFile,
    *,
    only: Collection[Kind] = (),
    dry_run: bool = False,
    force: bool = False,
    progress: Progress = lambda stage, share: None,
) -> dict[str, Outcome]:
    """Make the store match the file's sections, and return the outcome of each and of `markets`.

    Args:
        store: The store.
        file: What `read_sync_file` returned.
        only: The sections to run. By default, all that the file has.
        dry_run: Make every check and count, and write nothing.
        force: Go on even if too much would be removed.
        progress: Called with the name of a stage, and the share of it that is done.

    Raises:
        InputError: A query or a check failed. Nothing was changed.
        StoreError: Redis failed. The next run completes this one.
    """
    if missing := [kind for kind in only if kind not in file.sections]:
        raise InputError(f"The file has no section named {missing[0]}.")
    kinds = [kind for kind in KINDS if kind in (only or file.sections)]
    run = Run(store, store.clock() - HISTORY_HOURS * 3600, "templates" in file.sections)
    async with store.unchanged():
        with ExitStack() as files:
            try:
                outcomes, steps = await _read(run, file, kinds, files, progress)
            except InputError as error:
                raise InputError(with_keys(str(error))) from None
            for name in _PLANNING:
                if step := steps.get(name):
                    await step.plan()
            for kind, names in run.named.items():
                if erased := await store.erasures.among(names):
                    outcomes[kind].counts["erased_workers"] = len(erased)
                    outcomes[kind].notes.append(erased_note(erased))
            for kind, outcome in () if force else outcomes.items():
                outcome.check_losses(kind, file.max_removed)
            if not dry_run:
                await _write(store, steps, outcomes)
        return outcomes | {"markets": await _configure_markets(run, file, dry_run=dry_run)}


async def _read(
    run: Run, file: SyncFile, kinds: list[Kind], files: ExitStack, progress: Progress
) -> tuple[dict[str, Outcome], dict[str, Step]]:
    """Read and check each section's rows. All queries see one snapshot of the database."""
    store, outcomes, workers = run.store, dict[str, Outcome](), WorkerSections(run)
    steps: dict[str, Step] = {"workers": workers}
    applied = await store.synced.applied()
    with ExitStack() as connection:
        now = store.clock()
        if file.database and any(file.sections[kind].query for kind in kinds):
            url, timeout = file.database.get_secret_value(), file.timeout_seconds
            snapshot = connection.enter_context(open_snapshot(url, timeout_seconds=timeout))
        for kind in kinds:
            section, report = file.sections[kind], partial(_report, progress, kind)
            if section.query:
                since = datetime.fromtimestamp(run.since, section.options.timezone)
                rows = snapshot.rows(kind, section.query, since=since)
                as_of = now - snapshot.age_seconds
            else:
                rows = Files(section.path or "")
                as_of = min(rows.written_at(), now)
            outcomes[kind] = outcome = Outcome(int(as_of * 1000) / 1000)
            if outcome.as_of < applied.get(kind, 0):
                if not section.query:
                    raise InputError(
                        f"{kind}: {rows.name} is older than the rows that an earlier run read. "
                        "Nothing was changed. To use it all the same, write or touch it again."
                    )
                outcome.notes.append("An earlier run had newer rows, so these were not used.")
                continue
            source = Source(
                Reading(rows, section.options, progress=report), section.market, outcome
            )
            if kind == "workers":
                workers.profiles = ProfileRows(source)
                run.homes, run.named[kind] = workers.profiles.homes(), workers.profiles.good
            elif kind in ("favorites", "blocks"):
                workers.pairs[kind] = PairRows(source, kind)
                run.named[kind] = workers.pairs[kind].good
            elif kind == "candidates":
                pairs = files.enter_context(Pairs(source.reading))
                steps[kind] = candidates = CandidateSection(run, source, pairs)
                workers.with_candidates = source, candidates.worker_ids
                run.named[kind] = candidates.worker_ids
            else:
                steps[kind] = _RECORDS[kind](run, source)
            _check_rows(kind, source, file)
    return outcomes, steps


def _report(progress: Progress, kind: str, stage: str, share: float) -> None:
    progress(f"{stage} {kind}", share)


def _check_rows(kind: str, source: Source, file: SyncFile) -> None:
    reading, outcome = source.reading, source.outcome
    if reading.zoneless and reading.options.timezone is ASSUMED_UTC:
        raise InputError(
            f"{kind}: {min(reading.zoneless)} has times with no zone. Say which zone they are in, "
            'with a line such as timezone = "Asia/Tokyo" at the top of the file.'
            " Nothing was changed."
        )
    # A lost `requires` or `filled` would leave the lists wrong, and the run green.
    absent = {header_key(c.name): c.name for c in reading.wanted if c.name not in reading.names}
    for name in reading.ignored:
        key = header_key(name)
        as_long = [own for own in absent if abs(len(own) - len(key)) <= 1]  # Not `filled_at`.
        usual = [own for own in absent if key in USUAL_NAMES.get(absent[own], ())]
        if meant := usual or get_close_matches(key, as_long, 1, _MISSPELLED):
            raise InputError(
                f"{kind}: the column {name!r} would be ignored, but looks like {absent[meant[0]]}. "
                "Rename it, or leave it out with a query. Nothing was changed."
            )
    outcome.notes += map(with_keys, reading.notes)
    if reading.bad_rows:
        outcome.counts["rejected"] = reading.bad_rows
        outcome.errors = list(map(with_keys, reading.reasons))
    if source.bad and reading.is_from_query:  # The number of a query's row leads nowhere.
        outcome.errors.append(f"The bad rows are those of {first_few(sorted(source.bad))}.")
    if not source.is_whole:
        outcome.notes.append("Some rows have no id that can be read, so nothing was removed.")
    outcome.check_rejected(kind, file.max_rejected)


async def _write(store: Store, steps: dict[str, Step], outcomes: dict[str, Outcome]) -> None:
    # An older release would leave sync's memory of a worker behind when it erases them.
    await store.identity.assign()
    await store.identity.need_format(3)
    for kind, outcome in outcomes.items():
        await store.synced.note("begun", kind, outcome.as_of)
    if isinstance(candidates := steps.get("candidates"), CandidateSection):
        await candidates.create_templates()
    for name in _WRITING:
        if step := steps.get(name):
            await step.apply()
    for kind, outcome in outcomes.items():
        await store.synced.note("finished", kind, outcome.as_of)


async def _configure_markets(run: Run, file: SyncFile, *, dry_run: bool) -> Outcome:
    """Give each market the file's settings. A rollout that sets a policy keeps it until it ends."""
    store, outcome = run.store, Outcome(run.store.clock())
    states = {state.market: state async for state in store.markets.read_all()}
    names = {*states, *file.markets, *filter(None, run.planned.values()), *run.homes.values()}
    unused = file.markets.keys() - {"*"} - await run.markets_with_templates()
    outcome.notes += [f"The market {name!r} has no templates." for name in sorted(unused)]
    for name in sorted(names - {"*"}):
        outcome.rows += 1
        wanted: dict[str, object] = {}
        for settings in filter(None, (file.markets.get("*"), file.markets.get(name))):
            wanted |= settings.model_dump(exclude_unset=True)
        is_named = bool(wanted)
        if (state := states.get(name)) and state.own_policy:
            wanted.pop("policy", None)
        stored = state.settings if state else MarketSettings()
        # Left in UTC, a market would take `open_on` and its daily totals for the wrong days.
        if not stored.timezone and str(store.settings.timezone) == "UTC" != file.timezone:
            wanted.setdefault("timezone", file.timezone)
        changes = {key: value for key, value in wanted.items() if getattr(stored, key) != value}
        if (
            changes
            or (name in file.markets and not state)
            or (state and state.was_lost and is_named)
        ):
            outcome.count("changed", f"{name} {' '.join(changes)}".strip())
            if not dry_run:
                await store.markets.configure(name, MarketSettings.model_validate(changes))
    return outcome
