"""How each kind of section is read, compared with the store, and written."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from tec.files import Reading
from tec.importing.pairs import Group, Pairs
from tec.store import Store
from tec.sync.outcome import Outcome


@dataclass
class Run:
    """What the sections of one run share.

    Attributes:
        store: The store.
        since: The value of `:since`, in epoch seconds.
        lists_templates: Whether the file has a section of templates. No other then creates one.
        planned: For each template that the run creates, retires, brings back or moves, its market
            afterwards, or None if it retires.
        homes: The market of each worker whose row in `workers` names one.
        named: The workers whom each section names.
    """

    store: Store
    since: float
    lists_templates: bool
    planned: dict[str, str | None] = field(default_factory=dict)
    homes: dict[str, str] = field(default_factory=dict)
    named: dict[str, Collection[str]] = field(default_factory=dict)

    async def markets_with_templates(self) -> set[str]:
        """Return the markets that have an active template once the plan is written."""
        catalog = await self.store.templates.catalog()
        active = {i: catalog.market_of(n) for n, i in enumerate(catalog.ids) if catalog.active[n]}
        return set(filter(None, (active | self.planned).values()))


@dataclass
class Source:
    """One section's rows in a run.

    Attributes:
        reading: The rows.
        market: The market for rows that name none.
        outcome: What the run has found so far.
        bad: The ids of the bad rows, which have not gone either. For pairs, their workers.
    """

    reading: Reading
    market: str | None
    outcome: Outcome
    bad: set[str] = field(default_factory=set)

    @property
    def is_whole(self) -> bool:
        """False if some bad rows may be those that seem to have gone, so that nothing is removed.

        An id in a file may have been damaged on its way. A database's row with no id has none.
        """
        reading = self.reading
        return not (reading.unsplit_rows or (reading.paths and reading.rows_without_id))

    def groups(self, pairs: Pairs) -> Iterator[Group]:
        """Check and count rows that pair workers with templates, and yield the good ones."""
        for group in pairs.groups("Checking"):
            self.outcome.rows += len(group.templates)
            yield group
        self.outcome.rows += self.reading.bad_rows
        self.bad = pairs.skipped_workers
