"""A fitted model: how its scores become probabilities, and the candidates that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import expit, logit
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression
from threadpoolctl import ThreadpoolController

from lab.prediction.dataset import Dataset, Mask, Values
from lab.prediction.holdout import Holdout
from lab.prediction.rankers import Ranker
from lab.prediction.report import Calibration, Report
from lab.prediction.signals import Signals
from tec.errors import InputError

SHORTLIST = 300
"""The ranker refines the scores of at least this many templates for each worker."""
_LONGEST_DEFAULT = 2000
_DEFAULT_ROWS = 30_000_000
SCHEMA = pa.schema(
    [
        ("worker_id", pa.string()),
        ("template_id", pa.string()),
        ("probability", pa.float64()),
        ("market", pa.string()),
    ]
)

_FEWEST_OF_EACH = 10
_LEAST_SLOPE = 0.01
_LEAST_PROBABILITY = 1e-6


class Scale(NamedTuple):
    """A rising map from scores to values above 0 and up to 1."""

    slope: float = 1
    intercept: float = 0
    steps: IsotonicRegression | None = None
    """Follows the bends that a logistic curve misses. Alone, it would give many pairs one value."""

    def __call__(self, scores: Values) -> Values:
        """Return the values of some scores."""
        chances = expit(self.slope * scores.astype(float) + self.intercept)
        if self.steps:
            chances = (chances + self.steps.predict(scores.ravel()).reshape(scores.shape)) / 2
        return np.asarray(_LEAST_PROBABILITY + (1 - _LEAST_PROBABILITY) * chances)


def calibrate(
    data: Dataset, holdout: Holdout, signals: Signals, ranker: Ranker
) -> tuple[Scale, Calibration | None]:
    """Fit a scale on the judges' later impressions, and check each half with the other's scale."""
    shown = holdout.later_impressions
    shown = shown[np.isin(shown.worker, holdout.judges)]
    scores = np.full(len(shown), np.nan)
    for workers, templates in data.blocks(np.unique(shown.worker), holdout.offered):
        inside = np.isin(shown.worker, workers) & np.isin(shown.template, templates)
        if inside.any():
            rows = np.searchsorted(workers, shown.worker[inside])
            columns = np.searchsorted(templates, shown.template[inside])
            scores[inside] = ranker.pairs(signals, workers, templates, rows, columns)
    shown, scores = shown[np.isfinite(scores)], scores[np.isfinite(scores)]
    taken, first = shown.taken, np.searchsorted(holdout.judges, shown.worker) % 2 == 0
    if np.bincount(2 * first + taken, minlength=4).min() < _FEWEST_OF_EACH:
        return Scale(), None

    predicted = np.empty(len(shown))
    for half in (first, ~first):
        predicted[half] = _scale(scores[~half], taken[~half])(scores[half])
    misses = predicted - taken
    groups = np.array_split(misses[np.argsort(predicted, kind="stable")], 10)
    return _scale(scores, taken), Calibration(
        impressions=len(shown),
        predicted_rate=float(predicted.mean()),
        observed_rate=float(taken.mean()),
        error=float(sum(abs(group.sum()) for group in groups) / len(shown)),
        brier=float((misses**2).mean()),
        constant_brier=float(taken.var()),
    )


def _scale(scores: Values, taken: Mask) -> Scale:
    model = LogisticRegression(solver="newton-cholesky").fit(scores[:, None], taken)
    if model.coef_[0, 0] < _LEAST_SLOPE:
        # The scores say nothing about impressions: give the overall rate, and keep the order.
        return Scale(_LEAST_SLOPE, float(logit(taken.mean()) - _LEAST_SLOPE * scores.mean()))
    steps = IsotonicRegression(out_of_bounds="clip").fit(scores, taken)
    return Scale(float(model.coef_[0, 0]), float(model.intercept_[0]), steps)


@dataclass(frozen=True)
class Predictor:
    """A fitted model, as `fit` returns it. Its `report` has the figures on held-out history."""

    report: Report
    _data: Dataset
    _signals: Signals
    _ranker: Ranker
    _scale: Scale

    def candidates(self, top: int | None = None) -> Iterator[pa.RecordBatch]:
        """Yield `top` active templates of each worker's market, best first.

        TEC can steer only to candidates, so the default is long: as many as fit into 30 million
        rows, from 300 to 2,000. A worker's rows are together in one batch. Pairs of the history are
        scored like any other, so they rank high only if such pairs tend to recur.
        """
        if top is None:
            top = min(max(_DEFAULT_ROWS // self._data.shape[0], SHORTLIST), _LONGEST_DEFAULT)
        if top < 1:
            raise InputError(f"top must be at least 1, not {top}.")
        return self._batches(top)

    def _batches(self, top: int) -> Iterator[pa.RecordBatch]:
        data, threads = self._data, ThreadpoolController()
        worker_ids, template_ids, markets = (
            pa.array(ids.tolist(), pa.string())
            for ids in (data.workers.ids, data.templates.ids, data.markets)
        )
        for workers, templates in data.blocks(np.arange(data.shape[0]), data.active):
            with threads.limit(limits=1):
                columns, scores = self._ranker.top(
                    self._signals, workers, templates, max(top, SHORTLIST)
                )
            order = np.argsort(-scores, axis=1, kind="stable")[:, :top]
            owners = workers.repeat(order.shape[1])
            market = data.workers.market[owners]
            yield pa.record_batch(
                [
                    worker_ids.take(owners),
                    template_ids.take(templates[np.take_along_axis(columns, order, 1)].ravel()),
                    self._scale(np.take_along_axis(scores, order, 1)).ravel(),
                    markets.take(pa.array(market, mask=market < 0)),
                ],
                schema=SCHEMA,
            )
