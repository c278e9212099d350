"""The policies that select by threshold: TEC, and two kinds of Greedy."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from tec import algorithms
from tec.algorithms import Selection
from tec.policies.base import Columns, Feasible, PolicyReason, ServedPolicy


class ThresholdPolicy(ServedPolicy):
    """Each position takes the most probable candidate whose threshold reaches its timing."""

    selects_by = "thresholds"
    source = "threshold"

    def select(self, feasible: Feasible) -> Selection:
        """Apply the paper's selection rule."""
        return algorithms.select_tec(
            feasible.values, offset=feasible.offset, list_size=feasible.list_size
        )

    def explain(
        self, feasible: Feasible, chosen: Selection, candidate: int
    ) -> tuple[PolicyReason, str]:
        """Compare the candidate's threshold with the timing of the position that was next."""
        timings = algorithms.selection_timings(feasible.offset, list_size=feasible.list_size)
        by_threshold = chosen.positions[: len(chosen.positions) - chosen.fallbacks]
        filled = bisect_left(by_threshold, candidate)
        if filled == len(timings):
            return "outranked", f"It is candidate {candidate + 1}, and the list was full by then."
        facts = (
            f"Its threshold is {feasible.values[candidate]:.4g}, and position {filled + 1} "
            f"needed {timings[filled]:.4g}."
        )
        if candidate in by_threshold:
            return "threshold", facts
        if candidate in chosen.positions:
            rank = chosen.positions.index(candidate) + 1
            return "fallback", f"{facts} It fills position {rank}, which no candidate reached."
        return "below_timing", f"{facts} Later positions need more."


@dataclass(kw_only=True)
class GreedyPolicy(ThresholdPolicy):
    """The most probable templates, whatever their demand."""

    code, store_format = 1, 1
    follows_demand = False
    in_words = "Shows each worker the job templates that they are most likely to favorite."

    def new_columns(self, size: int) -> Columns:
        """Make every template eligible for every position."""
        return {"thresholds": np.ones(size)}

    def update(self, columns: Columns, *, days: float) -> Columns:
        """Change nothing."""
        return {}

    def explain(
        self, feasible: Feasible, chosen: Selection, candidate: int
    ) -> tuple[PolicyReason, str]:
        """Give the candidate's place, since Greedy goes by nothing else."""
        reason, _ = super().explain(feasible, chosen, candidate)
        return (
            reason,
            f"It is number {candidate + 1} by probability, for {feasible.list_size} positions.",
        )


@dataclass(kw_only=True)
class OpenPolicy(ThresholdPolicy):
    """Greedy over the templates that have open capacity. It needs offerings."""

    code = 3
    in_words = "Shows the likeliest favorites among the templates that have free slots ahead."
    shows = ("threshold",)

    def new_columns(self, size: int) -> Columns:
        """Leave a new template to the fallback, until a round has counted its offerings."""
        return {"thresholds": np.zeros(size)}

    def update(self, columns: Columns, *, days: float) -> Columns:
        """Make the templates with open capacity eligible for every position."""
        return {"thresholds": (columns["open_capacity"] > 0).astype(np.float64)}


@dataclass(kw_only=True)
class TecPolicy(ThresholdPolicy):
    """The paper's Thresholded Eligibility Control."""

    initial_score: float = algorithms.INITIAL_SCORE
    posted_weight: float = algorithms.POSTED_WEIGHT
    unfilled_weight: float = algorithms.UNFILLED_WEIGHT
    half_life_days: float | None = None

    code, store_format = 0, 1
    in_words = (
        "The paper's Thresholded Eligibility Control. A template earns places in lists by posting "
        "slots, and more by leaving them unfilled."
    )
    shows = ("threshold", "score")
    # Scaling all three numbers alike changes no list, so the search holds one of them fixed.
    tunable = {
        "initial_score": (5, 2000),
        "posted_weight": (1, 500),
        "unfilled_weight": (algorithms.UNFILLED_WEIGHT, algorithms.UNFILLED_WEIGHT),
    }

    def new_columns(self, size: int) -> Columns:
        """Start at the initial score. With thresholds of 0, the fallback fills every list."""
        scores = np.full(size, self.initial_score, np.float64)
        return {"scores": scores, "capped_scores": np.zeros(size), "thresholds": np.zeros(size)}

    def update(self, columns: Columns, *, days: float) -> Columns:
        """Update the scores, cap them, and derive the thresholds."""
        scores = columns["scores"]
        if half_life := self.half_life_days:
            scores = algorithms.fade_scores(
                scores, days=days, half_life_days=half_life, initial_score=self.initial_score
            )
        scores = algorithms.update_scores(
            scores,
            exposure=columns["exposure"],
            posted=columns["posted"],
            unfilled=columns["unfilled"],
            posted_weight=self.posted_weight,
            unfilled_weight=self.unfilled_weight,
        )
        return {
            "scores": scores,
            "capped_scores": algorithms.cap_scores(scores, list_size=self.list_size),
            "thresholds": algorithms.compute_thresholds(scores, list_size=self.list_size),
        }

    def after_departures(self, staying: Columns, departed: Columns) -> Columns:
        """Keep the market's total score at `initial_score` for each template."""
        scores = algorithms.spread_departures(
            staying["scores"], departed=departed["scores"], initial_score=self.initial_score
        )
        return {"scores": scores}
