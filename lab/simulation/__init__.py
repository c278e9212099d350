"""The paper's simulation study, for any market and any policy. It needs the `lab` extra.

docs/how-to/simulation.md shows how to use it, and how to add a policy.

The studies import pandas inside their functions, as it would add 70 MB to each child process.
"""

from lab.living import LivingMarket
from lab.simulation.lists import lists_by_quota, lists_by_threshold, lists_by_weight
from lab.simulation.policies import (
    POLICIES,
    AdaptiveQuota,
    Greedy,
    HourlyOutcome,
    Outcome,
    Policy,
    Price,
    QuietGreedy,
    StaticQuota,
    Tec,
    paper_policies,
)
from lab.simulation.robustness import Robustness, robustness
from lab.simulation.steady import SteadyState, steady_state
from lab.simulation.transition import Transition, transition
from lab.simulation.tuning import Tuning, tune
from lab.towns import map_market

__all__ = [
    "POLICIES",
    "AdaptiveQuota",
    "Greedy",
    "HourlyOutcome",
    "LivingMarket",
    "Outcome",
    "Policy",
    "Price",
    "QuietGreedy",
    "Robustness",
    "StaticQuota",
    "SteadyState",
    "Tec",
    "Transition",
    "Tuning",
    "lists_by_quota",
    "lists_by_threshold",
    "lists_by_weight",
    "map_market",
    "paper_policies",
    "robustness",
    "steady_state",
    "transition",
    "tune",
]
