"""`make replay`: run a simulated market through the real service and the offline simulator.

Each policy gets its own market in one service. These markets and the simulator use the same random
draws, so any gap between a policy's two results comes from the way that the service runs it.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from cli.output import print_table, progress_bars
from lab.driver import Driver
from lab.market import Market
from lab.simulation import POLICIES
from lab.simulation.runs import CompiledWorld, Run
from lab.stand_in import stand_in_market
from load_tests.figures import Figure
from load_tests.rig import Rig
from tec.client import Client
from tec.schemas import Policy


class Rates(NamedTuple):
    """A policy's job-finding rate through the real service, and in the offline simulator."""

    live: float
    offline: float


def replay(
    market: Market, policies: Sequence[str], *, burn_in: int, recorded: int, seed: int = 0
) -> dict[str, Rates]:
    """Return each policy's mean job-finding rate over the recorded rounds.

    Args:
        market: The simulated market.
        policies: The names of the policies to run.
        burn_in: The number of rounds to play before measuring.
        recorded: The number of rounds to measure.
        seed: The seed of the random draws.
    """
    with (
        Rig(pin=False) as rig,
        Client(rig.start_api().url, timeout_seconds=60) as client,
        ThreadPoolExecutor() as pool,
        progress_bars() as progress,
    ):
        for name in policies:
            client.put_market(name, policy=name)
        drivers = [Driver(client, market, name=p, prefix=f"{p}-", seed=seed) for p in policies]
        list(pool.map(Driver.load, drivers))
        rounds, started = [], time.time()
        for number in range(1, burn_in + recorded + 1):
            rounds.append([p.matches / p.searchers for p in pool.map(Driver.play, drivers)])
            rig.close_rounds(partial(float, started + 86400 * number))  # A round is a day.
            progress("Replaying", number / (burn_in + recorded))

    rates = {}
    for name, live in zip(policies, np.mean(rounds[burn_in:], axis=0), strict=True):
        run = Run(CompiledWorld(market, seed), POLICIES[name]())
        for _ in range(burn_in):
            run.play()
        rates[name] = Rates(float(live), run.record(recorded).means().job_finding_rate)
    return rates


def main() -> None:
    """Replay every policy and print the rates. Exit with 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the simulation's random seed")
    parser.add_argument("--burn-in", type=int, default=100, help="rounds to play before measuring")
    parser.add_argument("--recorded", type=int, default=50, help="rounds to measure")
    given = parser.parse_args()
    rates = replay(stand_in_market(given.seed), get_args(Policy), **vars(given))

    print("Job-finding rates in the simulated stand-in market")
    print_table(
        ["Policy", "Through the stack", "Offline simulator"],
        [(name, f"{live:.1%}", f"{offline:.1%}") for name, (live, offline) in rates.items()],
    )
    gain = 100 * (rates["tec"].live - rates["greedy"].live)
    gap = 100 * max(abs(live - offline) for live, offline in rates.values())
    figures = [
        Figure("Points by which TEC beats Greedy", gain, at_least=10),
        Figure("Largest gap to the simulator, points", gap, at_most=1.5),
    ]
    print(*figures, sep="\n")
    sys.exit(any(figure.missed for figure in figures))


if __name__ == "__main__":
    main()
