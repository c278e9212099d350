"""Ways to fill a carousel of four, simulated. Rates in %, gains in points ± a standard error.

All ways get the same random draws, and workers see four templates under each.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from lab.market import Market
from lab.simulation import Greedy, LivingMarket, Policy, Price, Tec, steady_state
from lab.simulation.lists import exposure_of
from lab.simulation.policies import Outcome, Served
from lab.stand_in import stand_in_market
from lab.worlds.paper import World
from load_tests.rig.figures import Figure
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


_FETCHED = "TEC, first 4 of 16, 16 count"
_REPORTED = "TEC, first 4 of 16, 4 count"
_LIMITED = "TEC, limit=4"
_WAYS: dict[str, Policy] = {
    _FETCHED: Carousel(served=Tec()),
    _REPORTED: Carousel(served=Tec(), reports_impressions=True),
    _LIMITED: Carousel(served=Tec(), limit=4),
    "TEC, list_size 4": Tec(list_size=4),
    # These two ignore exposure, and their first four of 16 are their list of four.
    "Greedy": Greedy(list_size=4),
    "price": Price(list_size=4),
}


def measure() -> Iterator[Figure]:
    """Yield each way's job-finding rate and what `limit=4` gains over it, in both scenarios."""
    paper = stand_in_market()
    for label, market, paths in (("Paper", paper, 16), ("Living", LivingMarket.of(paper), 5)):
        rates = 100 * steady_state(market, _WAYS, paths=paths).paths["job_finding_rate"]
        for name in _WAYS:
            own, gains = rates[name], rates[_LIMITED] - rates[name]
            yield Figure(f"{label}, job-finding rate: {name}, ±{own.sem():.2f}", own.mean())
            if name != _LIMITED:
                yield Figure(f"  limit=4 gains, ±{gains.sem():.2f}", gains.mean())
