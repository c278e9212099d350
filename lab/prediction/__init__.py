"""Candidates from a platform's history, for platforms that have no model of their own.

This package needs the `lab` extra. docs/how-to/predict.md says how it works.
"""

from lab.prediction.files import Prediction, predict
from lab.prediction.fitting import fit
from lab.prediction.predictor import Predictor
from lab.prediction.report import Calibration, Report

__all__ = ["Calibration", "Prediction", "Predictor", "Report", "fit", "predict"]
