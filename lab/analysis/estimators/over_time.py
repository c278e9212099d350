"""Tests the step in the difference between the arms, where units are too few to be compared.

Each function returns the variance of the estimated step, and its degrees of freedom.
"""

from functools import lru_cache

import numpy as np

from tec.algorithms.arrays import Booleans, Floats

# The variance of a week's drift over that of its noise. A few weeks often hide a drift that is
# there, so the ratio is never taken to be below 1.
_RATIOS = np.geomspace(1, 1000, 31)
_WEEK, _FEWEST_BLOCKS, _MOST_BLOCKS = 7, 5, 100


def with_drift(series: Floats, after: Booleans) -> tuple[float, int]:
    """Take the weekly means as a step, plus a random walk, plus noise, and fit the two by REML.

    The variance is that of the mean after the start less the mean before. The model's own estimate
    of the step rests on the weeks next to the start, and would miss an effect that builds up.
    """
    contrasts, walk_shares, noise, walk = _model(len(after), int(after.sum()))
    spreads = 1 + np.outer(_RATIOS, walk_shares)
    scales = np.mean((contrasts @ series) ** 2 / spreads, axis=1)
    best = np.argmin(scales * np.exp(np.log(spreads).mean(axis=1)))
    return float(scales[best] * (noise + _RATIOS[best] * walk)), len(contrasts)


@lru_cache(64)
def _model(periods: int, later: int) -> tuple[Floats, Floats, float, float]:
    """Return what `with_drift` needs of a series whose last `later` periods follow the start.

    These are independent contrasts of the weeks, free of the step and with a noise of 1; the walk's
    variance in each; and the variances of the step from the noise and from the walk.
    """
    length = max(min(_WEEK, periods // _FEWEST_BLOCKS), periods // _MOST_BLOCKS, 1)
    blocks = (np.arange(periods) - periods + later) // length
    members = np.unique(blocks)[:, None] == blocks
    sizes, after = members.sum(axis=1), np.unique(blocks) >= 0
    middles, roots = (sizes.cumsum() - sizes / 2) / length, np.sqrt(sizes / length)
    walk = np.minimum.outer(middles, middles)
    free = np.linalg.svd(np.array([after, ~after]) * roots)[2][2:] * roots
    shares, rotation = np.linalg.eigh(free @ walk @ free.T)
    step = sizes / np.where(after, later, later - periods)
    contrasts = rotation.T @ free @ (members / sizes[:, None])
    return contrasts, shares, float(np.sum((step / roots) ** 2)), float(step @ walk @ step)


def without_drift(series: Floats, regressors: Floats) -> tuple[float, int]:
    """Measure the noise by the series' slowest cosines. The first regressor is the step.

    The cosines are made orthonormal to the regressors, which makes the t distribution exact for
    independent normal noise and close for noise that fades within days.
    """
    count, inverse = cosine_count(len(series)), np.linalg.pinv(regressors)
    times = (np.arange(len(series)) + 0.5) / len(series)
    cosines = np.cos(np.pi * np.outer(times, np.arange(1, count + 1)))
    basis = np.linalg.qr(cosines - regressors @ (inverse @ cosines))[0]
    return float(np.mean((series @ basis) ** 2) * (inverse[0] @ inverse[0])), count


def cosine_count(periods: int) -> int:
    """Return how many slow cosines measure the noise of a series."""
    return int(0.4 * periods ** (2 / 3))
