"""Builds a market from a platform's own files: its predictions, and its demand or its events."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from lab.demand import Demand, EmpiricalDemand, PoissonDemand
from lab.market import NO_TEMPLATE, Market, Preferences
from tec.algorithms.arrays import Floats
from tec.errors import InputError
from tec.escaping import first_few
from tec.files import LINE, Reading, layouts
from tec.importing.events import parse_rows
from tec.importing.pairs import Pairs
from tec.schemas import parse_event

ORDER_ONLY = b"tec.order_only"
_MOST_CELLS = 200_000_000


class OwnDemand(NamedTuple):
    """Demand that was read from a file, with the ids of its templates in the same order."""

    reading: Reading
    template_ids: list[str]
    demand: Demand


def read_demand(reading: Reading) -> OwnDemand:
    """Read each template's mean capacity per round, and model its postings as Poisson.

    A row that gives a template a different mean than an earlier row did is a bad row.

    Raises:
        InputError: The file has bad rows, and `reading` does not skip them.
    """
    means: dict[str, tuple[int, float]] = {}
    for batch in reading.batches(layouts.DEMAND):
        for row in batch.to_pylist():
            name, mean = row["template_id"], row["mean_capacity"]
            line, first = means.setdefault(name, (row[LINE], mean))
            if first != mean:
                reading.refuse(row[LINE], f"template {name!r} differs from {reading.place(line)}")
    reading.check()
    return OwnDemand(reading, list(means), PoissonDemand(np.array([m for _, m in means.values()])))


def read_daily_demand(reading: Reading) -> OwnDemand:
    """Read `posted` events, and model each round's demand as that of a random past day.

    Every day from the first posting to the last can be drawn, even one with no posting.

    Raises:
        InputError: The file has no `posted` event, has too many days and templates, or has bad rows
            that `reading` does not skip.
    """
    posted: dict[str, tuple[str, int, int]] = {}
    for batch in reading.batches(layouts.EVENTS):
        for line, event in parse_rows(batch, parse_event):
            if isinstance(event, InputError):
                reading.refuse(line, str(event))
            elif event.type == "posted" and event.occurred_at is None:
                reading.refuse(line, "occurred_at is empty, and daily demand needs it")
            elif event.type == "posted" and event.occurred_at:
                day = event.occurred_at.astimezone(reading.options.timezone).toordinal()
                posted.setdefault(event.event_id, (event.template_id, day, event.capacity))
    reading.check()
    if not posted:
        raise InputError(f"{reading.name} has no event of the type posted.")

    names, days, capacities = zip(*posted.values(), strict=True)
    templates, template_ids = pd.factorize(np.array(names, object))
    rows = np.array(days) - min(days)
    check_size(reading, rows.max() + 1, "days", len(template_ids), "templates")
    daily = np.zeros((rows.max() + 1, len(template_ids)), np.int64)
    np.add.at(daily, (rows, templates), capacities)
    reading.notes.append(
        f"Days that demand is drawn from: {len(daily):,}. Those with a posting: {len(set(days)):,}."
    )
    return OwnDemand(reading, list(template_ids), EmpiricalDemand(daily))


def own_market(candidates: Reading, demand: OwnDemand) -> Market:
    """Build a market from a file of candidates and the demand that was read for it.

    Each worker in `candidates` becomes a worker type, and the market has as many workers as types.
    A template that is in only one of the files is kept, and named in the `notes` of that file's
    `Reading`.

    Raises:
        InputError: The candidates are empty, too many, or have bad rows that are not skipped; the
            files share no template; or no template has any capacity.
    """
    workers: dict[str, tuple[np.ndarray, Floats]] = {}
    with Pairs(candidates) as pairs:
        for group in pairs.groups("Checking"):
            workers |= {w: (group.templates[own], group.probabilities[own]) for w, own in group}
    candidates.check()
    if not workers:
        raise InputError(f"{candidates.name} has no candidates.")
    _compare(candidates, pairs.template_ids, demand)

    template_ids = sorted({*pairs.template_ids, *demand.template_ids})
    numbers = pd.Index(template_ids).get_indexer(pd.Index(pairs.template_ids))
    width = max(len(templates) for templates, _ in workers.values())
    check_size(candidates, len(workers), "workers", width, "candidates")
    preferences = Preferences(
        np.full((len(workers), width), NO_TEMPLATE, np.int32), np.zeros((len(workers), width))
    )
    for row, (_, (templates, probabilities)) in enumerate(sorted(workers.items())):
        order = np.argsort(-probabilities, kind="stable")
        preferences.templates[row, : len(order)] = numbers[templates[order]]
        preferences.probabilities[row, : len(order)] = probabilities[order]
    with_demand = pd.Index(demand.template_ids).get_indexer(pd.Index(template_ids))
    return Market(template_ids, preferences, demand.demand.of(with_demand), len(workers))


def is_only_an_order(candidates: Reading) -> bool:
    """Return whether this is a Parquet file that `tec predict` marked as not calibrated."""
    if (path := candidates.path) and path.suffix.lower() == ".parquet" and path.is_file():
        with suppress(ValueError, OSError), path.open("rb") as file:  # The reader names the fault.
            return ORDER_ONLY in (pq.read_schema(file).metadata or {})
    return False


def _compare(candidates: Reading, shown: Collection[str], demand: OwnDemand) -> None:
    means = dict(zip(demand.template_ids, demand.demand.means.tolist(), strict=True))
    idle, hidden = sorted(set(shown) - set(means)), sorted(set(means) - set(shown))
    hint = _spelling_hint(idle, hidden)
    if not any(means.values()):
        raise InputError(
            f"{demand.reading.name} has no capacity above 0, so nothing can be filled."
        )
    if len(idle) == len(shown):
        raise InputError(
            f"The files share no template. {candidates.name} has {_some(idle)}, and "
            f"{demand.reading.name} has {_some(hidden)}.{hint}"
        )
    if idle:
        candidates.notes.append(
            f"Not in {demand.reading.name}, so assumed to post nothing: {_some(idle)}."
        )
    if hidden:
        share = sum(means[name] for name in hidden) / sum(means.values())
        demand.reading.notes.append(
            f"Not in {candidates.name}, and so never filled: {_some(hidden)}. "
            f"That is {share:.1%} of all capacity.{hint}"
        )


def _spelling_hint(ours: Collection[str], theirs: Collection[str]) -> str:
    def loosely(names: Collection[str]) -> Mapping[str, str]:
        return {name.casefold().lstrip("0").removesuffix(".0"): name for name in names}

    left, right = loosely(ours), loosely(theirs)
    for key in sorted(left.keys() & right.keys()):
        return f" Ids are compared as text, so {left[key]!r} is not {right[key]!r}."
    return ""


def _some(names: list[str]) -> str:
    listed = first_few(list(map(repr, names)))
    return f"{len(names):,} template{'' if len(names) == 1 else 's'} ({listed})"


def check_size(reading: Reading, rows: int, of_rows: str, width: int, of_columns: str) -> None:
    """Raise `InputError` if a table of that many rows and columns is too large to simulate."""
    if rows * width > _MOST_CELLS:
        raise InputError(
            f"{reading.name} has {rows:,} {of_rows} by {width:,} {of_columns}, and a simulation "
            f"holds {_MOST_CELLS:,} cells at most. Use a sample of the file, or a single market."
        )
