"""Plays one policy in one world, round after round, and measures the results."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from lab.simulation.lists import exposure_of, with_discount
from lab.simulation.policies import Outcome, Policy
from lab.world import Matches, World
from tec.algorithms.arrays import Floats

RECORDED_ROUNDS = 50
LONGEST_BURN_IN = 1000

_WINDOW = 15


class Measures(NamedTuple):
    """The figures of one round. A figure whose denominator is 0 is NaN.

    The job-finding rate is matches per searching worker, and the fill rate is matches per posted
    slot. Exposure is the number of lists that the average active or inactive template is in.
    """

    job_finding_rate: float
    fill_rate: float
    new_favorites: float
    match_probability: float
    """How much workers like the jobs that they get: the mean probability of matched pairs."""
    active_exposure: float
    inactive_exposure: float
    active_fill_rate: float
    inactive_fill_rate: float


class TemplateMeans(NamedTuple):
    """For each template: its exposure, subscribers, and posted and filled slots in a mean round."""

    exposure: Floats
    subscribers: Floats
    posted: Floats
    filled: Floats


@dataclass(frozen=True)
class Record:
    """What `Run.record` measured, by round and by template."""

    rounds: Floats
    """A row of `Measures` for each round."""
    templates: TemplateMeans

    def means(self) -> Measures:
        """Return each measure's mean over the rounds in which it is not NaN."""
        return Measures(*mean_of_known(self.rounds).tolist())


class CompiledWorld(World):
    """A `World` whose matching loop is compiled with Numba."""

    first_come = staticmethod(njit(cache=True)(World.first_come))


class Run:
    """One policy acting on one world. The policy is copied, and the world is changed in place."""

    def __init__(self, world: World, policy: Policy) -> None:
        self.world = world
        self.policy = deepcopy(policy)
        self.policy.start(world.market)

    def play(self) -> tuple[Outcome, Matches]:
        """Play one round: replacement, recommendation, favoriting and matching."""
        world = self.world
        draws = world.draw(self.policy.list_size)
        world.replace(draws)
        lists = with_discount(
            world, self.policy.repeat_discount, lambda w: self.policy.recommend(w, draws.order)
        )
        lists = np.asarray(lists)[..., : self.policy.list_size]
        exposure = exposure_of(world, lists)
        _, favorited = world.favorite(draws, lists[draws.viewers])
        matches = world.match(draws)
        outcome = Outcome(
            exposure,
            np.bincount(favorited, minlength=len(exposure)),
            draws.posted,
            matches.unfilled,
        )
        self.policy.learn(outcome)
        return outcome, matches

    def settle(self) -> int:
        """Play until favorites stop growing, and return the number of rounds played.

        `has_settled` holds the paper's stopping rule. At most `LONGEST_BURN_IN` rounds are played.
        """
        totals: list[int] = []
        while len(totals) < LONGEST_BURN_IN and not has_settled(totals):
            self.play()
            totals.append(int(self.world.subscribers.sum()))
        return len(totals)

    def record(self, rounds: int = RECORDED_ROUNDS) -> Record:
        """Play `rounds` more rounds, and return their measurements."""
        sums = np.zeros((len(TemplateMeans._fields), self.world.market.templates))
        rows = []
        for _ in range(rounds):
            outcome, matches = self.play()
            filled = outcome.posted - outcome.unfilled
            sums += (outcome.exposure, self.world.subscribers, outcome.posted, filled)
            rows.append(self._measure(outcome, matches))
        return Record(np.array(rows), TemplateMeans(*sums / rounds))

    def _measure(self, outcome: Outcome, matches: Matches) -> Measures:
        active, matched = self.world.market.active, len(matches.workers)
        exposure, posted, unfilled = outcome.exposure, outcome.posted, outcome.unfilled
        return Measures(
            job_finding_rate=_share(matched, matches.searchers),
            fill_rate=_share(matched, posted.sum()),
            new_favorites=outcome.favorited.sum(),
            match_probability=_share(matches.probabilities.sum(), matched),
            active_exposure=_share(exposure[active].sum(), active.sum()),
            inactive_exposure=_share(exposure[~active].sum(), (~active).sum()),
            active_fill_rate=1 - _share(unfilled[active].sum(), posted[active].sum()),
            inactive_fill_rate=1 - _share(unfilled[~active].sum(), posted[~active].sum()),
        )


def has_settled(totals: list[int]) -> bool:
    """Return whether the last 15 rounds had no more favorites on average than the 15 before.

    `totals` is the number of favorites that all workers hold after each round so far.
    """
    latest, earlier = totals[-_WINDOW:], totals[-2 * _WINDOW : -_WINDOW]
    return len(earlier) == _WINDOW and sum(latest) <= sum(earlier)


def mean_of_known(values: Floats) -> Floats:
    """Average over the first axis, leaving out NaN. Unlike `np.nanmean`, it never warns."""
    with np.errstate(invalid="ignore"):
        means: Floats = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
    return means


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan
