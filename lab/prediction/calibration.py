"""From a ranker's scores to the chance that an impression gets a reaction."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression

from lab.prediction.dataset import Dataset, Mask, Values
from lab.prediction.holdout import Holdout
from lab.prediction.rankers import Ranker
from lab.prediction.report import Calibration
from lab.prediction.signals import Signals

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
