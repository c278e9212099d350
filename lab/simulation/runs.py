"""Plays one policy in one world, round after round, and measures the results."""

from copy import deepcopy
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numba import njit

from lab.living import LivingMarket
from lab.market import Market
from lab.simulation.lists import exposure_of, with_discount
from lab.simulation.policies import HourlyOutcome, Outcome, Policy
from lab.towns import MapMarket
from lab.worlds.living import LivingWorld
from lab.worlds.paper import Matches, Seed, World
from lab.worlds.towns import MapWorld
from tec.algorithms.arrays import Floats, Integers

RECORDED_ROUNDS = 50
LONGEST_BURN_IN = 1000

_WINDOW = 15


class Measures(NamedTuple):
    """The figures of one day. A figure whose denominator is 0 is NaN.

    The job-finding rate is matches per searching worker, and the fill rate is the share of the
    day's slots that were filled. Exposure is the number of lists that the average active or
    inactive template is in.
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
    stopped_exposure_share: float
    """The share of exposure that went to templates that had stopped posting for good."""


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


class CompiledLivingWorld(LivingWorld, CompiledWorld):
    """A `LivingWorld` whose matching loop is compiled with Numba."""


class CompiledMapWorld(MapWorld, CompiledWorld):
    """A `MapWorld` whose matching loop is compiled with Numba."""


def world_of(market: Market, seed: Seed) -> World:
    """Return a new world of the market's scenario."""
    if isinstance(market, MapMarket):
        return CompiledMapWorld(market, seed)
    if isinstance(market, LivingMarket):
        return CompiledLivingWorld(market, seed)
    return CompiledWorld(market, seed)


class Run:
    """One policy acting on one world. The policy is copied, and the world is changed in place."""

    def __init__(self, world: World, policy: Policy) -> None:
        self.world = world
        self.policy = deepcopy(policy)
        self.policy.start(world.market)

    def play(self) -> tuple[Outcome, Matches]:
        """Play one day, and return the sums over its rounds."""
        outcomes, matches = zip(
            *(self._play_round() for _ in range(self.world.rounds_a_day)), strict=True
        )
        counts = (sum(getattr(each, f.name) for each in outcomes) for f in fields(Outcome))
        pairs = (np.concatenate([getattr(m, f.name) for m in matches]) for f in fields(Matches)[:3])
        outcome, (workers, templates, probabilities) = Outcome(*map(np.asarray, counts)), pairs
        searchers = sum(each.searchers for each in matches)
        return outcome, Matches(workers, templates, probabilities, outcome.unfilled, searchers)

    def settle(self) -> int:
        """Play until favorites stop growing, and return the number of rounds played.

        `has_settled` holds the paper's stopping rule. At most `LONGEST_BURN_IN` rounds are played.
        The living scenario never settles for good, and plays a fixed number of days.
        """
        if isinstance(self.world, LivingWorld):
            for _ in range(self.world.settling_days):
                self.play()
            return self.world.settling_days
        totals: list[int] = []
        while len(totals) < LONGEST_BURN_IN and not has_settled(totals):
            self.play()
            totals.append(int(self.world.subscribers.sum()))
        return len(totals)

    def record(self, rounds: int | None = None) -> Record:
        """Play more days and measure them: by default 50, or the rest of a living scenario."""
        world, rows = self.world, []
        if rounds is None and isinstance(world, LivingWorld):
            rounds = world.timeline.length_days - world.settling_days
        sums = np.zeros((len(TemplateMeans._fields), world.market.templates))
        for _ in range(rounds := rounds or RECORDED_ROUNDS):
            outcome, matches = self.play()
            due = world.due(outcome.posted)
            sums += (outcome.exposure, world.subscribers, due, due - outcome.unfilled)
            rows.append(self._measure(outcome, matches, due))
        means = (np.bincount(world.lineages, each / rounds).astype(float) for each in sums)
        return Record(np.array(rows), TemplateMeans(*means))

    def _play_round(self) -> tuple[Outcome, Matches]:
        """Play replacement, recommendation, favoriting and matching."""
        world, policy = self.world, self.policy
        draws = world.draw(policy.list_size)
        world.replace(draws)
        seen, viewers = world.audience(draws)
        lists: Integers = np.empty((0, policy.list_size), int)
        if len(seen.types):
            lists = with_discount(
                seen, policy.repeat_discount, lambda w: policy.recommend(w, draws.order)
            )
            lists = np.asarray(lists)[..., : policy.list_size]
        exposure = exposure_of(seen, lists)
        _, favorited = world.favorite(draws, seen.true_places(lists)[viewers])
        matches = world.match(draws)
        counts = (
            exposure,
            np.bincount(favorited, minlength=len(exposure)),
            draws.posted,
            matches.unfilled,
        )
        outcome = Outcome(*counts)
        if isinstance(world, LivingWorld):
            outcome = HourlyOutcome(*counts, world.open_capacity(), world.listed)
        policy.learn(outcome)
        return outcome, matches

    def _measure(self, outcome: Outcome, matches: Matches, due: Integers) -> Measures:
        active, posting = self.world.market.active, self.world.posting()
        exposure, unfilled, matched = outcome.exposure, outcome.unfilled, len(matches.workers)
        return Measures(
            job_finding_rate=_share(matched, matches.searchers),
            fill_rate=_share(due.sum() - unfilled.sum(), due.sum()),
            new_favorites=outcome.favorited.sum(),
            match_probability=_share(matches.probabilities.sum(), matched),
            active_exposure=_share(exposure[active & posting].sum(), (active & posting).sum()),
            inactive_exposure=_share(exposure[~active & posting].sum(), (~active & posting).sum()),
            active_fill_rate=1 - _share(unfilled[active].sum(), due[active].sum()),
            inactive_fill_rate=1 - _share(unfilled[~active].sum(), due[~active].sum()),
            stopped_exposure_share=_share(exposure[~posting].sum(), exposure.sum()),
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
