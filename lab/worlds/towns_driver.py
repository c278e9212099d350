"""Plays the map scenario against a running service, which gets profiles and no candidates."""

from typing import Any

from lab.market import Market
from lab.towns import MapMarket
from lab.worlds.living import EndlessWorld
from lab.worlds.living_driver import LivingDriver
from lab.worlds.paper import Draws, Seed
from lab.worlds.towns import MapWorld
from tec.algorithms.arrays import Integers


class _EndlessMap(EndlessWorld, MapWorld):
    """A `MapWorld` whose firms repeat their timeline."""


class MapDriver(LivingDriver):
    """A `LivingDriver` for a `MapMarket`. The service ranks, whatever the market's `ranking`."""

    _world: _EndlessMap

    def settle(self, rounds: int = 24 * 30) -> None:
        """Play `rounds` hours of Greedy. They are fewer by default, since ranking takes time."""
        super().settle(rounds)

    def _new_world(self, market: Market, seed: Seed) -> _EndlessMap:
        return _EndlessMap(MapMarket.of(market), seed)

    def _describe_template(self, template: int) -> dict[str, Any]:
        lat, lon = self._world.market.workplaces[template].tolist()
        return {"lat": lat, "lon": lon, "tags": self._world.market.tags[template]}

    def _describe_worker(self, worker: int) -> dict[str, Any]:
        lat, lon = self._world.market.homes[self._world.types[worker]].tolist()
        return {"lat": lat, "lon": lon}

    def _fetch_lists(self, draws: Draws) -> Integers:
        self._send_events(self._worker_events("unfavorited", *self._world.dropped))
        return super()._fetch_lists(draws)
