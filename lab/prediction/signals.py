"""What history and attributes say about each pair of a worker and a template."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.preprocessing import normalize

from lab.prediction.dataset import Events, Rows, Values
from lab.prediction.factors import Factors, matrix
from lab.prediction.traits import Traits

Signal = Callable[[Rows, Rows], Values]
"""Gives a table of the given workers by the given templates, or one that broadcasts to it."""

_RECENT_ROWS = 12
_NEIGHBOUR_STEPS = 6
_PRIOR_ROWS = 3
_UNKNOWN_KM = 20


class Signals:
    """The signals of one history. They are the same in number and order for any part of it."""

    def __init__(
        self,
        reactions: Events,
        impressions: Events | None,
        factors: Factors,
        workers: Traits,
        templates: Traits,
    ) -> None:
        shape = len(factors.workers), len(factors.templates)
        later = reactions.later()
        known = matrix(reactions, reactions.weight, shape)
        taste = matrix(reactions, reactions.weight * (0.2 + 0.5 ** (later / 20)), shape)
        recent = matrix(reactions, 0.8**later * (later < _RECENT_ROWS), shape)
        recent.eliminate_zeros()
        recent = normalize(recent, "l1")

        popularity = _sums(known.sign(), axis=0)
        age = reactions.moment.max() - reactions.moment
        trend = np.bincount(reactions.template, 0.5 ** (age / 0.1), shape[1]).astype(float)
        self.popularity = _fill_new(popularity, templates)
        self.trend = _fill_new(trend, templates)
        directions = normalize(factors.templates)
        self._signals: list[Signal] = [
            factors.scores,
            Factors(recent @ directions, directions).scores,
            partial(_chain, recent, _neighbours(reactions, shape[1])),
            partial(_cells, known.log1p()),
            partial(_cells, recent),
            partial(_of_template, np.log1p(10 * popularity / popularity.mean())),
            partial(_of_template, np.log1p(10 * trend / trend.mean())),
            partial(_of_template, popularity == 0),
            partial(_of_worker, np.log1p(_sums(known, axis=1))),
            *_from_attributes(taste, workers, templates),
            *(() if impressions is None else _from_impressions(impressions, shape)),
        ]

    def __call__(self, workers: Rows, templates: Rows) -> list[Values]:
        """Return every signal for a block of pairs."""
        return [np.asarray(signal(workers, templates), np.float32) for signal in self._signals]


def pick(tables: list[Values], rows: Rows, columns: Rows) -> Values:
    """Return the signals of some pairs of a block, with a row for each pair."""
    shape = np.broadcast_shapes(*(table.shape for table in tables))
    return np.stack([np.broadcast_to(table, shape)[rows, columns].ravel() for table in tables], 1)


def _fill_new(counts: Values, templates: Traits) -> Values:
    """Give each template without reactions the mean count of those that share its attributes."""
    old = counts > 0
    overall = counts[old].mean()
    if not templates.classes:
        return np.where(old, counts, overall)
    members = sparse.hstack(templates.classes, "csr")
    excess = members.T @ np.where(old, counts - overall, 0) / (members.T @ old + _PRIOR_ROWS)
    return np.where(old, counts, overall + normalize(members, "l1") @ excess)


def _neighbours(reactions: Events, templates: int) -> sparse.csr_matrix:
    """Return how often two templates are close together in a worker's history, as a cosine."""
    near = sparse.csr_matrix((templates, templates), dtype=np.float32)
    for step in range(1, _NEIGHBOUR_STEPS + 1):
        first, second = reactions.template[:-step], reactions.template[step:]
        kept = (reactions.worker[:-step] == reactions.worker[step:]) & (first != second)
        weights = np.full(kept.sum(), step**-0.5, np.float32)
        near += sparse.csr_matrix((weights, (first[kept], second[kept])), near.shape)
    near = near + 0.5 * near.T
    scale = sparse.diags((_sums(near, axis=1) + 10 * _PRIOR_ROWS) ** -0.5)
    return (scale @ near @ scale).tocsr()


