"""Deciding which workers, or favorites, a full load of their market left out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from tec.errors import InputError
from tec.files import Reading
from tec.importing.loss import Counts
from tec.importing.pairs import Group, Pairs
from tec.schemas import DEFAULT_MARKET
from tec.store import Store
from tec.store.repositories.heartbeat import CLOCK_SLACK_SECONDS
from tec.store.repositories.pruning import Surveyed


@dataclass
class Prune:
    """One import's prune. Call `begin`, then `note` for each group of workers, then `finish`.

    Whoever is written after `started_at` is kept. Their stored times show that until the survey of
    the store reaches them, and a comparison with the survey shows it from then on. The removal
    comes before the file is stored, so that the file's workers refill the samples.
    """

    store: Store
    favorites: bool
    """Whether to remove only the favorites of the workers who were left out."""
    force: bool
    """Whether to go on if over half of a market would go, or a skipped row has no known worker."""
    dry_run: bool
    """Whether to make every check and count, but write nothing."""
    started_at: float
    """When the import started, in epoch seconds."""
    unseen: dict[str, Surveyed]
    """The stored workers who have not appeared in the file so far."""
    markets: set[str] = field(default_factory=set)
    """The markets of the file's workers so far."""
    homeless: int = 0
    """How many of the file's workers are new and have no market, and so would join `default`."""

    def __post_init__(self) -> None:
        self._before = self._by_market(self.unseen.values())
        self._noun = "favorites" if self.favorites else "workers"

    @classmethod
    async def begin(
        cls,
        store: Store,
        wanted: bool,
        *,
        force: bool,
        dry_run: bool,
        started_at: float | None,
        favorites: bool = False,
    ) -> Self | None:
        """Survey the store, or return None if no prune is `wanted`."""
        if wanted:
            started_at = started_at or store.clock()
            stored = await store.pruning.survey(favorites=favorites)
            return cls(store, favorites, force, dry_run, started_at, stored)
        if force or dry_run:
            raise InputError(f"{'force' if force else 'dry_run'} applies only together with prune.")
        return None

    async def note(self, group: Group, market: str | None) -> None:
        """Keep the group's workers, and add their markets to those that are pruned."""
        unplaced = []
        for name, own in zip(group.worker_ids, group.markets, strict=True):
            stored = self.unseen.pop(name, None)
            named, known = own or market, stored and stored.market
            # A file of favorites moves no worker.
            if home := (known or named) if self.favorites else (named or known):
                self.markets.add(home)
            else:
                unplaced.append(name)
        if self.favorites:
            self.markets.update(await self.store.pruning.markets_of(unplaced))
        elif unplaced and self._before.keys() <= {DEFAULT_MARKET}:
            self.markets.add(DEFAULT_MARKET)
        else:
            self.homeless += len(unplaced)

    async def finish(self, reading: Reading, pairs: Pairs, market: str | None) -> Counts:
        """Remove what the file left out, and return how much that was.

        Raises:
            InputError: The file does not look like a full load. Nothing was written.
        """
        if market and not self.markets and not reading.bad_rows:
            self.markets.add(market)  # The file is empty.
        left_out = {
            name: worker
            for name, worker in self.unseen.items()
            if worker.market in self.markets
            and name not in pairs.skipped_workers
            and self._size(worker)
        }
        going = self._by_market(left_out.values())
        shares = {
            home: f"{count:,} of the {self._before[home]:,} {self._noun} in market {home!r}"
            for home, count in sorted(going.items())
        }
        too_many = [text for home, text in shares.items() if 2 * going[home] > self._before[home]]
        if problem := self._problem(reading, too_many):
            raise InputError(f"{reading.name} {problem} Nothing was stored or removed.")

        reading.notes.extend(f"Leaves out {share}." for share in shares.values())
        pruning, until = self.store.pruning, self.store.clock() + CLOCK_SLACK_SECONDS
        written = await pruning.written_between(list(left_out), self.started_at, until)
        if not self.dry_run:
            remove = pruning.remove_favorites if self.favorites else pruning.remove_workers
            written.update(await remove({n: w for n, w in left_out.items() if n not in written}))
        kept = self._by_market(left_out[name] for name in written).total()
        if kept:
            reading.notes.append(f"Kept {kept:,} of those, because of writes during the import.")
        name = f"{self._noun}_to_remove" if self.dry_run else f"removed_{self._noun}"
        return {name: going.total() - kept}

    def _problem(self, reading: Reading, too_many: list[str]) -> str | None:
        if self.homeless and DEFAULT_MARKET not in self.markets:
            return (
                f"has new workers with no market ({self.homeless:,}), who would join "
                f"{DEFAULT_MARKET!r}. Name their market with --market, or in a column."
            )
        if not self.markets and self.unseen:
            return (
                "has no usable row that tells which market to prune. If the file is complete, name "
                "its market with --market."
            )
        if self.force:
            return None
        if too_many:
            return (
                f"leaves out more than half: {'; '.join(too_many)}. If the file is complete, give "
                "--force."
            )
        if (unknown := reading.unsplit_rows + reading.rows_without_id) and self.unseen:
            return (
                f"has bad rows whose worker cannot be read ({unknown:,}), so --prune "
                "could remove those workers. Import without --prune to see them, or give --force."
            )
        return None

    def _size(self, worker: Surveyed) -> int:
        return worker.favorites if self.favorites else 1

    def _by_market(self, workers: Iterable[Surveyed]) -> Counter[str]:
        counts = Counter[str]()
        for worker in workers:
            counts[worker.market] += self._size(worker)
        return counts
