"""The registry of the policies that a market can serve. docs/contributing.md shows how to add one.

The scorer, the service, the dashboard, rollouts and the simulator all look policies up here.
"""

from typing import TYPE_CHECKING, Literal

from tec.policies.base import ServedPolicy
from tec.policies.price import PricePolicy
from tec.policies.thresholds import GreedyPolicy, OpenPolicy, TecPolicy

__all__ = ["POLICIES", "GreedyPolicy", "PolicyName", "PricePolicy", "ServedPolicy", "TecPolicy"]

POLICIES: dict[str, type[ServedPolicy]] = {
    "tec": TecPolicy,
    "greedy": GreedyPolicy,
    "price": PricePolicy,
    "open": OpenPolicy,
}

if TYPE_CHECKING:
    PolicyName = str
else:
    PolicyName = Literal[tuple(POLICIES)]
