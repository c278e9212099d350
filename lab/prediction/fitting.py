"""Choose settings, train and judge on held-out history, then fit on all of it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lab.prediction.dataset import Dataset, Events, Rows, Values, encode
from lab.prediction.factors import TRIALS, Factors, Settings, factorize, next_trials, trial_seconds
from lab.prediction.holdout import SHIFT_IDS, Holdout, beats, hold_out, recall
from lab.prediction.predictor import SHORTLIST, Predictor, calibrate
from lab.prediction.rankers import Popularity, Ranker, train
from lab.prediction.report import Report
from lab.prediction.signals import Signals
from lab.prediction.traits import Traits, traits
from tec.errors import InputError

DEFAULT_BUDGET_SECONDS = 60.0
_HIDDEN_SHARE = 0.1
_MOSTLY = 0.5

Progress = Callable[[str], None]


def fit(
    history: pd.DataFrame,
    *,
    templates: pd.DataFrame | None = None,
    workers: pd.DataFrame | None = None,
    seed: int = 0,
    budget_seconds: float = DEFAULT_BUDGET_SECONDS,
    progress: Progress | None = None,
) -> Predictor:
    """Learn which templates each worker reacts to.

    `history` has `worker_id` and `template_id`, and optionally `occurred_at`, `market` and `type`.
    `templates` and `workers` have an id, optionally `market` (and `active` for templates), and any
    attributes. `budget_seconds` is the rough time for trying settings. It is turned into a number
    of trials without a clock, so a seed gives one result. `progress` is told each step's name.
    """
    if not budget_seconds >= 0 or seed < 0:
        raise InputError("The time budget and the seed must be 0 or more.")
    with threadpool_limits(1):
        rng = np.random.default_rng(seed)
        data = encode(history, templates, workers, rng)
        return _fit(data, rng, seed, budget_seconds, progress or (lambda _: None))


def _fit(
    data: Dataset, rng: np.random.Generator, seed: int, budget_seconds: float, progress: Progress
) -> Predictor:
    holdout = hold_out(data, rng)
    known = traits(data.workers.attributes), traits(data.templates.attributes)
    settings, factors, tried = _choose(data, holdout, budget_seconds, seed, progress)

    def signals_of(reactions: Events, shown: Events, factors: Factors | None = None) -> Signals:
        factors = factors or factorize(reactions, data.shape, settings, seed)
        return Signals(reactions, shown if len(data.impressions) else None, factors, *known)

    progress("Training the ranker and measuring it on held-out history")
    signals = signals_of(holdout.reactions, holdout.impressions, factors)
    judge = partial(recall, data, holdout, holdout.judges)
    baselines = {
        ranker: judge(partial(_popularity_scores, ranker, signals))
        for ranker in (Popularity(recent=False), Popularity(recent=data.timed))
    }
    popularity = max(baselines, key=lambda ranker: tuple(baselines[ranker].mean(axis=1)))
    baseline = baselines[popularity]
    ranker: Ranker = popularity
    found = baseline
    for combiner in train(data, holdout, signals_of(*_hide(data, holdout, rng)), rng):
        if beats(found := judge(partial(_ranked_scores, combiner, signals)), baseline):
            ranker = combiner
            break
    scale, calibration = calibrate(data, holdout, signals, ranker)
    del signals, factors

    progress("Fitting on the whole history")
    report = Report(
        method="popularity" if ranker is popularity else "model",
        recall=float(found[0].mean()),
        popularity_recall=float(baseline[0].mean()),
        held_out_workers=found.shape[1],
        calibrated=calibration is not None,
        calibration=calibration,
        settings=settings,
        settings_tried=len(tried),
        workers=data.shape[0] - _unserved(data),
        templates=int(data.active.sum()),
        notes=(*_search_notes(data, settings, tried), *_notes(data, holdout, *known)),
    )
    return Predictor(report, data, signals_of(data.reactions, data.impressions), ranker, scale)


def _choose(
    data: Dataset, holdout: Holdout, budget_seconds: float, seed: int, progress: Progress
) -> tuple[Settings, Factors, list[Settings]]:
    """Return the settings that find most later reactions, their factors, and all trials."""
    seconds = partial(trial_seconds, rows=len(data.reactions), workers=data.shape[0])
    recalls: dict[Settings, tuple[float, ...]] = {}
    waiting = list(TRIALS)
    while waiting:
        progress(f"Trying settings {len(recalls) + 1}: {(settings := waiting[0]).factors} factors")
        factors = factorize(holdout.reactions, data.shape, settings, seed)
        found = recall(data, holdout, holdout.teachers, factors.scores)
        recalls[settings] = tuple(found.mean(axis=1))
        if (best := max(recalls, key=recalls.__getitem__)) == settings:
            best_factors = factors
        budget_seconds -= seconds(settings)
        waiting = [
            s for s in next_trials(best, recalls, data.shape) if seconds(s) <= budget_seconds
        ]
    return best, best_factors, list(recalls)


def _hide(data: Dataset, holdout: Holdout, rng: np.random.Generator) -> tuple[Events, Events]:
    """Erase the past of some workers and templates, so that the ranker learns to place new ones."""
    any_new = len(np.unique(data.reactions.template)) < data.shape[1]
    new_worker = rng.random(data.shape[0]) < _HIDDEN_SHARE
    new_template = rng.random(data.shape[1]) < _HIDDEN_SHARE * any_new
    reactions, impressions = (
        events[~new_worker[events.worker] & ~new_template[events.template]]
        for events in (holdout.reactions, holdout.impressions)
    )
    return (reactions, impressions) if len(reactions) else (holdout.reactions, holdout.impressions)


def _popularity_scores(ranker: Popularity, signals: Signals, _: Rows, templates: Rows) -> Values:
    return ranker.scores(signals, templates)


def _ranked_scores(ranker: Ranker, signals: Signals, workers: Rows, templates: Rows) -> Values:
    scores = np.full((len(workers), len(templates)), -np.inf)
    np.put_along_axis(scores, *ranker.top(signals, workers, templates, SHORTLIST), axis=1)
    return scores


def _unserved(data: Dataset) -> int:
    served = data.blocks(np.arange(data.shape[0]), data.active)
    return data.shape[0] - sum(len(workers) for workers, _ in served)


def _search_notes(data: Dataset, best: Settings, tried: list[Settings]) -> Iterator[str]:
    widest = max(settings.factors for settings in tried)
    left = next_trials(best, tried, data.shape)
    if len(tried) > 1 and best.factors == widest and any(each.factors > widest for each in left):
        yield (
            f"The search ran out of time while {best.factors} factors did best. With a larger "
            "--budget-seconds it would try more factors."
        )


def _notes(data: Dataset, holdout: Holdout, workers: Traits, templates: Traits) -> tuple[str, ...]:
    notes = []
    unseen = ~np.isin(holdout.later_reactions.indices, holdout.reactions.template)
    if unseen.mean() > _MOSTLY:
        notes.append(
            f"{unseen.mean():.0%} of the held-out reactions are to templates that had none before, "
            f"so the recall rewards being new, and overstates the model. {SHIFT_IDS}"
        )
    if not data.timed:
        notes.append("The history has no order in time, so the held-out rows were drawn at random.")
    if unserved := _unserved(data):
        notes.append(
            f"{unserved:,} workers get no candidates: their market has no active template."
        )
    for kind, side, known in (
        ("workers", data.workers, workers),
        ("templates", data.templates, templates),
    ):
        if known.unused:
            names = ", ".join(known.unused)
            notes.append(
                f"These attributes do not sort {kind} into groups, and are unused: {names}."
            )
        if len(side.attributes.columns) and (bare := side.attributes.isna().all(axis=1).sum()):
            notes.append(f"{bare:,} of {len(side.ids):,} {kind} have no attributes.")
        if len(data.markets) and (unplaced := (side.market < 0).sum()):
            notes.append(f"{unplaced:,} {kind} have no market, and are paired with every market.")
    return tuple(notes)
