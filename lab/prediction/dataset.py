"""A history and its attribute tables, with every id replaced by a row number."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tec.errors import InputError

Rows = NDArray[np.integer]
Mask = NDArray[np.bool_]
Values = NDArray[np.floating]

WEIGHTS = {"shown": 0.0, "viewed": 0.3, "favorited": 1.0, "matched": 1.5}
"""How much each type of row says about a worker's taste. A reaction is any type but `shown`."""

_BLOCK_CELLS = 1_000_000
_BLOCK_WORKERS = 1000


@dataclass(frozen=True)
class Events:
    """Rows of history, by worker and then oldest first."""

    worker: Rows
    template: Rows
    moment: Values
    """The share of all rows that are no later than this one."""
    weight: Values
    taken: Mask
    """True for the last impression of a pair before a reaction."""

    def __len__(self) -> int:
        return len(self.worker)

    def __getitem__(self, rows: Mask) -> "Events":
        return Events(*(column[rows] for column in vars(self).values()))

    def later(self) -> Rows:
        """Return, for each row, how many rows of the same worker follow it."""
        ends = np.cumsum(np.bincount(self.worker))
        return np.asarray(ends[self.worker] - 1 - np.arange(len(self)))


@dataclass(frozen=True)
class Side:
    """All workers, or all templates, in the order of their ids."""

    ids: pd.Index
    market: Rows
    """A position in `Dataset.markets`, or -1 if it is unknown."""
    attributes: pd.DataFrame


@dataclass(frozen=True)
class Dataset:
    """Everything that a model learns from."""

    workers: Side
    templates: Side
    markets: pd.Index
    active: Mask
    reactions: Events
    impressions: Events
    timed: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of workers and of templates."""
        return len(self.workers.ids), len(self.templates.ids)

    def blocks(self, workers: Rows, offered: Mask) -> Iterator[tuple[Rows, Rows]]:
        """Yield small groups of workers of one market, each with the templates that it may see."""
        theirs = self.templates.market
        for market in np.unique(self.workers.market[workers]):
            group = workers[self.workers.market[workers] == market]
            templates = np.flatnonzero(offered & ((theirs == market) | (theirs < 0) | (market < 0)))
            if len(templates):
                # Some signals are first worked out for the templates of all markets.
                width = max(len(templates), len(theirs) // 10)
                size = min(_BLOCK_WORKERS, max(1, _BLOCK_CELLS // width))
                for start in range(0, len(group), size):
                    yield group[start : start + size], templates


def encode(
    history: pd.DataFrame,
    templates: pd.DataFrame | None,
    workers: pd.DataFrame | None,
    rng: np.random.Generator,
) -> Dataset:
    """Check the three tables and number their ids."""
    if not len(history):
        raise InputError("The history is too small to learn from: it has no rows.")
    worker, worker_table = _number(history, workers, "worker")
    template, template_table = _number(history, templates, "template")
    weight = _weights(history)
    moment = _moments(history)
    timed = moment is not None
    if moment is None:
        # The order of an export means nothing, so the held-out rows are drawn at random.
        moment = (rng.random(len(history)) + (weight > 0)) / 2

    order = np.lexsort((weight, moment, template, worker))
    same_pair = (np.diff(worker[order]) == 0) & (np.diff(template[order]) == 0)
    taken = np.zeros(len(history), bool)
    taken[order[:-1]] = same_pair & (weight[order[:-1]] == 0) & (weight[order[1:]] > 0)
    # Rows of one instant are shuffled, so that the latest are not those with the highest ids.
    order = order[rng.permutation(len(order))]
    order = order[np.lexsort((moment[order], worker[order]))]
    events = Events(worker[order], template[order], moment[order], weight[order], taken[order])

    stated = history["market"].iloc[order].astype("category") if "market" in history else None
    of_template = _markets(template_table, events.template, events.moment, stated)
    of_worker = _markets(worker_table, events.worker, events.moment, stated)
    markets = pd.Index(sorted({*of_template.dropna(), *of_worker.dropna()}), dtype="str")
    template_market, worker_market = map(markets.get_indexer, (of_template, of_worker))
    placed = events[template_market[events.template] >= 0]
    last = placed[placed.later() == 0]
    last = last[worker_market[last.worker] < 0]
    worker_market[last.worker] = template_market[last.template]

    return Dataset(
        _side(worker_table, worker_market),
        _side(template_table, template_market),
        markets,
        _active(template_table),
        events[events.weight > 0],
        events[events.weight == 0],
        timed,
    )


def _ids(table: pd.DataFrame, column: str, name: str) -> tuple[Rows, pd.Index]:
    if column not in table:
        raise InputError(f"The {name} has no column {column}.")
    codes, ids = pd.factorize(table[column])
    if (codes < 0).any():
        raise InputError(f"Row {codes.argmin() + 1} of the {name} has no {column}.")
    return codes, pd.Index(np.asarray(ids)).astype("str")


def _number(
    history: pd.DataFrame, table: pd.DataFrame | None, kind: str
) -> tuple[Rows, pd.DataFrame]:
    """Return the history's ids as positions in a table that has one row for every id."""
    column = f"{kind}_id"
    codes, used = _ids(history, column, "history")
    if table is None:
        table = pd.DataFrame(index=used.unique())
    else:
        rows, listed = _ids(table, column, f"table of {kind}s")
        if not listed.isin(used).any():
            has = f"ids such as {listed[0]!r}" if len(listed) else "no rows"
            raise InputError(
                f"The attributes of {kind}s match no {column} of the history: the table has "
                f"{has}, and the history has ids such as {used[0]!r}."
            )
        table = table.drop(columns=column).set_axis(listed[rows])
        table = table[~table.index.duplicated(keep="last")]
    table = table.reindex(table.index.union(used.unique()).sort_values())
    return table.index.get_indexer(used).astype(np.int32)[codes], table


