"""Updating a market's scores, capping them, and deriving thresholds. These run once a round."""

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

    Each template earns score for its posted and unfilled slots. The total earned is then subtracted
    from the templates in proportion to their exposure, so the sum of scores does not change. If no
    template had exposure, the total is subtracted evenly, so that demand still moves the scores.

    Counts of slots may be negative, where offerings were cut or cancelled. If the round as a whole
    takes score back, the refund goes to the templates below the mean score, in proportion to how
    far below they are. A refund by exposure would reward a cancelled shift for the lists it filled.

    Args:
        scores: Each template's raw (uncapped) score.
        exposure: How many workers were shown each template in the round (r in the paper).
        posted: The slots that each template posted in the round (x0).
        unfilled: The slots that each template left unfilled in the round (x1).
        posted_weight: The score earned for each posted slot.
        unfilled_weight: The score earned for each unfilled slot.

    Raises:
        ValueError: The arrays are not finite vectors of the same length, or exposure is negative.
    """
    current = as_vector("scores", scores)
    size = len(current)
    served = as_counts("exposure", exposure, size=size)
    earned = posted_weight * as_counts("posted", posted, size=size, signed=True)
    earned += unfilled_weight * as_counts("unfilled", unfilled, size=size, signed=True)
    shares = served
    if earned.sum() < 0:
        shares = np.maximum(current.mean() - (current + earned), 0)
    if not shares.any():
        shares = np.ones(size)
    updated: Floats = current + earned - shares / shares.sum() * earned.sum()
    return updated


def spread_departures(
    scores: ArrayLike, *, departed: ArrayLike, initial_score: float = INITIAL_SCORE
) -> Floats:
    """Return the scores of the templates that stay in a market, after others have left it.

    The paper's total is `initial_score` for each template. To keep that, whatever the departed
    scores are above or below `initial_score` is spread evenly over the rest.

    Args:
        scores: The scores of the templates that stay.
        departed: The scores of the templates that retired or moved.
        initial_score: A new template's score.
    """
    staying = as_vector("scores", scores)
    balance = (as_vector("departed", departed) - initial_score).sum()
    spread: Floats = staying + balance / max(len(staying), 1)
    return spread


def fade_scores(
    scores: ArrayLike, *, days: float, half_life_days: float, initial_score: float = INITIAL_SCORE
) -> Floats:
    """Return the scores moved toward the initial score. This is optional, and not in the paper.

    Without fading, the score of a template that has demand but cannot be shown grows without limit.

    Args:
        scores: Each template's raw (uncapped) score.
        days: The time that has passed, in days.
        half_life_days: The days in which a score's distance from `initial_score` halves.
        initial_score: The score of a new template.

    Raises:
        ValueError: `scores` is not a vector of finite numbers.
    """
    distances = as_vector("scores", scores) - initial_score
    faded: Floats = initial_score + distances * 0.5 ** (days / half_life_days)
    return faded


def cap_scores(scores: ArrayLike, *, list_size: int = LIST_SIZE) -> Floats:
    """Return the scores, each capped at the total over `list_size` (the paper's "Score Capping").

    The cap, P/c in the paper, is one list position's share of the total. Negative scores count as
    0. The excess goes to the templates below the cap, in proportion to their scores. With fewer
    than `list_size` positive scores, all of them reach the cap and the remaining excess is dropped.

    Args:
        scores: Each template's raw score.
        list_size: The number of templates in a list (c in the paper).

    Raises:
        ValueError: `scores` is not a vector of finite numbers, or `list_size` is less than 1.
    """
    check_list_size(list_size)
    positive = np.maximum(as_vector("scores", scores), 0.0)
    order = np.argsort(-positive, kind="stable")[: np.count_nonzero(positive)]
    ranked = positive[order]
    tails = _tail_sums(ranked)
    cap = positive.sum() / list_size

    # Redistributing the excess only rescales the scores below the cap. So when `full` templates are
    # at the cap, the others share the rest of the total in their original proportions.
    capped = np.where(positive > 0, cap, 0.0)
    for full in range(min(len(ranked), list_size)):
        positions_left = list_size - full
        if ranked[full] / tails[full] * positions_left <= 1:
            shares = ranked[full:] / tails[full] * (positions_left * cap) if full else ranked
            capped[order[full:]] = np.minimum(shares, cap)
            break
    return capped


def compute_thresholds(scores: ArrayLike, *, list_size: int = LIST_SIZE) -> Floats:
    """Return each template's threshold (tau; the paper's "Threshold Construction").

    A template's threshold is the share of the capped total held by that template and all
    lower-scored templates. If no score is positive, every threshold is 1, which is Greedy.

    Args:
        scores: Each template's raw score. This function caps the scores itself.
        list_size: The number of templates in a list (c in the paper).

    Returns:
        Thresholds from 0 to 1, in the same order as `scores`.

    Raises:
        ValueError: `scores` is not a vector of finite numbers, or `list_size` is less than 1.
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
