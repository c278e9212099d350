"""Matrix factorization by `implicit`, and the settings that are worth trying."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy import sparse

from lab.prediction.dataset import Events, Rows, Values

_ITERATIONS = 10
_THREADED_FROM_ROWS = 500_000
_SECONDS_A_ROW = 5e-6
_USUAL_FACTORS = 64
_MOST_FACTORS = 512
_MOST_BYTES = 256e6  # For one set of factors. A fit holds about three at once.


class Settings(NamedTuple):
    """The settings of one factorization."""

    factors: int
    regularization: float
    confidence: float
    half_life: float
    """After this many later reactions of a worker, a reaction has lost half its extra weight."""


class Factors(NamedTuple):
    """A vector for each worker and each template. It is zero for those without history."""

    workers: Values
    templates: Values

    def scores(self, workers: Rows, templates: Rows) -> Values:
        """Return a table of the given workers by the given templates."""
        return self.workers[workers] @ self.templates[templates].T


TRIALS = (
    Settings(32, 20, 8, 10),
    Settings(16, 3, 3, 40),
    Settings(64, 60, 20, 5),
    Settings(64, 10, 10, 40),
    Settings(8, 10, 5, 40),
    Settings(32, 100, 40, 10),
    Settings(64, 30, 8, 10),
    Settings(32, 1, 20, 20),
)


def next_trials(
    best: Settings, tried: Collection[Settings], shape: tuple[int, int]
) -> list[Settings]:
    """Return what is left to try. If `best` has many factors, twice as many come first."""
    most = min(_MOST_FACTORS, _MOST_BYTES / (4 * sum(shape)), *shape)
    wider = [best._replace(factors=2 * best.factors)]
    if not _USUAL_FACTORS <= best.factors <= most / 2:
        wider = []
    return [settings for settings in (*wider, *TRIALS) if settings not in tried]


def trial_seconds(settings: Settings, rows: int, workers: int) -> float:
    """Return about how long a trial takes, judging by size alone so that runs repeat."""
    width = max(1, settings.factors / _USUAL_FACTORS)
    return 0.2 + _SECONDS_A_ROW * width * (rows + 10 * workers)


def matrix(events: Events, values: Values, shape: tuple[int, int]) -> sparse.csr_matrix:
    """Sum one value for each row into a table of workers by templates."""
    return sparse.csr_matrix((values, (events.worker, events.template)), shape, np.float32)


def factorize(reactions: Events, shape: tuple[int, int], settings: Settings, seed: int) -> Factors:
    """Fit alternating least squares, with more confidence in each worker's latest reactions."""
    recency = 0.1 + 0.5 ** (reactions.later() / settings.half_life)
    confidence = matrix(reactions, reactions.weight * recency, shape)
    confidence.data = 1 + settings.confidence * np.log1p(confidence.data)
    model = AlternatingLeastSquares(
        factors=settings.factors,
        regularization=settings.regularization,
        iterations=_ITERATIONS,
        num_threads=0 if len(reactions) >= _THREADED_FROM_ROWS else 1,
        random_state=seed,
    )
    model.fit(confidence, show_progress=False)
    return Factors(model.user_factors, model.item_factors)