def _weights(history: pd.DataFrame) -> Values:
    if "type" not in history:
        return np.ones(len(history), np.float32)
    codes, types = pd.factorize(history["type"], use_na_sentinel=False)
    for name in types:
        if name not in WEIGHTS:
            raise InputError(f"The history has the type {name!r}. Use {', '.join(WEIGHTS)}.")
    return np.asarray(np.array([WEIGHTS[name] for name in types], np.float32)[codes])


def _moments(history: pd.DataFrame) -> Values | None:
    """Rank the rows in time, or return None if they have no order. Undated rows come first."""
    if "occurred_at" not in history:
        return None
    times = history["occurred_at"]
    if not pd.api.types.is_numeric_dtype(times):
        try:
            times = pd.to_datetime(times, utc=True, format="ISO8601")
        except (ValueError, TypeError) as error:
            raise InputError(f"The history's occurred_at is not a time: {error}") from error
    if times.nunique() < 2:
        return None
    return np.asarray(times.rank(method="max", na_option="top", pct=True))


def _markets(
    table: pd.DataFrame, rows: Rows, moment: Values, stated: "pd.Series | None"
) -> pd.Series:
    """Return each id's market from its table, or else from its latest row that names one."""
    markets = pd.Series(None, range(len(table)), dtype="str")
    if stated is not None:
        latest = stated.set_axis(rows).iloc[np.argsort(moment, kind="stable")].dropna()
        latest = latest[~latest.index.duplicated(keep="last")]
        markets = latest.astype("str").reindex(markets.index)
    if "market" in table:
        markets = table["market"].astype("str").set_axis(markets.index).fillna(markets)
    return markets.mask(markets == "")


def _side(table: pd.DataFrame, market: Rows) -> Side:
    return Side(table.index, market, table.drop(columns=["market", "active"], errors="ignore"))


def _active(templates: pd.DataFrame) -> Mask:
    if "active" not in templates:
        return np.ones(len(templates), bool)
    try:
        active = templates["active"].astype(object).astype("boolean").fillna(True).to_numpy(bool)
    except (TypeError, ValueError) as error:
        raise InputError("The templates' column active must be true or false.") from error
    if not active.any():
        raise InputError("No template is active, so there is nothing to predict.")
    return np.asarray(active)
