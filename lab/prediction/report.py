"""What a fit found, as figures and as sentences."""

from dataclasses import dataclass
from typing import Literal

from lab.prediction.factors import Settings


@dataclass(frozen=True)
class Calibration:
    """How well the values matched held-out impressions that did not set them."""

    impressions: int
    predicted_rate: float
    observed_rate: float
    error: float
    """The mean distance between predicted and observed rates, over ten groups of equal size."""
    brier: float
    constant_brier: float
    """The Brier score of giving every impression the observed rate."""


@dataclass(frozen=True)
class Report:
    """The method that was chosen, and how it did on the latest part of the history."""

    method: Literal["model", "popularity"]
    recall: float
    """The model's held-out recall at 16, even if popularity was chosen."""
    popularity_recall: float
    held_out_workers: int
    calibrated: bool
    calibration: Calibration | None
    settings: Settings
    settings_tried: int
    workers: int
    templates: int
    notes: tuple[str, ...] = ()

    @property
    def sentences(self) -> list[str]:
        """The report in words."""
        sentences = [
            f"Recall at 16 on the held-out history of {self.held_out_workers:,} workers: "
            f"{self.recall:.3f} for the model, {self.popularity_recall:.3f} for popularity."
        ]
        if self.method == "popularity":
            sentences.append(
                "The model did not clearly beat popularity, so the candidates use popularity."
            )
        if fit := self.calibration:
            sentences.append(
                f"The values are calibrated probabilities. On {fit.impressions:,} held-out "
                f"impressions they predicted a rate of {fit.predicted_rate:.2%}, and it was "
                f"{fit.observed_rate:.2%}. The calibration error is {fit.error:.4f}, and the Brier "
                f"score {fit.brier:.4f} against {fit.constant_brier:.4f} for a constant."
            )
            if fit.brier > 0.99 * fit.constant_brier:
                sentences.append("On those impressions, a constant would do about as well.")
        else:
            sentences.append(
                "Only the order of the values is meaningful, so a simulation on them will not give "
                "your rates. Calibration needs enough impressions, both taken and passed over."
            )
        return [*sentences, *self.notes]
