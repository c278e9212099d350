"""Once a round, for the whole market: update the scores, cap them, and derive thresholds."""

import numpy as np
from numpy.typing import ArrayLike

from tec.algorithms.arrays import Floats, as_counts, as_vector, check_list_size

# The paper's parameters.
LIST_SIZE = 16
POSTED_WEIGHT = 50.0
UNFILLED_WEIGHT = 125.0
INITIAL_SCORE = 40.0


def update_scores(
    scores: ArrayLike,
    *,
    exposure: ArrayLike,
    posted: ArrayLike,
    unfilled: ArrayLike,
    posted_weight: float = POSTED_WEIGHT,
    unfilled_weight: float = UNFILLED_WEIGHT,
) -> Floats:
    """Return the next round's scores (the paper's "Score Update").

    Each template earns score for its `posted` (x0) and `unfilled` (x1) capacity. All that was
    earned is then taken back in proportion to `exposure` (r), which keeps the total. When nothing
    was served it is taken back evenly, so that demand still registers.
    """
    current = as_vector("scores", scores)
    size = len(current)
    served = as_counts("exposure", exposure, size=size)
    earned = posted_weight * as_counts("posted", posted, size=size)
    earned += unfilled_weight * as_counts("unfilled", unfilled, size=size)
    if not served.any():
        served = np.ones(size)
    updated: Floats = current + earned - served / served.sum() * earned.sum()
    return updated


def fade_scores(
    scores: ArrayLike, *, days: float, half_life_days: float, initial_score: float = INITIAL_SCORE
) -> Floats:
    """Pull the scores toward the initial one. This is an option, and no part of the paper.

    Without it, the score of a template that has demand but cannot be shown grows for ever.
    """
    distances = as_vector("scores", scores) - initial_score
    faded: Floats = initial_score + distances * 0.5 ** (days / half_life_days)
    return faded


def cap_scores(scores: ArrayLike, *, list_size: int = LIST_SIZE) -> Floats:
    """Limit each score to one slot's share of the total, P/c (the paper's "Score Capping").

    Negative scores count as 0. The excess goes to the templates below the cap, in proportion to
    their scores. With fewer than `list_size` positive scores it has nowhere to go and is dropped.
    """
    check_list_size(list_size)
    positive = np.maximum(as_vector("scores", scores), 0.0)
    order = np.argsort(-positive, kind="stable")[: np.count_nonzero(positive)]
    ranked = positive[order]
    tails = _tail_sums(ranked)
    cap = positive.sum() / list_size

    # Handing out excess only rescales the uncapped scores. So with `full` templates at the cap,
    # the others share what is left in their original proportions.
    capped = np.where(positive > 0, cap, 0.0)
    for full in range(min(len(ranked), list_size)):
        slots_left = list_size - full
        if ranked[full] / tails[full] * slots_left <= 1:
            shares = ranked[full:] / tails[full] * (slots_left * cap) if full else ranked
            capped[order[full:]] = np.minimum(shares, cap)
            break
    return capped


def compute_thresholds(scores: ArrayLike, *, list_size: int = LIST_SIZE) -> Floats:
    """Turn raw scores into thresholds (tau; the paper's "Threshold Construction").

    A template's threshold is the share of the capped total that it and all lower-scored templates
    hold. With no positive score every threshold is 1, which is Greedy.
    """
    raw = as_vector("scores", scores)
    capped = cap_scores(raw, list_size=list_size)
    thresholds = np.ones(len(raw))
    if capped.any():
        order = np.argsort(-raw, kind="stable")
        tails = _tail_sums(capped[order])
        thresholds[order] = tails / tails[0]
    return thresholds


def _tail_sums(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]
