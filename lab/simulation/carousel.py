"""An app that shows fewer templates than the market's `list_size`."""

from dataclasses import dataclass, replace

from lab.market import Market
from lab.simulation.lists import exposure_of
from lab.simulation.policies import Outcome, Policy, Served
from lab.worlds.paper import World
from tec.algorithms.arrays import Integers


@dataclass(kw_only=True)
class Carousel(Policy):
    """Fetches lists from a served policy, and shows the first `list_size` templates of each."""

    served: Served
    """The market's policy. Its own `list_size` is the one that thresholds are computed for."""
    limit: int | None = None
    """The request's `limit`."""
    reports_impressions: bool = False
    """Whether only what is shown counts as exposure. Otherwise, all that is fetched counts."""
    list_size: int = 4

    def start(self, market: Market) -> None:
        """Start the served policy."""
        self.served.start(market)
        self._fetched: Integers | None = None

    def recommend(self, world: World, order: Integers) -> Integers:
        """Return the part of each list that is shown."""
        lists = self.served.lists_of(world, order, self.limit or self.served.list_size)
        if not self.reports_impressions:
            self._fetched = exposure_of(world, lists)
        return lists[:, : self.list_size]

    def learn(self, outcome: Outcome) -> None:
        """Close the round with the exposure that the service would have counted."""
        if self._fetched is not None:
            outcome, self._fetched = replace(outcome, exposure=self._fetched), None
        self.served.learn(outcome)
