"""The paper's analysis of a field experiment, for a rollout or for any table.

This package needs the `lab` extra. docs/reference/statistics.md has its methods.
"""

from lab.analysis.estimators.designs import Design, assign
from lab.analysis.estimators.did import Did, did
from lab.analysis.estimators.distribution import DistributionDid, distribution_did
from lab.analysis.estimators.regression import Fit, fixed_effects
from lab.analysis.reporting.results import RolloutResults
from lab.analysis.rollout import analyze_rollout

__all__ = [
    "Design",
    "Did",
    "DistributionDid",
    "Fit",
    "RolloutResults",
    "analyze_rollout",
    "assign",
    "did",
    "distribution_did",
    "fixed_effects",
]
