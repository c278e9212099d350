"""The latest part of a history, and how well a ranking finds it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lab.prediction.dataset import Dataset, Events, Mask, Rows, Values
from lab.prediction.factors import matrix
from tec.errors import InputError

_LENGTHS = (16, 4, 1)
_LATEST_SHARE = 0.2
_LATEST_ROWS = 5
_FEWEST_REACTIONS = 100
_FEWEST_WORKERS = 10
_MOST_WORKERS = 6000
_RARE_REPEATS = 0.01
SHIFT_IDS = (
    "The values of template_id may be the ids of shifts. Give the id of the recurring job, such as "
    "a workplace and a role."
)


@dataclass(frozen=True)
class Holdout:
    """A history cut in two, and the workers whose later part is used."""

    reactions: Events
    impressions: Events
    later_reactions: sparse.csr_matrix
    later_impressions: Events
    teachers: Rows
    """The workers on whom settings are chosen and the ranker is trained."""
    judges: Rows
    """The other workers, on whom the result is measured."""
    offered: Mask
    """The templates that appear in the history. The rest had no chance of a reaction."""
    passed_over: sparse.csr_matrix
    """The earlier pairs if pairs hardly ever recur, so that no ranking wastes places on them."""


def hold_out(data: Dataset, rng: np.random.Generator) -> Holdout:
    """Hold out the latest fifth, or each worker's latest rows if few workers return in it."""
    reactions, impressions = data.reactions, data.impressions
    counts = np.bincount(reactions.worker, minlength=data.shape[0])
    returning, templates = int((counts > 1).sum()), len(np.unique(reactions.template))
    if len(reactions) < _FEWEST_REACTIONS or returning < _FEWEST_WORKERS or templates < 2:
        raise InputError(
            f"The history is too small to learn from: it has {len(reactions)} views, favorites "
            f"and bookings of {templates} templates, and {returning} workers with more than one. "
            f"It needs {_FEWEST_REACTIONS} of 2 templates, and {_FEWEST_WORKERS} such workers."
        )
    if templates == len(reactions) and data.templates.attributes.empty:
        raise InputError(
            "No template occurs twice among the views, favorites and bookings, so there is nothing "
            f"to learn. {SHIFT_IDS}"
        )

    cut = np.quantile(reactions.moment, 1 - _LATEST_SHARE)
    late, shown_late = reactions.moment > cut, impressions.moment > cut
    returned = reactions.worker[late][np.isin(reactions.worker[late], reactions.worker[~late])]
    if not data.timed or len(returned) < late.sum() / 2 or len(set(returned)) < _FEWEST_WORKERS:
        held = np.clip(counts // 3, counts > 1, _LATEST_ROWS)
        late = reactions.later() < held[reactions.worker]
        shown_late = _shown_late(data, late, held / np.maximum(counts, 1), rng)

    earlier = matrix(reactions[~late], reactions.weight[~late], data.shape).sign()
    later = matrix(reactions[late], reactions.weight[late], data.shape).sign()
    repeats = earlier.multiply(later).nnz >= _RARE_REPEATS * later.nnz
    offered = np.zeros(data.shape[1], bool)
    offered[reactions.template] = offered[impressions.template] = True

    # Workers who were shown lists and took nothing count too, or probabilities would be too high.
    reacted = rng.permutation(np.unique(reactions.worker[late]))
    idle = rng.permutation(np.setdiff1d(impressions.worker[shown_late], reacted))
    share = min(1, _MOST_WORKERS / len(reacted))
    groups = [group[: round(share * len(group))] for group in (reacted, idle)]
    return Holdout(
        reactions[~late],
        impressions[~shown_late],
        later,
        impressions[shown_late],
        np.sort(np.concatenate([group[len(group) // 3 :] for group in groups])),
        np.sort(np.concatenate([group[: len(group) // 3] for group in groups])),
        offered,
        earlier if not repeats else sparse.csr_matrix(data.shape),
    )


def _shown_late(data: Dataset, late: Mask, shares: Values, rng: np.random.Generator) -> Mask:
    """Hold out the impressions of held-out reactions, and as large a share of the others."""
    shown, held = data.impressions, data.reactions[late]
    pairs = [rows.worker.astype(np.int64) * data.shape[1] + rows.template for rows in (shown, held)]
    led_to_one = np.isin(pairs[0], pairs[1])
    passed = ~shown.taken
    wanted = passed.sum() * (led_to_one & shown.taken).sum() / max(1, shown.taken.sum())
    chances = np.where(shares > 0, shares, late.mean())[shown.worker]
    chances *= wanted / max(chances[passed].sum(), 1e-9)
    return np.where(shown.taken, led_to_one, rng.random(len(shown)) < chances)


def best(scores: Values, count: int) -> Rows:
    """Return the columns of each row's highest scores, in no order."""
    if count >= scores.shape[1]:
        return np.broadcast_to(np.arange(scores.shape[1]), scores.shape)
    return np.argpartition(-scores, count, axis=1)[:, :count]


def recall(
    data: Dataset, holdout: Holdout, workers: Rows, score: Callable[[Rows, Rows], Values]
) -> Values:
    """Return the share of each worker's later templates in their top 16, 4 and 1, as three rows."""
    totals = holdout.later_reactions.getnnz(axis=1)
    found = np.zeros((len(_LENGTHS), len(totals)))
    workers = workers[totals[workers] > 0]
    for block, templates in data.blocks(workers, holdout.offered):
        scores = np.array(np.broadcast_to(score(block, templates), (len(block), len(templates))))
        scores[holdout.passed_over[block][:, templates].nonzero()] = -np.inf
        top = best(scores, max(_LENGTHS))
        order = np.argsort(-np.take_along_axis(scores, top, 1), axis=1, kind="stable")
        later = holdout.later_reactions[block][:, templates].toarray()
        hits = np.take_along_axis(later, np.take_along_axis(top, order, 1), 1)
        found[:, block] = [hits[:, :length].sum(axis=1) for length in _LENGTHS]
    return np.asarray(found[:, workers] / totals[workers])


def beats(ours: Values, theirs: Values) -> bool:
    """Tell whether one recall is above another by more than the standard error of the difference.

    Shorter lists settle a tie, as in a market with 16 templates or fewer.
    """
    for gains in ours - theirs:
        if gains.any():
            return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))
    return False