def _from_attributes(
    taste: sparse.csr_matrix, workers: Traits, templates: Traits
) -> Iterator[Signal]:
    totals = _sums(taste, axis=1)
    shares = _shares(taste)
    for members in templates.classes:
        yield partial(_affinity, _lifts(taste @ members), normalize(members, "l1"))
    for numbers in templates.numbers:
        yield partial(_of_template, numbers)
        usual = (taste @ numbers + 0.5) / (totals + 1)
        yield partial(_gap, usual.astype(np.float32), numbers)
    for numbers in workers.numbers:
        yield partial(_of_worker, numbers)
    if workers.classes:
        groups = sparse.hstack(workers.classes, "csr")
        liked, groups = (groups.T @ shares).tocsr(), normalize(groups, "l1")
        yield partial(_chain, groups, _lifts(liked))
        if templates.classes:
            members = sparse.hstack(templates.classes, "csr")
            yield partial(
                _group_affinity, groups, _lifts(liked @ members), normalize(members, "l1")
            )
    if templates.places is not None:
        usual_places = _centres(taste, templates.places)
        yield partial(_distance, usual_places, templates.places)
        if workers.places is not None:
            yield partial(_distance, workers.places, templates.places)
    elif workers.places is not None:
        yield partial(_distance, workers.places, _centres(taste.T.tocsr(), workers.places))


def _from_impressions(impressions: Events, shape: tuple[int, int]) -> Iterator[Signal]:
    passed = impressions[~impressions.taken]
    yield partial(_cells, matrix(passed, np.ones(len(passed)), shape).log1p())
    overall = (impressions.taken.sum() + 1) / (len(impressions) + 2)
    for signal, rows, size in (
        (_of_worker, impressions.worker, shape[0]),
        (_of_template, impressions.template, shape[1]),
    ):
        taken, shown = np.bincount(rows, impressions.taken, size), np.bincount(rows, None, size)
        yield partial(signal, np.log((taken + _PRIOR_ROWS) / (shown * overall + _PRIOR_ROWS)))


def _sums(table: sparse.csr_matrix, axis: int) -> Values:
    return np.asarray(table.sum(axis=axis), np.float32).ravel()


def _shares(counts: sparse.csr_matrix) -> sparse.csr_matrix:
    """Divide each row by its total, and shrink the rows with little evidence."""
    return (sparse.diags(1 / (_sums(counts, axis=1) + _PRIOR_ROWS)) @ counts).tocsr()


def _lifts(counts: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return each column's share of a row over its share of all rows."""
    totals = _sums(counts, axis=0) + _PRIOR_ROWS
    return (_shares(counts) @ sparse.diags(totals.sum() / totals)).tocsr()


def _centres(weights: sparse.csr_matrix, places: Values) -> Values:
    totals = weights @ np.isfinite(places[:, :1])
    return np.asarray(weights @ np.nan_to_num(places) / np.where(totals > 0, totals, np.nan))


def _of_worker(values: Values, workers: Rows, _: Rows) -> Values:
    return values[workers, None]


def _of_template(values: Values, _: Rows, templates: Rows) -> Values:
    return values[None, templates]


def _cells(table: sparse.csr_matrix, workers: Rows, templates: Rows) -> Values:
    return np.asarray(table[workers][:, templates].toarray())


def _chain(
    left: sparse.csr_matrix, right: sparse.csr_matrix, workers: Rows, templates: Rows
) -> Values:
    return np.asarray(np.sqrt((left[workers] @ right).toarray().take(templates, axis=1)))


def _affinity(
    lifts: sparse.csr_matrix, members: sparse.csr_matrix, workers: Rows, templates: Rows
) -> Values:
    return np.ascontiguousarray(np.log1p(lifts[workers].toarray()) @ members[templates].T)


def _group_affinity(
    groups: sparse.csr_matrix,
    lifts: sparse.csr_matrix,
    members: sparse.csr_matrix,
    workers: Rows,
    templates: Rows,
) -> Values:
    return _affinity(groups[workers] @ lifts, members, np.arange(len(workers)), templates)


def _gap(usual: Values, numbers: Values, workers: Rows, templates: Rows) -> Values:
    return abs(usual[workers, None] - numbers[None, templates])


def _distance(homes: Values, places: Values, workers: Rows, templates: Rows) -> Values:
    km = cdist(homes[workers], places[templates]).astype(np.float32)
    km[np.isnan(km)] = _UNKNOWN_KM
    return np.asarray(np.log(km + 1))
