"""`make replay`: run a simulated market through the real service and the offline simulator.

Each policy gets its own market in one service. These markets and the simulator use the same random
draws, so any gap between a policy's two results comes from the way that the service runs it.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from cli.output import print_table, progress_bars
from lab.living import DAYS, LivingMarket
from lab.market import Market, Preferences
from lab.simulation import POLICIES
from lab.simulation.runs import Run, mean_of_known, world_of
from lab.stand_in import TEMPLATES, WORKERS, stand_in_market
from lab.towns import MapMarket, map_market
from lab.worlds.driver import Driver
from lab.worlds.living_driver import LivingDriver
from lab.worlds.stack import FakeClockStack
from lab.worlds.towns_driver import MapDriver
from load_tests.rig.figures import Figure
from tec.store.encodings import probabilities

LARGEST_GAP = 1.5
"""The most points by which a policy's two job-finding rates may differ."""

_START = datetime(2026, 1, 12, tzinfo=UTC)
_LIVING_WORKERS = 500
_LIVING_CANDIDATES = 200


class Rates(NamedTuple):
    """A policy's job-finding rate through the real service, and in the offline simulator."""

    live: float
    offline: float


class Scenario(NamedTuple):
    """What is replayed. Each policy after the first must beat the first by `least_gain` points."""

    market: Callable[[int], Market]
    policies: tuple[str, ...]
    burn_in: int
    recorded: int
    least_gain: float


def _living_market(seed: int) -> Market:
    templates = TEMPLATES * _LIVING_WORKERS // WORKERS
    market = stand_in_market(seed, templates=templates, workers=_LIVING_WORKERS)
    return LivingMarket.of(market.with_top_candidates(_LIVING_CANDIDATES))


def _map_market(seed: int) -> Market:
    return map_market(seed, workers=_LIVING_WORKERS)


SCENARIOS = {
    "map": Scenario(_map_market, ("greedy", "tec", "price"), 30, 50, least_gain=0),
    "living": Scenario(_living_market, ("open", "tec", "price"), 30, 50, least_gain=0),
    "paper": Scenario(stand_in_market, ("greedy", "tec", "price"), 100, 50, least_gain=10),
}


def replay(
    market: Market, policies: Sequence[str], *, burn_in: int, recorded: int, seed: int = 0
) -> dict[str, Rates]:
    """Return each policy's mean job-finding rate over the recorded days.

    Args:
        market: The simulated market. A `LivingMarket` has hourly rounds, and any other daily ones.
        policies: The names of the policies to run.
        burn_in: The number of days to play before measuring.
        recorded: The number of days to measure.
        seed: The seed of the random draws.
    """
    market = _as_stored(market)
    daily = _through_the_stack(market, policies, burn_in + recorded, seed)
    rates = {}
    for name, live in zip(policies, mean_of_known(daily[burn_in:]).tolist(), strict=True):
        run = Run(world_of(market, seed), POLICIES[name]())
        for _ in range(burn_in):
            run.play()
        rates[name] = Rates(live, run.record(recorded).means().job_finding_rate)
    return rates


def _as_stored(market: Market) -> Market:
    """Round the probabilities as the service does, and lower any that the rounding made equal.

    A tie could order a list differently on the two sides. Each position has its own dice, so the
    runs would then drift apart by chance, which would hide a real difference.
    """
    templates, exact = market.preferences
    places = np.arange(exact.shape[1])
    codes = np.minimum.accumulate(probabilities.encode(exact) + places, axis=1) - places
    stored = probabilities.decode(codes.clip(0).astype(np.uint16))
    return replace(market, preferences=Preferences(templates, stored))


def _through_the_stack(market: Market, policies: Sequence[str], days: int, seed: int) -> np.ndarray:
    """Return the job-finding rates, with a row for each day and a column for each policy."""
    searchers, matches = np.zeros((2, days, len(policies)))
    with FakeClockStack(_START, archive=False) as stack, progress_bars() as progress:
        new_driver: Callable[..., Driver] = partial(Driver, stack.client)
        round_hours = 24
        if isinstance(market, LivingMarket):
            kind = MapDriver if isinstance(market, MapMarket) else LivingDriver
            new_driver, round_hours = partial(kind, stack.client, clock=stack.clock), 1
        drivers = [new_driver(market, name=p, prefix=f"{p}-", seed=seed) for p in policies]
        for driver in drivers:
            stack.client.put_market(driver.name, policy=driver.name)
            driver.load()
        for day in range(days):
            for _ in range(24 // round_hours):
                played = stack.play_round(drivers, hours=round_hours)
                searchers[day] += [each.searchers for each in played]
                matches[day] += [each.matches for each in played]
            progress("Replaying", (day + 1) / days)
    rates: np.ndarray = matches / np.where(searchers, searchers, np.nan)
    return rates


def figures_of(rates: dict[str, Rates], *, least_gain: float) -> list[Figure]:
    """Return each policy's gain over the first, and the largest gap, with their targets."""
    baseline, *others = rates
    gains = {name: 100 * (rates[name].live - rates[baseline].live) for name in others}
    gap = 100 * np.max([abs(live - offline) for live, offline in rates.values()])
    return [
        *(
            Figure(f"Points by which {name} beats {baseline}", gain, at_least=least_gain)
            for name, gain in gains.items()
        ),
        Figure("Largest gap to the simulator, points", gap, at_most=LARGEST_GAP),
    ]


def main() -> None:
    """Replay a scenario's policies and print the rates. Exit with 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scenario",
        choices=SCENARIOS,
        default="map",
        help="map (the default): living, with profiles in place of candidates; "
        "living: hourly rounds, offerings, and templates that come and go; "
        "paper: daily rounds, capacity events, and fixed templates",
    )
    parser.add_argument("--seed", type=int, default=0, help="the simulation's random seed")
    parser.add_argument("--burn-in", type=int, help="days to play before measuring")
    parser.add_argument("--recorded", type=int, help="days to measure")
    given = parser.parse_args()
    scenario = SCENARIOS[given.scenario]
    burn_in = scenario.burn_in if given.burn_in is None else given.burn_in
    recorded = scenario.recorded if given.recorded is None else given.recorded
    if burn_in < 0 or recorded < 1:
        parser.error("--burn-in must be 0 or more, and --recorded 1 or more")
    if given.scenario != "paper" and burn_in + recorded > DAYS:
        parser.error(f"--burn-in and --recorded may add up to {DAYS}, the scenario's days")
    market = scenario.market(given.seed)
    rates = replay(market, scenario.policies, burn_in=burn_in, recorded=recorded, seed=given.seed)

    print(
        f"Job-finding rates in the simulated {given.scenario} scenario: {market.templates} "
        f"templates, {market.workers:,} workers, days {burn_in + 1} to {burn_in + recorded}"
    )
    print_table(
        ["Policy", "Through the stack", "Offline simulator"],
        [(name, f"{live:.1%}", f"{offline:.1%}") for name, (live, offline) in rates.items()],
    )
    figures = figures_of(rates, least_gain=scenario.least_gain)
    print(*figures, sep="\n")
    sys.exit(any(figure.missed for figure in figures))


if __name__ == "__main__":
    main()
