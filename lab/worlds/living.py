"""Playing the living scenario: the paper's phases, hour by hour."""

from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lab.living import LINGERING_DAYS, SETTLING_DAYS, LivingMarket, Shifts
from lab.worlds.paper import Audience, Draws, Matches, Seed, World
from tec.algorithms.arrays import Booleans, Integers

# How busy workers are in each hour of the day: hardly at night, and most at noon and after work.
_BUSY = np.array(
    [3, 1, 1, 1, 1, 3, 20, 50, 60, 50, 40, 50, 80, 60, 40, 40, 50, 60, 70, 80, 90, 80, 50, 20]
)
_WANTED_DAYS = 3
"""A searcher wants a shift today, tomorrow or the day after."""


class LivingWorld(World):
    """A `World` in which a round is an hour. `market` holds every template of the whole run.

    Attributes:
        hour: The round that `draw` last began, counted from the start of the run.
        listed: Whether each template is on the platform.
        joined_hours: For each worker, the round in which they replaced another, if they did.
        free: For each day and template, the slots that are posted and not yet taken.
    """

    rounds_a_day = 24

    def __init__(self, market: LivingMarket, seed: Seed = 0) -> None:
        rng = np.random.default_rng(seed)
        everything, true_probabilities, self.timeline = market.draw_run(rng)
        super().__init__(everything, rng.integers(2**63, size=2).tolist())
        self.true_probabilities, self.lineages = true_probabilities, self.timeline.lineages
        self.scenario, self.hour = market, -1
        length, shifts = self.timeline.length_days, self.timeline.shifts
        self.settling_days = min(SETTLING_DAYS, length // 2)
        last_day = max(shifts.days.max(initial=0), length + _WANTED_DAYS)
        self.free: Integers = np.zeros((last_day + 1, everything.templates), np.int64)
        self._capacity = np.zeros_like(self.free)
        self._open = np.zeros(everything.templates, np.int64)
        self.joined_hours = np.full(market.workers, -np.inf)
        self._hours: list[tuple[Draws, Integers, float]] = []

    def draw(self, list_size: int) -> Draws:
        """Begin the next hour, and return its draws."""
        self.hour += 1
        if not self._hours:
            self._hours = self._draw_day(list_size)[::-1]
        draws, self._wanted, self.offset = self._hours.pop()
        timeline, delay = self.timeline, self.scenario.prediction_delay_hours
        has_left = timeline.stopped_days + LINGERING_DAYS <= self.hour // 24
        has_left &= self._open == 0
        self.listed: Booleans = (timeline.born_hours <= self.hour) & ~has_left
        is_predicted = (timeline.born_hours + delay <= self.hour) | (timeline.born_hours == 0)
        self._hidden = np.append(~(self.listed & is_predicted), True)
        self.joined_hours[draws.leavers] = self.hour
        known = self.joined_hours[draws.viewers] + delay <= self.hour
        shifts = self.shifts_posted()
        posted = np.bincount(shifts.templates, shifts.capacities, self.market.templates)
        viewers = draws.viewers[known]
        order, dice = np.arange(len(viewers)), draws.dice[known]
        return replace(draws, viewers=viewers, order=order, dice=dice, posted=posted.astype(int))

    def shifts_posted(self) -> Shifts:
        """Return the shifts that are posted in this hour."""
        shifts = self.timeline.shifts
        first, last = shifts.posted_hours.searchsorted([self.hour, self.hour + 1])
        return Shifts(*(column[first:last] for column in shifts))

    def audience(self, draws: Draws) -> Audience:
        """Return a world of this hour's viewers alone, in which only listed templates can show."""
        seen, viewers = copy(self), draws.viewers
        seen.types, seen.repeats = self.types[viewers], self.repeats[viewers]
        hidden = self._hidden[self.market.preferences.templates[seen.types]]
        seen.favorites = self.favorites[viewers] | hidden
        return Audience(seen, np.arange(len(viewers)))

    def match(self, draws: Draws) -> Matches:
        """Post this hour's shifts, and let each searcher take their best favorite on their day."""
        shifts, today = self.shifts_posted(), self.hour // 24
        for slots in (self.free, self._capacity):
            np.add.at(slots, (shifts.days, shifts.templates), shifts.capacities)
        places = np.empty(len(draws.searchers), int)
        for ahead in range(_WANTED_DAYS):
            own = self._wanted == ahead
            places[own] = self._take_slots(draws.searchers[own], self.free[today + ahead])
        unfilled = self.free[today] * (self.hour % 24 == 23)
        matches = self.matches_at(draws, places, unfilled)
        self._open += (
            draws.posted - unfilled - np.bincount(matches.templates, minlength=len(unfilled))
        )
        return matches

    def open_capacity(self) -> Integers:
        """Return each template's free slots ahead, as far as the service is told of them."""
        return self._open * self.scenario.sends_offerings

    def posting(self) -> Booleans:
        """Mark the templates that are listed, and have not stopped posting for good."""
        return self.listed & (self.timeline.stopped_days > self.hour // 24)

    def due(self, posted: Integers) -> Integers:
        """Return the slots of the shifts that took place today."""
        slots: Integers = self._capacity[self.hour // 24]
        return slots

    def _take_slots(self, searchers: Integers, free: Integers) -> Integers:
        """Give out one day's `free` slots, and return the place that each searcher took, or -1."""
        ranked = self.market.preferences.templates
        return self.first_come(searchers, ranked, self.types, self.favorites, free)

    def _draw_whole_day(self, list_size: int) -> Draws:
        return super().draw(list_size)

    def _draw_day(self, list_size: int) -> list[tuple[Draws, Integers, float]]:
        """Spread a day's draws over its hours. Each hour also gets wanted days and an offset."""
        day, rng = self._draw_whole_day(list_size), self._rng
        viewers = rng.permutation(day.viewers)

        def by_hour(count: int, *arrays: np.ndarray) -> list[list[np.ndarray]]:
            edges = [0, *rng.multinomial(count, _BUSY / _BUSY.sum()).cumsum().tolist()]
            return [[array[first:last] for first, last in pairwise(edges)] for array in arrays]

        wanted = rng.integers(_WANTED_DAYS, size=len(day.searchers))
        hours = zip(
            *by_hour(len(day.leavers), day.leavers, day.newcomer_types),
            *by_hour(len(viewers), viewers, day.dice),
            *by_hour(len(wanted), day.searchers, wanted),
            strict=True,
        )
        return [
            (
                Draws(leavers, types, viewers, viewers, dice, day.posted, searchers),
                days,
                rng.random(),
            )
            for leavers, types, viewers, dice, searchers, days in hours
        ]


class EndlessWorld(LivingWorld):
    """A `LivingWorld` whose firms repeat their timeline when it ends. Workers' draws never repeat.

    In each repetition, a lineage's templates take their turns in a rotated order: the one that was
    posting at the end goes on, and earlier ones return as its successors.

    Attributes:
        days_repeated: The length of all finished repetitions. `hour` counts from the present one.
    """

    def __init__(self, market: LivingMarket, seed: Seed = 0) -> None:
        super().__init__(market, seed)
        self.days_repeated = 0
        self.listed = self.timeline.born_hours == 0
        self._lingers_until_days: Integers = np.zeros(self.market.templates, np.int64)

    def draw(self, list_size: int) -> Draws:
        """Begin the next hour, and return its draws."""
        if self.hour + 1 == 24 * self.timeline.length_days:
            self._repeat()
        draws = super().draw(list_size)
        self.listed |= self._lingers_until_days > self.hour // 24
        return draws

    def _repeat(self) -> None:
        shifts, length, born_hours, stopped_days, lineages = self.timeline
        leaving_days = stopped_days + LINGERING_DAYS - length
        self._lingers_until_days = np.where(stopped_days < length, leaving_days, 0)
        # Each template takes the dates and shifts of the next in its lineage, the last the first's.
        order = np.lexsort((stopped_days, born_hours, lineages))
        follows = np.empty_like(order)
        for own in np.split(order, np.flatnonzero(np.diff(lineages[order])) + 1):
            follows[own] = np.roll(own, -1)
        self.timeline = self.timeline._replace(
            shifts=shifts._replace(templates=follows.argsort()[shifts.templates]),
            born_hours=born_hours[follows],
            stopped_days=stopped_days[follows],
        )
        for slots in (self.free, self._capacity):
            slots[:] = np.pad(slots[length:], ((0, length), (0, 0)))
        self.joined_hours -= 24 * length
        self.hour, self.days_repeated = -1, self.days_repeated + length
