"""The two ways to score pairs: a model that combines the signals, and popularity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from lab.prediction.dataset import Dataset, Rows, Values
from lab.prediction.factors import matrix
from lab.prediction.holdout import Holdout, best
from lab.prediction.signals import Signals, pick

_NEGATIVES_A_WORKER = 100
_FEWEST_TAKEN = 500
_MOST_SHOWN = 1_000_000
_TREES = 60
_SLIGHT = 1e-3


@dataclass(frozen=True)
class Popularity:
    """Gives every worker the templates that most workers reacted to, ever or of late."""

    recent: bool

    def scores(self, signals: Signals, templates: Rows) -> Values:
        """Return the log-odds of each template's share of all reactions."""
        counts = (signals.trend if self.recent else signals.popularity) + 0.5
        return np.asarray(logit(counts / counts.sum())[templates])

    def top(
        self, signals: Signals, workers: Rows, templates: Rows, count: int
    ) -> tuple[Rows, Values]:
        """Return the most popular templates for each worker, and others drawn at random."""
        scores = self.scores(signals, templates)
        columns = shortlist(np.tile(scores, (len(workers), 1)), count, seed=workers[0])
        return columns, scores[columns]

    def pairs(
        self, signals: Signals, workers: Rows, templates: Rows, rows: Rows, columns: Rows
    ) -> Values:
        """Return the scores of the pairs' templates."""
        return self.scores(signals, templates)[columns]


class Combiner:
    """A linear model picks a shortlist from a whole market, and boosted trees refine its scores."""

    def __init__(self, features: Values, labels: Values, sampled: float, seed: int) -> None:
        scaler = StandardScaler().fit(features)
        linear = LogisticRegression(C=0.1, max_iter=300, solver="newton-cholesky")
        linear.fit(scaler.transform(features.astype(float)), labels)
        self._slopes = (linear.coef_[0] / scaler.scale_).astype(np.float32)
        # Only a share of the negatives was drawn. This takes the odds back to those of all pairs.
        self._offset = np.log(sampled)
        self._intercept = linear.intercept_[0] - self._slopes @ scaler.mean_
        self._trees = HistGradientBoostingClassifier(
            max_iter=_TREES,
            max_depth=4,
            min_samples_leaf=50,
            l2_regularization=20,
            max_features=0.5,
            early_stopping=False,
            monotonic_cst=[1] + [0] * features.shape[1],
            random_state=seed,
        ).fit(self._with_linear(features), labels)

    def top(
        self, signals: Signals, workers: Rows, templates: Rows, count: int
    ) -> tuple[Rows, Values]:
        """Return the shortlist of each worker, and its refined scores."""
        tables = signals(workers, templates)
        rough = np.zeros((len(workers), len(templates)), np.float32)
        for slope, table in zip(self._slopes, tables, strict=True):
            rough += slope * table
        columns = shortlist(rough, count, seed=workers[0])
        features = pick(tables, np.arange(len(workers))[:, None], columns)
        return columns, self._refine(features).reshape(columns.shape)

    def pairs(
        self, signals: Signals, workers: Rows, templates: Rows, rows: Rows, columns: Rows
    ) -> Values:
        """Return the refined scores of the pairs."""
        return self._refine(pick(signals(workers, templates), rows, columns))

    def _with_linear(self, features: Values) -> Values:
        return np.column_stack([features @ self._slopes + self._intercept, features])

    def _refine(self, features: Values) -> Values:
        # The linear share steadies the trees on a short history, and breaks their ties.
        features = self._with_linear(features)
        trees = self._trees.decision_function(features)
        return np.asarray(0.7 * trees + 0.3 * features[:, 0] + self._offset)


Ranker = Popularity | Combiner
"""Scores pairs in log-odds. `top` gives a `shortlist` as positions in `templates`, with scores."""


def shortlist(scores: Values, count: int, *, seed: int) -> Rows:
    """Return `count` columns for each worker's row of scores, in no order.

    Half are the worker's best. Those are much the same for everyone, and TEC could not steer to a
    template that is nobody's candidate. So the other half are the templates that suit this worker
    best compared with the other workers, with ties drawn at random.
    """
    if count >= scores.shape[1]:
        return best(scores, count)
    lifts = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + _SLIGHT)
    lifts += np.random.default_rng(seed).random(scores.shape, np.float32)
    np.put_along_axis(lifts, best(scores, (count + 1) // 2), np.inf, axis=1)
    return best(lifts, count)


def train(
    data: Dataset, holdout: Holdout, signals: Signals, rng: np.random.Generator
) -> Iterator[Combiner]:
    """Yield a ranker for each way to learn from the teachers' later history, the better first.

    Given enough impressions, the first learns which shown pairs were taken. That is what a list
    needs, whereas the reactions to all pairs mostly reflect the earlier lists and repeat bookings.
    """
    shown = holdout.later_impressions
    shown = shown[np.isin(shown.worker, holdout.teachers)]
    shown_pairs = matrix(shown, np.ones(len(shown)), data.shape)
    taken = matrix(shown, shown.taken.astype(float), data.shape)
    ways = (True, False) if shown.taken.sum() >= _FEWEST_TAKEN else (False,)
    for only_shown in ways:
        wanted = taken if only_shown else holdout.later_reactions
        parts, pairs = [], 0
        for workers, templates in data.blocks(holdout.teachers, holdout.offered):
            later = wanted[workers][:, templates].toarray() > 0
            seen = shown_pairs[workers][:, templates].toarray() > 0
            drawn = rng.random(later.shape, np.float32)
            if only_shown:
                negatives = seen & (drawn * shown_pairs.nnz < _MOST_SHOWN)
            else:
                # Pairs that were shown and passed over are the surest negatives, so more are drawn.
                negatives = seen & (drawn * seen.sum(axis=1, keepdims=True) < _NEGATIVES_A_WORKER)
                negatives |= drawn < _NEGATIVES_A_WORKER / len(templates)
            rows, columns = np.nonzero(later | negatives)
            features = pick(signals(workers, templates), rows, columns)
            parts.append((features, later[rows, columns]))
            pairs += seen.sum() if only_shown else later.size
        if not parts:
            return
        features, labels = map(np.concatenate, zip(*parts, strict=True))
        if labels.any() and not labels.all():
            sampled = (len(labels) - labels.sum()) / (pairs - labels.sum())
            yield Combiner(features, labels, sampled, int(rng.integers(2**31)))
